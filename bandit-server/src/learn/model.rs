//! The policy with its place in the log, and how it takes the next decisions.

use bandit_core::words::control_rank;
use bandit_policies::{Bandit, Budget, Health, Placement};
use serde::{Deserialize, Serialize};

use super::silence::Watch;
use super::statistics::Statistics;
use super::troubles::{Trouble, Troubles};
use crate::encoding::{self, arm_id};
use crate::episode::Moment;
use crate::failure::{Failure, Result};
use crate::settings::Settings;
use crate::store::{Choice, Database, Decision, Outline, Row, State, Turn, from_json, models, to_json};

/// The floor of a model that came with none.
const FLOOR: f64 = 0.1;
/// One step hears of at most so many new decisions.
const MOST_IN_STEP: i64 = 20_000;
/// So many arms are never forgotten, so the features are limited to leave room for them.
const LEAST_ARMS: usize = 10;

/// The decisions that a rollback passed over: those that its model had not reached, and that had been made by then.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Rollback {
    pub after: Turn,
    pub last_number: i64,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SetAside {
    Silence,
    Rollback,
}

/// All that is saved with the policy.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    /// The model has passed every decision up to this one, and none after it. `passed` is their count.
    pub turn: Turn,
    pub passed: i64,
    /// The number of the last decision that the policy has heard of.
    pub noted: i64,
    /// The policy learns nothing from the decisions up to this number, which were made before it took over.
    pub ignored: i64,
    /// What it started from, to notice other flags at the next start.
    pub origin: String,
    /// The floor that the policy came with, to go back to if the flag is reset.
    first_floor: Option<f64>,
    /// Whether flags set the policy's direction and budget, so that resetting them can undo that.
    has_direction_flag: bool,
    has_budget_flag: bool,
    /// The arm that spends nothing, if there is a budget but no spends were stated.
    pub control: Option<String>,
    pub rollbacks: Vec<Rollback>,
    pub watch: Watch,
    pub statistics: Statistics,
    pub troubles: Troubles,
}

fn is_rolled_back(rollbacks: &[Rollback], turn: Turn) -> bool {
    rollbacks.iter().any(|rollback| rollback.after < turn && turn.number <= rollback.last_number)
}

impl Progress {
    pub fn load(database: &mut Database, number: i64) -> Result<Self> {
        from_json(&models::progress(database, number)?)
    }

    /// Why a decision that the watch has seen does not count.
    pub fn set_aside(&self, turn: Turn) -> Option<SetAside> {
        if is_rolled_back(&self.rollbacks, turn) {
            return Some(SetAside::Rollback);
        }
        self.watch.sets_aside(turn).then_some(SetAside::Silence)
    }

    /// Lets the watch see some more of the decisions whose deadlines are at most `closed`. Tells whether there were any.
    pub fn look_ahead(&mut self, database: &mut Database, closed: i64) -> Result<bool> {
        let rows = Outline::between(database, self.watch.seen, Turn::end_of(closed))?;
        for Row { turn, content } in &rows {
            let counts = |outline: &&Outline| outline.is_active() && !is_rolled_back(&self.rollbacks, *turn);
            self.watch.see(*turn, content.as_ref().ok().filter(counts));
        }
        Ok(!rows.is_empty())
    }

    /// This place in the log and these figures, with all that concerns the policy from `new`.
    pub fn handed_to(&self, new: Self) -> Self {
        let Self { origin, first_floor, has_direction_flag, has_budget_flag, control, troubles, .. } = new;
        Self { origin, first_floor, has_direction_flag, has_budget_flag, control, troubles, ..self.clone() }
    }

    /// Moves on to this turn without learning, if it is not there yet.
    pub fn skip_to(&mut self, turn: Turn) {
        self.turn = self.turn.max(turn);
        self.watch.seen = self.watch.seen.max(turn);
        self.watch.cleared = self.watch.cleared.max(turn);
    }
}

pub struct Model {
    pub policy: Bandit,
    pub progress: Progress,
}

/// Tells a policy of a decision that a copy of it made.
pub fn note_choice(policy: &mut Bandit, choice: &Choice, usual_load: f64) -> Result<()> {
    let arms: Vec<_> = choice.items.iter().map(|item| arm_id(policy, &item.arm)).collect();
    let load = choice.load.unwrap_or(usual_load).max(0.0);
    match (&choice.shadow, arms.first()) {
        (Some(shadow), Some(&served)) => Ok(policy.note_shadowed(served, arm_id(policy, shadow), load)?),
        _ => Ok(policy.note_slate(&arms, load)?),
    }
}

/// Teaches a policy a decision's rewards.
pub fn teach(policy: &mut Bandit, decision: &Decision, settings: &Settings) -> Result<()> {
    let Decision { ask, choice, .. } = decision;
    // Each arm keeps two matrices of the features' products.
    let affordable = (settings.model_bytes() as usize / (2 * size_of::<f64>() * LEAST_ARMS)).isqrt();
    // A slate's items take turns, so that no id seems to recur within one decision.
    let admitted = choice.items[policy.updates() as usize / choice.items.len() % choice.items.len()].index;
    encoding::admit(policy, ask, admitted, ask.user().as_deref(), affordable.min(settings.max_features.into()));
    let (encoded, load) = encoding::encode(policy, ask)?;
    let round = encoded.round(load)?;
    for (position, item, reward) in decision.earnings() {
        let feedback = round.feedback(item.index, reward)?;
        match choice.items.len() {
            1 => policy.update_weighted(&feedback, 1.0)?,
            _ => policy.update_at(&feedback, Placement::new(position, choice.is_randomised))?,
        }
        if let Some(spend) = decision.outcome.spend {
            policy.report_spend(feedback.arm(), spend / choice.items.len() as f64)?;
        }
    }
    Ok(())
}

impl Model {
    pub fn load(database: &mut Database, number: i64) -> Result<Self> {
        let damaged = |failure: Failure| {
            let cure = "`bandit-server history` lists the models, and `rollback` goes back to one";
            failure.kind.because(format_args!("model number {number} cannot be read ({failure}); {cure}"))
        };
        let bytes = models::policy(database, number)?;
        let policy = Bandit::from_bytes(&bytes).map_err(|cause| damaged(cause.into()))?;
        Ok(Self { policy, progress: Progress::load(database, number).map_err(damaged)? })
    }

    /// The latest saved model, under these settings.
    pub fn latest(database: &mut Database, settings: &Settings) -> Result<Self> {
        let number = models::latest(database)?;
        let mut model = Self::load(database, number)?;
        model.configure(settings)?;
        Ok(model)
    }

    /// Adds it to the history. It is called within a transaction.
    pub fn save(&self, database: &mut Database, note: &str) -> Result<models::Entry> {
        let progress = &self.progress;
        models::add(database, progress.statistics.learnt, note, to_json(progress), |out| self.policy.write_binary(out))
    }

    /// Gives the policy the settings that bear on how it learns.
    pub fn configure(&mut self, settings: &Settings) -> Result<()> {
        // The learning copy needs the floor too, to learn which rounds are cheap.
        let first_floor = *self.progress.first_floor.get_or_insert(self.policy.spec().floor);
        self.policy.set_floor(settings.floor.unwrap_or(if first_floor > 0.0 { first_floor } else { FLOOR }))?;
        if !settings.position_weights.is_empty() {
            self.policy.set_position_weights(&settings.position_weights)?;
        }
        if std::mem::replace(&mut self.progress.has_direction_flag, settings.minimise.is_some())
            || settings.minimise.is_some()
        {
            self.policy.set_minimise(settings.minimise == Some(true));
        }
        if std::mem::replace(&mut self.progress.has_budget_flag, settings.budget.is_some()) && settings.budget.is_none()
        {
            self.policy.set_budget(None);
        }
        let Some(limit) = settings.budget.or(self.policy.budget().map(Budget::limit)) else { return Ok(()) };
        let mut budget = Budget::new(limit)?;
        if settings.spend.is_empty() {
            for (arm, spend) in self.policy.budget().iter().flat_map(|stored| stored.spends()) {
                budget = budget.spend(arm, spend)?;
            }
        }
        let control = self.progress.control.iter().filter(|_| settings.spend.is_empty());
        for (arm, spend) in control.map(|arm| (arm.clone(), 0.0)).chain(settings.spend.iter().cloned()) {
            budget = budget.spend(arm_id(&self.policy, &arm), spend)?;
        }
        self.policy.set_budget(Some(budget));
        Ok(())
    }

    /// The policy for use elsewhere, without the server's floor.
    pub fn into_policy(mut self) -> Result<Bandit> {
        self.progress.first_floor.map(|floor| self.policy.set_floor(floor)).transpose()?;
        Ok(self.policy)
    }

    /// About what a copy of it takes.
    pub fn bytes(&self) -> u64 {
        const BYTES_PER_ARM: u64 = 300;
        let arms = self.progress.statistics.arms.len();
        self.policy.memory_for(arms.max(self.policy.arms().len())).unwrap_or(u64::MAX / 2) + BYTES_PER_ARM * arms as u64
    }

    /// A budget with no stated spends needs a control: an arm with a usual name for one, or the baseline, or the first.
    fn find_control(&mut self, database: &mut Database, settings: &Settings) -> Result<()> {
        if self.policy.budget().is_none_or(|budget| budget.spends().next().is_some()) {
            return Ok(());
        }
        let rows = Decision::made_after(database, self.progress.noted)?;
        let Some(Decision { ask, .. }) = rows.into_iter().find_map(|row| row.content.ok()) else { return Ok(()) };
        let names = || ask.arms.iter().map(|arm| &arm.id);
        let by_name = names().filter_map(|arm| Some((control_rank(&arm.text)?, arm))).min_by_key(|(rank, _)| *rank);
        let control = by_name.map(|(_, arm)| arm).or(ask.baseline.as_ref()).or(names().next());
        self.progress.control = control.map(|arm| arm.text.clone());
        self.configure(settings)
    }

    /// Tells the policy of the decisions that have been made since it last heard, as if it had made them itself.
    pub fn note(&mut self, database: &mut Database, state: &State, settings: &Settings) -> Result<()> {
        if self.progress.noted >= state.decisions {
            return Ok(());
        }
        self.find_control(database, settings)?;
        let usual_load = self.policy.load_unit();
        let stray_loads = |policy: &Bandit| policy.health().map_or(0, |health| health.stray_loads);
        let before = stray_loads(&self.policy);
        let last = state.decisions.min(self.progress.noted + MOST_IN_STEP);
        self.policy.note_lag((last - self.progress.noted) as usize);
        while self.progress.noted < last {
            let rows = Outline::made_after(database, self.progress.noted)?;
            self.progress.noted = rows.last().map_or(last, |row| row.turn.number);
            for Outline { choice, .. } in rows.into_iter().filter_map(|row| row.content.ok()) {
                note_choice(&mut self.policy, &choice, usual_load)?;
            }
        }
        let now = Moment { decisions: self.progress.passed, time: state.time };
        self.progress.troubles.add(Trouble::StrayLoad, stray_loads(&self.policy).saturating_sub(before), "", now);
        Ok(())
    }

    /// Takes some of the decisions that the policy has heard of and the watch has cleared. Tells whether there were any.
    pub fn learn(&mut self, database: &mut Database, settings: &Settings) -> Result<bool> {
        let before = self.progress.passed;
        let mut now = Moment::default();
        for row in Decision::between(database, self.progress.turn, self.progress.watch.cleared)? {
            if row.turn.number > self.progress.noted {
                break;
            }
            self.progress.turn = row.turn;
            self.progress.passed += 1;
            let time = row.content.as_ref().map_or_else(|_| database.time(), |decision| Ok(decision.time));
            now = Moment { decisions: self.progress.passed, time: time.unwrap_or(now.time) };
            if let Err(failure) = row.content.and_then(|decision| self.take(&decision, row.turn, settings, now)) {
                self.progress.statistics.unusable += 1;
                self.progress.troubles.add(Trouble::Unusable, 1, &failure.message, now);
            }
        }
        Ok(self.progress.passed > before)
    }

    /// Takes all decisions whose waits are over, as a command does that must not wait for a server.
    pub fn catch_up(&mut self, database: &mut Database, settings: &Settings) -> Result<()> {
        let state = State::read(database)?;
        while self.progress.look_ahead(database, state.closed)? {}
        self.progress.watch.cleared = self.progress.watch.seen;
        loop {
            self.note(database, &state, settings)?;
            if !self.learn(database, settings)? && self.progress.noted >= state.decisions {
                return Ok(());
            }
        }
    }

    /// Tells the policy to wait no more for the rewards of the decisions that it has heard of.
    pub fn cancel_pending(&mut self, database: &mut Database) -> Result<()> {
        let mut turn = self.progress.turn;
        // The log is read only as far as it takes to find them all.
        let mut left = self.progress.noted - self.progress.passed;
        while left > 0 {
            let rows = Outline::between(database, turn, Turn::end_of(i64::MAX))?;
            let Some(last) = rows.last() else { break };
            turn = last.turn;
            for row in rows.into_iter().filter(|row| row.turn.number <= self.progress.noted).collect::<Vec<_>>() {
                left -= 1;
                if let Some(outline) = row.content.ok().filter(|_| row.turn.number > self.progress.ignored) {
                    self.cancel(&outline.choice);
                }
            }
        }
        Ok(())
    }

    fn cancel(&mut self, choice: &Choice) {
        for item in &choice.items {
            self.policy.cancel_reward(arm_id(&self.policy, &item.arm));
        }
    }

    fn take(&mut self, decision: &Decision, turn: Turn, settings: &Settings, now: Moment) -> Result<()> {
        let is_awaited = turn.number > self.progress.ignored;
        if !decision.is_active() || self.progress.set_aside(turn).is_some() {
            let statistics = &mut self.progress.statistics;
            *(if decision.is_active() { &mut statistics.set_aside } else { &mut statistics.inactive }) += 1;
            if is_awaited {
                self.cancel(&decision.choice);
            }
            return Ok(());
        }
        self.note_troubles(decision, settings, now);
        if is_awaited {
            let health = self.policy.health();
            teach(&mut self.policy, decision, settings).inspect_err(|_| self.cancel(&decision.choice))?;
            if let Some((before, after)) = health.zip(self.policy.health()) {
                self.note_health(decision, &before, &after, now);
            }
        }
        let spend = decision.outcome.spend.or_else(|| self.expected_spend(decision, settings));
        self.progress.statistics.add(decision, spend);
        self.forget_old_arms(settings);
        Ok(())
    }

    fn expected_spend(&self, decision: &Decision, settings: &Settings) -> Option<f64> {
        let spend_of = |arm: &str| match self.policy.budget() {
            Some(budget) => Some(budget.spend_of(arm_id(&self.policy, arm))),
            None if settings.spend.is_empty() => None,
            None => Some(settings.spend.iter().rfind(|(name, _)| name == arm).map_or(1.0, |(_, spend)| *spend)),
        };
        decision.choice.items.iter().map(|item| spend_of(&item.arm)).sum()
    }

    fn note_troubles(&mut self, decision: &Decision, settings: &Settings, now: Moment) {
        let Decision { ask, choice, .. } = decision;
        let troubles = &mut self.progress.troubles;
        let is_assumed = choice.default_reward.is_none() && decision.silence != 0.0 && !decision.outcome.is_rewarded();
        for (trouble, is_met) in [
            (Trouble::Gaps, choice.odds(ask.arms.len()).least == 0.0),
            (Trouble::NoBaseline, settings.holdout > 0.0 && ask.baseline.is_none() && ask.slots.is_empty()),
            (Trouble::AssumedWorst, is_assumed),
        ] {
            troubles.add(trouble, is_met.into(), "", now);
        }
        for (field, value) in encoding::unknown(&self.policy, ask) {
            match value {
                Some(value) => troubles.add(Trouble::UnknownValue(field), 1, &value, now),
                None => troubles.add(Trouble::UnknownField(field), 1, "", now),
            }
        }
    }

    fn note_health(&mut self, decision: &Decision, before: &Health, after: &Health, now: Moment) {
        let troubles = &mut self.progress.troubles;
        troubles.add(Trouble::StrayReward, after.stray_rewards.saturating_sub(before.stray_rewards), "", now);
        troubles.add(Trouble::Change, after.changes.saturating_sub(before.changes), "", now);
        if after.stray_features > before.stray_features {
            troubles.add(Trouble::StrayFeature, 1, encoding::largest_field(&decision.ask).unwrap_or_default(), now);
        }
    }

    /// Keeps the model bounded as arms come and go. The arms that it was trained with stay.
    fn forget_old_arms(&mut self, settings: &Settings) {
        let count = self.progress.statistics.arms.len();
        let most = settings.max_arms as usize;
        let is_too_large =
            count > LEAST_ARMS && self.policy.memory_for(count).unwrap_or(u64::MAX) > settings.model_bytes();
        if count <= most && !is_too_large {
            return;
        }
        for name in self.progress.statistics.drop_oldest_arms(count - count.min(most) * 9 / 10) {
            if self.policy.encoder().is_some_and(|encoder| encoder.arm(&name).is_none()) {
                self.policy.remove_arm(arm_id(&self.policy, &name));
            }
        }
    }
}
