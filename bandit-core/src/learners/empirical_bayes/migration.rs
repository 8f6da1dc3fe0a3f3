//! The state of the `auto` policies up to revision 2, and how it becomes today's.
//!
//! A snapshot's checksum covers every key and value, so all of them are described here, used or not.

use serde::{Deserialize, Serialize};

use super::common::{Common, Likelihood};
use super::hyperparameters::{Evidence, Hyperparameters};
use super::learner::EmpiricalBayes;
use super::model::{Fit, RewardModel};
use super::model_state::ModelState;
use super::standard::{Pooled, Standard};
use crate::error::check_stored;
use crate::guards::{OutlierFilter, Record};
use crate::landmarks::LandmarksState;
use crate::regression::{Detail, Linear, LinearState, Prior};
use crate::{ArmId, Error};

macro_rules! stored {
    ($($item:item)*) => {$(
        #[derive(Debug, Clone, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        $item
    )*};
}

stored! {
    pub(crate) struct SelfTuningState {
        tuning: Tuning,
        prior: Prior,
        regressions: LinearState,
        /// Revision 1 had none.
        #[serde(default, skip_serializing_if = "Option::is_none")]
        field: Option<FieldState>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        curve: Option<LandmarksState>,
    }
    struct Tuning { origin: Option<f64>, fitted: Fitted, updates_until_refit: u64 }
    struct Fitted {
        noise: Option<f64>, level_ridge: f64, slope_ridge: f64, distinctness: f64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        curve_ridge: Option<f64>,
    }
    struct FieldState { upkeep: Upkeep, fence: Fence, stuck: Stuck, watch: Watch, backlog: BacklogState }

    struct Upkeep { refit: Option<Refit>, to_rebuild: Vec<(ArmId, f64)>, credit: f64 }
    struct Refit { arms: Vec<ArmId>, next: usize, stage: Stage }
    enum Stage { Pool(Pooled), Inform(Standard, Likelihood), Weigh(Standard, Common, Totals) }
    struct Totals { evidence: [Evidence; 3], observations: f64, rewards: f64, squares: f64, explained: f64 }

    struct Fence {
        seen: u64, least: Vec<f64>, greatest: Vec<f64>, first: Vec<Numbered>, held: Vec<(usize, Numbered)>,
        stray_rewards: u64, stray_features: u64,
    }
    struct Numbered { arm: ArmId, context: Vec<f64>, reward: f64, weight: f64, number: u64 }
    struct Stuck {
        value: f64, length: u64, miss: f64, is_stuck: bool, tried: Vec<ArmId>, seen: u64, went_on: f64, ended: f64,
        longest: u64, passed_over: u64,
    }

    struct Watch {
        all: Errors, arms: Vec<(ArmId, (Errors, Slopes))>, changes: u64, interval: Option<f64>, until_ageing: f64,
        count: f64, misfit: f64,
    }
    struct Errors { count: f64, sums: [f64; 4], squares: [f64; 4], weights: [f64; 4], allowances: [f64; 4] }
    struct Slopes { count: f64, features: Vec<(f64, [[f64; 2]; 3])> }

    struct BacklogState { books: Books, awaited: Option<LinearState> }
    struct Books {
        last: Option<ArmId>, last_context: Vec<f64>, accounts: Vec<(ArmId, Account)>, owed: f64, decisions: f64,
        answers: f64, answered_span: (f64, f64), audit_at: f64, to_audit: Vec<ArmId>,
    }
    struct Account { owed: f64, overdue: f64, lost: f64 }
}

/// A filter for revision 1, which kept no ranges: three deviations around each mean.
fn filter_from_moments(linear: &Linear, origin: f64) -> (u64, OutlierFilter) {
    let (members, reward) = (linear.members(), linear.bank.dim());
    let total = |i, j| members.iter().map(|&(_, slot)| linear.bank.moment(slot, i, j)).sum::<f64>();
    let count = total(0, 0).max(1e-9);
    let range = |i| {
        let mean = total(i, 0) / count;
        let reach = 3.0 * (total(i, i) / count - mean * mean).max(0.0).sqrt();
        let centre = mean + if i == reward { origin } else { 0.0 };
        (centre - reach, centre + reach)
    };
    let (least, greatest): (Vec<f64>, Vec<f64>) = (1..=reward).map(range).unzip();
    (count.round() as u64, OutlierFilter::after(count.round() as u64, &least, &greatest))
}

impl SelfTuningState {
    /// The number of regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.regressions.len(), self.curve.as_ref().map_or(0, LandmarksState::count))
    }

    /// Fills an untrained learner. The regressions and their prior carry over as they are, so the means do too.
    pub fn migrate(&self, learner: &mut EmpiricalBayes, detail: Detail) -> Result<(), Error> {
        let (features, Tuning { origin, fitted, updates_until_refit }) = (learner.shape.features, self.tuning.clone());
        let (Fitted { noise, level_ridge, slope_ridge, distinctness, curve_ridge }, mut fit) =
            (fitted, Fit::new(features));
        fit.hyperparameters =
            Hyperparameters { noise, level_ridge, slope_ridge, distinctness, curve_ridge, ..fit.hyperparameters };
        (fit.origin, fit.schedule.updates_until_refit) = (origin, updates_until_refit);
        fit.schedule.to_rebuild =
            self.field.iter().flat_map(|field| &field.upkeep.to_rebuild).map(|(arm, _)| *arm).collect();
        let state = ModelState {
            fit,
            prior: self.prior.clone(),
            regressions: self.regressions.clone(),
            arms: vec![(1.0, Default::default()); self.regressions.len()],
            forgetting: None,
            landmarks: self.curve.clone(),
        };
        learner.plain = RewardModel::restore(learner.shape, &state, detail)?;
        let stream = &mut learner.stream;
        stream.first.take_if(|_| origin.is_some());
        let Some(FieldState { fence, stuck, watch, backlog, .. }) = &self.field else {
            let linear = &learner.plain.linear;
            if self.curve.is_none() {
                (stream.rewards, stream.outliers) = filter_from_moments(linear, origin.unwrap_or(0.0));
            }
            return Ok(());
        };
        check_stored("least", &fence.least, features + 1).and(check_stored(
            "greatest",
            &fence.greatest,
            features + 1,
        ))?;
        (stream.rewards, stream.outliers) =
            (fence.seen, OutlierFilter::after(fence.seen, &fence.least, &fence.greatest));
        // Those that today's filter lets through are learnt with the next reward.
        for (_, Numbered { arm, context, reward, weight, .. }) in fence.held.clone() {
            let record = Record { arm, context, reward, weight, level: 0.0 };
            record.check(features)?;
            stream.outliers.adopt(record);
        }
        (stream.outliers.stray_features, stream.outages.passed_over) = (fence.stray_features, stuck.passed_over);
        let books = &backlog.books;
        let accounts = books.accounts.iter().map(|(arm, account)| (*arm, account.owed, account.lost));
        stream.pending.resume(books.last, accounts, (books.decisions, books.answers), books.answered_span);
        let history = &mut learner.plain.forgetting.history;
        let changes = watch.changes.min(u32::MAX.into());
        (history.alarms, history.changes, history.rewards) =
            (changes, changes, Error::check_non_negative("a count", watch.count)?);
        history.changed_at = (watch.count - watch.all.count).clamp(0.0, watch.count);
        stream.pending.check()
    }
}
