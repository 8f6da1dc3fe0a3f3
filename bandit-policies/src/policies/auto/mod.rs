//! The rule of `auto`: an upper confidence bound whose level follows what a lesson is worth.
//!
//! One more trial of an arm with variance v removes the share v / (noise² + v) of it. That lesson serves some of the
//! rounds to come, at their mean load, and is paid for at the present one. With x the product of all that, the bonus is
//! about √(v ln(1 + x)), as in Lai's (1987) approximation to the best index for a finite horizon.
//!
//! The model is in `bandit-core`, and knows only rewards. The loads and the decisions are known only here.

mod forced;
mod pending;

use bandit_core::{
    ArmId, Calibration, Error, Estimator, Feedback, Guards, Health, Method, Model, Rising, SimdLevel, Spread,
};
use serde::{Deserialize, Serialize};

use self::pending::Pending;
use super::rule::{Estimated, Index, Query, Rule, RuleState, Slot};
use crate::Setting::{self, DriftDetector, Horizon, Landmarks, LoadHalfLife, OutageDetector, OutlierFilter};
use crate::load_sketch::{LoadSketch, SketchState};
use crate::{Bandit, Builder, PolicyKind, PolicySpec};

/// See [`PolicyKind::revision`].
const REVISION: u32 = 9;
/// A lesson about an arm with one coefficient serves this share of the rounds to come.
const REACH: f64 = 0.1;
/// Without a horizon, a run is taken to last as long again as it has, and for so many rounds more.
const ROUNDS_AHEAD: f64 = 2000.0;
/// This share of the mean load is added to loads, so that bonuses stay finite in a round that is free.
const SOFTENING: f64 = 0.05;
/// With landmarks a lesson is local, and reaches a share of its usual rounds: the number of arms over `MANY_ARMS`, to
/// the fourth power, within this range. Among few arms, the greedy choices already try each of them nearby.
const CURVED_REACH: (f64, f64) = (0.0015, 1.0);
const MANY_ARMS: f64 = 26.75;
const DEFAULT_LANDMARKS: usize = 128;

/// Turns widths into bonuses. The eighth root stands for a logarithm, and vectorises.
fn bonuses(worth: f64, widths: &mut [f64], noises: &[f64]) {
    SimdLevel::default().vectorised(
        #[inline(always)]
        || {
            for (width, noise) in widths.iter_mut().zip(noises) {
                let variance = *width * *width;
                let root = (1.0 + worth * variance / (noise + variance)).sqrt().sqrt().sqrt();
                *width = (8.0 * variance * (root - 1.0)).sqrt();
            }
        },
    );
}

#[derive(Debug, Clone)]
struct Auto {
    horizon: Option<f64>,
    loads: LoadSketch,
    stray_loads: u64,
    pending: Pending,
}

#[derive(Serialize, Deserialize)]
struct State {
    loads: SketchState,
    stray_loads: u64,
    pending: Option<Pending>,
}

impl Auto {
    /// The rounds that a lesson will serve. It lasts only until the next change.
    #[inline]
    fn rounds_ahead(&self, slot: &Slot<'_>, calibration: &Calibration) -> f64 {
        let ahead = match self.horizon {
            // A run that outlasts its horizon is taken to go on for as long again as it has overrun.
            Some(horizon) => (horizon - slot.updates as f64 - self.pending.total()).abs(),
            None => slot.observations + ROUNDS_AHEAD,
        };
        calibration.change_interval.map_or(ahead, |interval| interval.min(ahead))
    }

    /// The mean load over this round's, less what waiting for a cheaper round would save.
    #[inline]
    fn cheapness(&self, load: f64) -> f64 {
        let mean = self.loads.mean();
        if mean <= 0.0 {
            return 1.0;
        }
        let load = load / mean;
        let urgency = (self.loads.cheap() / mean + SOFTENING) / (load + SOFTENING);
        urgency / (load + SOFTENING * SOFTENING)
    }

    /// What a lesson is worth in this round, over what a mistake costs in it.
    #[inline]
    fn worth(&self, slot: &Slot<'_>, calibration: &Calibration) -> f64 {
        let mut reach = REACH / (calibration.coefficients * calibration.coefficients.sqrt());
        if calibration.landmarks > 0 {
            reach *= (slot.round.arms().len() as f64 / MANY_ARMS).powi(4).clamp(CURVED_REACH.0, CURVED_REACH.1);
        }
        reach * self.rounds_ahead(slot, calibration) * self.cheapness(slot.round.load())
    }
}

impl Rule for Auto {
    fn index(&self, slot: &Slot<'_>) -> Index {
        match slot.estimator.calibration() {
            Some(calibration) if !slot.is_frozen => {
                Index::upper_bound(self.worth(slot, &calibration)).with_bonuses(bonuses)
            }
            // A model that will not learn has no reason to be optimistic.
            _ => Index::greedy(),
        }
    }

    fn estimate<'a>(&self, query: Query<'a, '_>) -> Result<Estimated<'a>, Error> {
        let Slot { round, estimator, .. } = *query.slot;
        let Some(calibration) = estimator.calibration() else { return query.for_index() };
        let arms = round.arms();
        let is_joint = estimator.model() == Model::Joint;
        let is_cheap = round.load() <= self.loads.mean();
        // A floor that makes √T trials by itself does so more evenly, above all where one copy makes many decisions.
        let may_force = query.index.random_share.powi(2) * calibration.rewards < 1.0;
        let due = forced::due(arms.len(), is_joint, &calibration, &self.pending, is_cheap).filter(|_| may_force);

        let narrow = |first: usize, widths: &mut [f64], noises: &[f64]| {
            if !self.pending.is_empty() {
                let shared =
                    if is_joint { self.pending.total() / calibration.coefficients.max(arms.len() as f64) } else { 0.0 };
                for ((width, noise), &arm) in widths.iter_mut().zip(noises).zip(&arms[first..]) {
                    *width = self.pending.account(arm).narrow(*width, noise * calibration.coefficients, shared);
                }
            }
        };
        let awaited_bonuses = |worth: f64, first: usize, widths: &mut [f64], noises: &[f64]| {
            narrow(first, widths, noises);
            bonuses(worth, widths, noises);
        };
        // This estimator's screen knows only how to maximise.
        let spread = match query.contest.filter(|_| query.index.mean_weight > 0.0) {
            Some(contest) => Spread::Rising(Rising {
                bonuses: &awaited_bonuses,
                count: contest.places,
                scales: contest.weights,
                with_trials: due.is_some(),
            }),
            None => Spread::Width,
        };
        let (estimates, widths) = query.with_spread(spread)?;
        let forced = due.and_then(|due| due.place(arms, estimates, &calibration, &self.pending));
        if let Some(winner) = estimates.winner() {
            let forced = forced.or(Some(winner));
            return Ok(Estimated { forced, ..Estimated::new(estimates.means(), estimates.spreads()) });
        }
        let noises = estimates.noise_variances();
        widths.clear();
        widths.extend_from_slice(estimates.spreads());
        narrow(0, widths, noises);
        Ok(Estimated { noises, forced, ..Estimated::new(estimates.means(), widths) })
    }

    fn has_state(&self) -> bool {
        true
    }

    fn observe_load(&mut self, load: f64) {
        self.stray_loads += u64::from(self.loads.is_stray(load));
        self.loads.observe(load);
    }

    fn expect_reward(&mut self, arm: ArmId) {
        self.pending.expect(arm);
    }

    fn note_reward(&mut self, feedback: &Feedback<'_>, estimator: &Estimator) {
        // In the joint model an arm is only a place in a list, so its silence says nothing about its next context.
        self.pending.answer(feedback.arm(), estimator.model() != Model::Joint);
    }

    fn cancel_reward(&mut self, arm: ArmId) {
        self.pending.cancel(arm);
    }

    fn remove_arm(&mut self, arm: ArmId) {
        self.pending.remove(arm);
    }

    fn state(&self) -> RuleState {
        let pending = Some(self.pending.clone());
        RuleState::of(&State { loads: self.loads.state(), stray_loads: self.stray_loads, pending })
    }

    fn restore(&mut self, state: &RuleState) -> Result<(), Error> {
        let state: State = state.read()?;
        self.stray_loads = state.stray_loads;
        self.pending = state.pending.unwrap_or_default();
        self.pending.check()?;
        self.loads.restore(&state.loads)
    }

    fn merge(&mut self, other: &RuleState) -> Result<(), Error> {
        let other: State = other.read()?;
        self.stray_loads = self.stray_loads.saturating_add(other.stray_loads);
        self.loads.merge(&other.loads);
        Ok(())
    }

    fn report(&self, health: &mut Health) {
        health.stray_loads = self.stray_loads;
        health.unanswered = self.pending.total();
    }
}

fn rule(spec: &PolicySpec) -> Box<dyn Rule> {
    let loads = LoadSketch::new(spec.load_half_life);
    Box::new(Auto { horizon: spec.horizon, loads, stray_loads: 0, pending: Pending::default() })
}

fn linear(spec: &PolicySpec, model: Model) -> Method {
    let mut guards = Guards::default();
    guards.outlier_filter = spec.outlier_filter;
    guards.outage_detector = spec.outage_detector;
    guards.drift_detector = spec.drift_detector;
    Method::self_tuning(model).with_guards(guards)
}

fn curved(spec: &PolicySpec, model: Model) -> Method {
    linear(spec, model).with_landmarks(spec.landmarks.unwrap_or(DEFAULT_LANDMARKS))
}

const SETTINGS: &[Setting] = &[Setting::Model, LoadHalfLife, Horizon, OutlierFilter, OutageDetector, DriftDetector];

pub const AUTO: PolicyKind =
    PolicyKind::new("auto", "Nothing to tune; copes with late rewards, change and bad records", linear, rule)
        .with_settings(&[SETTINGS])
        .with_revision(REVISION)
        .with_colour(0x000000);

pub const AUTO_KERNEL: PolicyKind =
    PolicyKind::new("auto-kernel", "auto for curved rewards, with a bounded set of landmarks", curved, rule)
        .with_settings(&[SETTINGS, &[Landmarks]])
        .with_revision(REVISION)
        .with_colour(0x117733);

impl Bandit {
    /// An opportunistic policy with no α, ridge weight or thresholds.
    ///
    /// It learns the rewards' level and noise, what the arms have in common and the load's
    /// distribution, and weighs the cost of a trial against what it would teach. The units of
    /// reward and load do not matter, and features need no scaling. It spreads its trials while
    /// rewards are late, relearns when they change, and sets stray records aside; see [`health`](Self::health).
    /// The paper's theorems do not cover it, and its choices may improve from release to release.
    pub fn auto(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&AUTO), dim)
    }

    /// [`auto`](Self::auto) for curved rewards. Where they prove to be so, it adds features of a Gaussian
    /// kernel on a bounded set of [landmarks](Builder::landmarks). Its choices, too, may improve.
    pub fn auto_kernel(dim: usize) -> Builder {
        Builder::new(PolicySpec::new(&AUTO_KERNEL), dim)
    }
}
