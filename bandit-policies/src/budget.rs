//! A limit on the mean spend. Each arm's score is charged λ times its spend, and a pacer moves the price λ.
//!
//! The pacer is dual mirror descent on ln λ (Balseiro, Lu and Mirrokni, 2020), with the integral term of Balseiro, Lu,
//! Mirrokni and Sivan (2022), so that any overspending is paid back:
//!
//! ```text
//! debt += spend / limit − 1        base += debt / (4 m²)        ln λ = base + debt / m
//! ```
//!
//! The pacer's memory m grows as the root of the number of decisions. λ is in units of the rewards' spread over the limit.

use std::collections::BTreeMap;

use bandit_core::{ArmId, Error};
use serde::{Deserialize, Serialize};

use crate::Bandit;

/// The memory is this multiple of the root of the number of decisions, up to the second number.
const MEMORY: (f64, f64) = (1.5, 500.0);
/// A price that was fitted to a log counts as paced for so many decisions.
const FITTED_DECISIONS: f64 = 400.0;
/// The range of ln λ. While λ stands at an end, no more savings or debts build up.
const LOG_PRICES: (f64, f64) = (-10.0, 10.0);
/// A new budget starts at this ln λ, where spending is cheap.
const FIRST_LOG_PRICE: f64 = -3.0;
/// An arm's spend is averaged over about so many reports, so that a new tariff is soon learnt.
const SPEND_MEMORY: f64 = 200.0;
/// At most so many of an arm's decisions are taken to await word of their spend.
const MOST_UNREPORTED: f64 = 10_000.0;

/// What is known of one arm's spend.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Account {
    stated: Option<f64>,
    expected: f64,
    reports: f64,
    /// The decisions whose real spend is not known, and the mean of what they were charged.
    unreported: f64,
    charged: f64,
}

impl Account {
    fn new(stated: Option<f64>) -> Self {
        Self { stated, expected: stated.unwrap_or(1.0), reports: 0.0, unreported: 0.0, charged: 0.0 }
    }
}

/// The most that may be spent for each decision, on average, and what each arm spends.
///
/// ```
/// use bandit_policies::{ArmId, Bandit, Budget};
///
/// // Mail a fifth of the customers. Arm 0 is to do nothing.
/// let mut policy = Bandit::auto(3).build()?;
/// policy.set_budget(Some(Budget::new(0.2)?.spend(ArmId(0), 0.0)?));
/// # Ok::<(), bandit_policies::Error>(())
/// ```
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Budget {
    limit: f64,
    accounts: BTreeMap<ArmId, Account>,
    decisions: f64,
    /// The spend so far beyond the limit, in units of the limit.
    debt: f64,
    /// ln λ with no debt. It slowly takes the debt over, and keeps to half of the range so that a debt can still move λ.
    base: f64,
    /// The number of decisions that are made at one price before the pacer hears of them.
    lag: f64,
    /// The share of ties in charged score that go to the arm that spends more.
    tie_share: f64,
}

impl Budget {
    /// A budget under which every arm spends 1.
    pub fn new(limit: f64) -> Result<Self, Error> {
        let limit = Error::check("the budget", limit, 1e-30..=1e30, "above 0, and at most 1e30")?;
        Ok(Self {
            limit,
            accounts: BTreeMap::new(),
            decisions: 0.0,
            debt: 0.0,
            base: FIRST_LOG_PRICE,
            lag: 0.0,
            tie_share: 0.0,
        })
    }

    /// States what an arm spends. [Reports](Bandit::report_spend) take the place of that.
    pub fn spend(mut self, arm: ArmId, spend: f64) -> Result<Self, Error> {
        self.accounts.insert(arm, Account::new(Some(Error::check_non_negative("a spend", spend)?)));
        Ok(self)
    }

    /// The most that may be spent for each decision, on average.
    pub fn limit(&self) -> f64 {
        self.limit
    }

    /// The spends that were stated.
    pub fn spends(&self) -> impl Iterator<Item = (ArmId, f64)> {
        self.accounts.iter().filter_map(|(&arm, account)| Some((arm, account.stated?)))
    }

    /// What an arm is expected to spend.
    #[inline]
    pub fn spend_of(&self, arm: ArmId) -> f64 {
        self.accounts.get(&arm).map_or(1.0, |account| account.expected)
    }

    /// A pacer that hears of decisions late must move slowly, or it would swing.
    fn memory(&self) -> f64 {
        (MEMORY.0 * (1.0 + self.decisions).sqrt()).min(MEMORY.1).max(2.0 * self.lag)
    }

    /// λ, for rewards with this standard deviation.
    pub(crate) fn price(&self, reward_spread: f64) -> f64 {
        let log_price = (self.base + self.debt / self.memory()).min(LOG_PRICES.1);
        // The lowest price stands for none, so that a budget which does not bind changes no choice.
        if log_price <= LOG_PRICES.0 { 0.0 } else { log_price.exp() * reward_spread / self.limit }
    }

    pub(crate) fn tie_share(&self) -> f64 {
        self.tie_share
    }

    /// Charges a decision for these arms.
    pub(crate) fn note(&mut self, arms: &[ArmId]) {
        let mut spend = 0.0;
        for &arm in arms {
            spend += self.spend_of(arm);
            if self.accounts.len() < bandit_core::limits::MAX_ARMS || self.accounts.contains_key(&arm) {
                let account = self.accounts.entry(arm).or_insert(Account::new(None));
                account.unreported = (account.unreported + 1.0).min(MOST_UNREPORTED);
                account.charged += (account.expected - account.charged) / account.unreported;
            }
        }
        self.pace(spend);
    }

    /// Charges a choice that was not acted on, so that no report will come for it.
    pub(crate) fn note_unserved(&mut self, arm: ArmId) {
        self.pace(self.spend_of(arm));
    }

    fn pace(&mut self, spend: f64) {
        self.decisions += 1.0;
        let memory = self.memory();
        self.base = (self.base + self.debt / (4.0 * memory * memory)).clamp(LOG_PRICES.0 / 2.0, LOG_PRICES.1 / 2.0);
        let debt = self.debt + spend / self.limit - 1.0;
        self.debt = debt.clamp((LOG_PRICES.0 - self.base) * memory, (LOG_PRICES.1 - self.base) * memory);
    }

    fn report(&mut self, arm: ArmId, spend: f64) {
        let account = self.accounts.entry(arm).or_insert(Account::new(None));
        if account.unreported >= 1.0 {
            account.unreported -= 1.0;
            self.debt += (spend - account.charged) / self.limit;
        }
        account.reports = (account.reports + 1.0).min(SPEND_MEMORY);
        account.expected += (spend - account.expected) / account.reports;
    }

    pub(crate) fn check(&self) -> Result<(), Error> {
        Self::new(self.limit)?;
        Error::check_fraction("the share of ties", self.tie_share)?;
        let accounts = self.accounts.values().flat_map(|of| [of.expected, of.reports, of.unreported, of.charged]);
        let mut numbers = accounts.chain([self.decisions, self.lag, self.base.abs()]);
        numbers.try_for_each(|number| Error::check_non_negative("a number in the budget", number).map(drop))
    }
}

impl Bandit {
    /// Its budget.
    pub fn budget(&self) -> Option<&Budget> {
        self.state.budget.as_ref()
    }

    /// Sets or lifts the budget. If the limit and the stated spends are those in force, the pacer carries on.
    pub fn set_budget(&mut self, budget: Option<Budget>) {
        let is_same = |old: &Budget, new: &Budget| old.limit == new.limit && old.spends().eq(new.spends());
        if !self.budget().zip(budget.as_ref()).is_some_and(|(old, new)| is_same(old, new)) {
            self.state.budget = budget;
        }
    }

    /// The budget's price λ: the reward that one unit of spend must bring. It is 0 if the budget does not bind.
    pub fn price(&self) -> f64 {
        self.budget().map_or(0.0, |budget| budget.price(self.state.rewards.spread()))
    }

    /// Sets the price, as fitted to a log. Where arms tie at that price, `tie_share` of the rounds go to the dearer one.
    pub fn set_price(&mut self, price: f64, tie_share: f64) -> Result<(), Error> {
        let price = Error::check_non_negative("the price", price)?;
        let tie_share = Error::check_fraction("the share of ties", tie_share)?;
        let spread = self.state.rewards.spread();
        let budget =
            self.state.budget.as_mut().ok_or_else(|| Error::Incompatible("the policy has no budget".into()))?;
        let log_price = (price * budget.limit / spread).ln().clamp(LOG_PRICES.0, LOG_PRICES.1);
        budget.decisions = FITTED_DECISIONS;
        budget.tie_share = tie_share;
        budget.base = log_price.clamp(LOG_PRICES.0 / 2.0, LOG_PRICES.1 / 2.0);
        budget.debt = (log_price - budget.base) * budget.memory();
        Ok(())
    }

    /// Tells the budget what one of an arm's decisions really spent. Without a budget it does nothing.
    pub fn report_spend(&mut self, arm: ArmId, spend: f64) -> Result<(), Error> {
        let spend = Error::check_non_negative("a spend", spend)?;
        self.state.budget.iter_mut().for_each(|budget| budget.report(arm, spend));
        Ok(())
    }

    /// Tells the budget's pacer that the next so many decisions that it hears of were all made at one price.
    pub fn note_lag(&mut self, decisions: usize) {
        if let Some(budget) = &mut self.state.budget {
            let old_memory = budget.memory();
            // A single long pause is soon forgotten.
            budget.lag = (decisions as f64).max(0.9 * budget.lag);
            // The price must not jump with the memory.
            budget.base += budget.debt / old_memory - budget.debt / budget.memory();
        }
    }
}
