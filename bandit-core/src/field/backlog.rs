//! Decisions whose rewards are still to come, and how narrow the widths will be once they have.
//!
//! A width depends on contexts alone, so a second regression can learn each context at once. Rewards
//! are not matched to decisions: each arm just counts how many it is owed.

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::error::{check_stored, require};
use crate::estimates::Spread;
use crate::learner::{Detail, Learner, Observation, Offer};
use crate::linear::{Linear, LinearState};
use crate::round::Rows;
use crate::{ArmId, Error, Estimates, Workspace};

/// A reward is written off after this many times the whole backlog has been answered, and a few more.
const PATIENCE: f64 = 2.0;
const LEAST_PATIENCE: f64 = 32.0;
const SETTLED: f64 = 1e-6;

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Account {
    owed: f64,
    /// The part of that which was already owed at the last audit.
    overdue: f64,
    /// What was written off since the arm's last reward.
    lost: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Books {
    /// The last decision waits here, so that a reward that comes at once costs no work.
    last: Option<ArmId>,
    last_context: Vec<f64>,
    /// Only arms that are owed rewards, or have lost some.
    #[serde(with = "super::by_arm")]
    accounts: FxHashMap<ArmId, Account>,
    owed: f64,
    decisions: f64,
    answers: f64,
    /// The number of decisions at the first answer and at the latest.
    answered_span: (f64, f64),
    /// The number of answers at which the next audit starts, and the arms that this one has yet to visit.
    audit_at: f64,
    to_audit: Vec<ArmId>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct BacklogState {
    books: Books,
    awaited: Option<LinearState>,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Backlog {
    books: Books,
    /// For each arm that is owed rewards, its regression as if they had come.
    awaited: Option<Linear>,
}

impl Backlog {
    pub fn unanswered(&self) -> f64 {
        self.books.owed + f64::from(u8::from(self.books.last.is_some()))
    }

    /// The share of decisions that get a reward. A delay shifts the answers, but not their pace.
    fn answer_rate(&self) -> f64 {
        let (first, latest) = self.books.answered_span;
        ((self.books.answers + 8.0) / (latest - first + 8.0)).min(1.0)
    }

    /// Notes a decision. `context` has the model's features but for the intercept.
    #[inline]
    pub fn expect(&mut self, model: &Linear, arm: ArmId, context: &[f64]) {
        if let Some(last) = self.books.last.replace(model.key(arm)) {
            self.book(model, last);
        }
        context.clone_into(&mut self.books.last_context);
        self.books.decisions += 1.0;
    }

    pub fn withdraw(&mut self) {
        if self.books.last.take().is_some() {
            self.books.decisions -= 1.0;
        }
    }

    fn book(&mut self, model: &Linear, arm: ArmId) {
        let weight = self.answer_rate();
        let awaited = self.awaited.get_or_insert_with(|| model.fresh(model.bank.prior().clone()));
        awaited.bank.reserve(model.bank.capacity());
        // With no room for the arm, its trials are merely not spread.
        let Ok(slot) = awaited.admit_one(arm) else { return };
        let account = self.books.accounts.entry(arm).or_default();
        if account.owed == 0.0 {
            awaited.bank.copy_slot(slot, &model.bank, model.slot(arm));
        }
        _ = awaited.absorb(Observation {
            arm,
            row: Rows::single(&self.books.last_context, Some(1.0)),
            reward: 0.0,
            weight,
        });
        account.owed += weight;
        self.books.owed += weight;
    }

    /// Notes a reward, whether or not it is learnt.
    #[inline]
    pub fn answer(&mut self, model: &Linear, arm: ArmId) {
        let (books, arm) = (&mut self.books, model.key(arm));
        if books.decisions == 0.0 {
            return;
        }
        books.answered_span =
            (if books.answers == 0.0 { books.decisions } else { books.answered_span.0 }, books.decisions);
        books.answers += 1.0;
        let account = if books.accounts.is_empty() { None } else { books.accounts.get_mut(&arm) };
        let paid = account.map_or(0.0, |account| {
            let paid = account.owed.min(1.0);
            *account = Account { owed: account.owed - paid, overdue: (account.overdue - 1.0).max(0.0), lost: 0.0 };
            paid
        });
        if paid < 1.0 && books.last == Some(arm) {
            books.last = None;
        }
        if !books.accounts.is_empty() {
            books.owed = (books.owed - paid).max(0.0);
            self.close_if_settled(arm);
            self.audit(model);
        }
    }

    fn close_if_settled(&mut self, arm: ArmId) {
        let books = &mut self.books;
        if books.accounts.get(&arm).is_some_and(|account| account.owed < SETTLED && account.lost == 0.0) {
            books.accounts.remove(&arm);
        }
        if books.accounts.is_empty() {
            books.owed = 0.0;
            books.to_audit.clear();
        }
    }

    /// Writes off what one arm has been owed for too long.
    fn audit(&mut self, model: &Linear) {
        let books = &mut self.books;
        if books.to_audit.is_empty() && books.answers >= books.audit_at {
            books.to_audit.extend(books.accounts.iter().filter(|(_, account)| account.owed > 0.0).map(|(arm, _)| *arm));
            books.to_audit.sort_unstable();
            books.audit_at = books.answers + books.to_audit.len() as f64 + PATIENCE * books.owed + LEAST_PATIENCE;
        }
        let Some(arm) = books.to_audit.pop() else { return };
        let (Some(account), Some(awaited)) = (books.accounts.get_mut(&arm), &mut self.awaited) else { return };
        let lost = account.overdue.min(account.owed);
        if let Some(slot) = awaited.slot(arm).filter(|_| lost > 0.0 && lost < account.owed) {
            awaited.bank.blend_slot(slot, &model.bank, model.slot(arm), lost / account.owed);
        }
        *account = Account { owed: account.owed - lost, overdue: account.owed - lost, lost: account.lost + lost };
        books.owed = (books.owed - lost).max(0.0);
    }

    /// Sets each arm's awaited width, from the widths in `out`. All are in units of the noise.
    #[inline]
    pub fn narrow(
        &self,
        model: &Linear,
        offer: Offer<'_>,
        workspace: &mut Option<Box<Workspace>>,
        out: &mut Estimates,
    ) {
        out.awaited.clear();
        if self.books.accounts.is_empty() && self.books.last.is_none() {
            return;
        }
        out.awaited.extend_from_slice(&out.spreads);
        if let Some(awaited) = self.awaited.as_ref().filter(|_| !self.books.accounts.is_empty()) {
            let Workspace { scratch, out: later } = &mut **workspace.get_or_insert_default();
            awaited.plan(offer.arms, scratch);
            awaited.score(offer, &mut Spread::Width, scratch, later);
            for ((&arm, width), &later) in offer.arms.iter().zip(&mut out.awaited).zip(&later.spreads) {
                let Some(account) = self.books.accounts.get(&model.key(arm)) else { continue };
                *width = if account.owed > 0.0 { later.min(*width) } else { *width };
                // A trial of an arm that stays silent is ever less likely to teach anything.
                if account.lost > 1.0 {
                    *width /= account.lost.sqrt();
                }
            }
        }
        if let Some(at) = offer.arms.iter().position(|&arm| Some(arm) == self.books.last && !model.joint) {
            out.awaited[at] /= (1.0 + out.awaited[at].powi(2)).sqrt();
        }
    }

    /// The regressions that are kept beside the model's, which must follow its prior.
    pub fn awaited_mut(&mut self) -> Option<&mut Linear> {
        self.awaited.as_mut()
    }

    /// Refactorises an arm's awaited regression, after scaling its data by `factor`.
    pub fn rebuild(&mut self, arm: ArmId, factor: f64) {
        if let (Some(Account { owed: SETTLED.., .. }), Some(awaited)) =
            (self.books.accounts.get(&arm), &mut self.awaited)
            && let Some(slot) = awaited.slot(arm)
        {
            awaited.bank.scale_moments(slot, factor);
            awaited.bank.refactorise(slot);
        }
    }

    /// Drops the debts, for a model with other features or data.
    pub fn clear(&mut self) {
        let books = &mut self.books;
        books.accounts.retain(|_, account| account.lost > 0.0);
        books.accounts.values_mut().for_each(|account| *account = Account { lost: account.lost, ..Account::default() });
        (books.last, books.owed, self.awaited) = (None, 0.0, None);
    }

    pub fn remove(&mut self, arm: ArmId) {
        self.books.last.take_if(|last| *last == arm);
        let owed = self.books.accounts.remove(&arm).map_or(0.0, |account| account.owed);
        self.books.owed = (self.books.owed - owed).max(0.0);
        self.close_if_settled(arm);
        self.awaited.iter_mut().for_each(|awaited| _ = awaited.remove(arm));
    }

    pub fn state(&self) -> BacklogState {
        let mut books = self.books.clone();
        books.last_context.truncate(if books.last.is_some() { usize::MAX } else { 0 });
        let is_owed = |arm| self.books.accounts.get(&arm).is_some_and(|account| account.owed > 0.0);
        let awaited = self.awaited.as_ref().filter(|_| !books.accounts.is_empty());
        BacklogState { awaited: awaited.map(|awaited| awaited.store(Detail::Whole, is_owed)), books }
    }

    pub fn restore(state: &BacklogState, model: &Linear) -> Result<Self, Error> {
        let books = state.books.clone();
        check_stored("last_context", &books.last_context, books.last.map_or(0, |_| model.bank.dim() - 1))?;
        let is_sound =
            books.accounts.values().all(|account| [account.owed, account.lost].iter().all(|n| (0.0..1e30).contains(n)));
        require(is_sound, || "an arm is owed a negative number of rewards".into())?;
        let mut awaited = state.awaited.as_ref().map(|_| model.fresh(model.bank.prior().clone()));
        awaited.iter_mut().zip(&state.awaited).try_for_each(|(awaited, state)| awaited.fill(state, Detail::Whole))?;
        Ok(Self { books, awaited })
    }
}
