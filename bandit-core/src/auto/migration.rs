//! The states that earlier releases stored for the `auto` policies, and how they become today's.
//!
//! The regressions, their prior, the level, the ranks and the curves carry over as they are, so the means do too. Only
//! the keys that are read are described here.

use serde::{Deserialize, Serialize};

use super::change::Changes;
use super::curve::{Curve, Curves, KNOTS};
use super::fences::Fences;
use super::level::{Footing, Level};
use super::model::{ArmState, Auto, Shared};
use super::outliers::{Outliers, RewardRange};
use super::prior::{Hyperparameters, Tails};
use super::ranks::Ranks;
use super::record::{FirstRecords, Record};
use super::state::AutoState;
use crate::error::require;
use crate::landmarks::LandmarksState;
use crate::regression::{Detail, LinearState, Prior};
use crate::{ArmId, Error};

macro_rules! stored {
    ($($item:item)*) => {$(
        #[derive(Debug, Clone, Serialize, Deserialize)]
        $item
    )*};
}

stored! {
    /// Revisions 1 and 2. The first has no `field`.
    pub(crate) struct Revision2 {
        tuning: Tuning,
        prior: Prior,
        regressions: LinearState,
        field: Option<Field>,
        curve: Option<LandmarksState>,
    }
    struct Tuning { origin: Option<f64>, fitted: Fitted }
    struct Field { fence: Fence, stuck: Stuck, watch: Watch }
    /// The ranges are those of the features and then of the reward.
    struct Fence { seen: u64, least: Vec<f64>, greatest: Vec<f64>, held: Vec<(usize, Held)>, stray_features: u64 }
    struct Watch { changes: u64, count: f64 }

    pub(crate) struct Revision8 { stream: Stream, plain: Model, ranked: Option<(Vec<Ranks>, Model, f64)> }
    struct Stream { rewards: u64, outliers: Filter, outages: Stuck, first: Option<Vec<Record>> }
    struct Filter { seen: u64, extremes: Vec<Extremes>, held: Vec<Held>, stray_features: u64 }
    /// Both lists run from the outside in.
    struct Extremes { least: Vec<f64>, greatest: Vec<f64> }
    struct Model {
        fit: Fit,
        prior: Prior,
        regressions: LinearState,
        arms: Vec<(f64, Anchor)>,
        forgetting: Option<Forgetting>,
        landmarks: Option<LandmarksState>,
    }
    struct Fit {
        origin: Option<f64>,
        hyperparameters: Fitted,
        level: SharedLevel,
        #[serde(default)]
        curve: Vec<Spline>,
        errors: [f64; 3],
    }
    struct SharedLevel { applied: f64 }
    struct Anchor { known_at: f64 }
    struct Spline { feature: usize, range: (f64, f64), heights: [f64; KNOTS], sums: SplineSums }
    struct SplineSums { squares: [f64; KNOTS], neighbours: [f64; KNOTS] }
    struct Forgetting { tally: History }
    struct History { rewards: f64, changes: u64, changed_at: f64 }

    struct Fitted {
        /// A standard deviation.
        noise: Option<f64>,
        level_ridge: f64,
        slope_ridge: f64,
        #[serde(default)]
        relevances: Vec<f64>,
        curve_ridge: Option<f64>,
    }
    struct Stuck { passed_over: u64 }
    /// A reward that was held back whole.
    struct Held { arm: ArmId, context: Vec<f64>, reward: f64, weight: f64 }
}

impl Fitted {
    fn migrated(&self, features: usize) -> Hyperparameters {
        let slopes = (0..features).map(|feature| self.slope_ridge / self.relevances.get(feature).unwrap_or(&1.0));
        Hyperparameters {
            noise: self.noise.map(|deviation| deviation * deviation),
            ridges: [self.level_ridge].into_iter().chain(slopes).collect(),
            landmark_ridge: self.curve_ridge,
        }
    }
}

impl Spline {
    fn migrated(&self) -> Curve {
        let SplineSums { squares, neighbours } = &self.sums;
        let weight = |knot: usize| squares[knot] + neighbours[knot] + if knot > 0 { neighbours[knot - 1] } else { 0.0 };
        Curve::new(self.feature, self.range, self.heights, std::array::from_fn(weight))
    }
}

/// The state of an arm whose rewards were not counted. It is given its share of them, so that no trial is forced on it.
fn uncounted_arm(shared: &Shared, arms: usize, known_at: f64) -> ArmState {
    let rewards = (shared.rewards / arms as f64).max(1.0);
    ArmState {
        rewards,
        sole_reward: None,
        footing: Footing { known_at, played_at: known_at },
        watch: shared.changes.up_to_date(),
    }
}

/// A held reward counts as one that was clipped to what the model expects, and will count in full if it recurs.
fn hold<'a>(shared: &mut Shared, held: impl Iterator<Item = &'a Held>) {
    for Held { arm, context, reward, weight } in held.cloned() {
        let record = Record { arm, context, reward, weight, level: shared.level.value() };
        shared.outliers.keep(record, shared.outliers.range.clip(shared.origin.unwrap_or(reward)));
    }
}

impl Revision2 {
    /// The number of regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.regressions.len(), self.curve.as_ref().map_or(0, LandmarksState::count))
    }

    /// Fills an untrained model.
    pub fn migrate(&self, model: &mut Auto, detail: Detail) -> Result<(), Error> {
        let features = model.settings.features;
        let mut state = model.outline();
        let shared = &mut state.shared;
        shared.origin = self.tuning.origin;
        shared.first_records.take_if(|_| self.tuning.origin.is_some());
        if let Some(Field { fence, stuck, watch }) = &self.field {
            let ranges: Vec<(f64, f64)> = fence.least.iter().copied().zip(fence.greatest.iter().copied()).collect();
            require(ranges.len() == features + 1, || "the stored ranges do not fit the model".into())?;
            let (least, greatest) = ranges[features];
            shared.rewards = fence.seen as f64;
            shared.features.fences = Fences::around(&ranges[..features]);
            if least <= greatest {
                shared.outliers = Outliers::among(RewardRange::between(fence.seen, least, greatest), &[]);
            }
            shared.stray_features = fence.stray_features;
            shared.runs.passed_over = stuck.passed_over;
            shared.changes = Changes::after(watch.count, watch.changes, watch.count);
            hold(shared, fence.held.iter().map(|(_, held)| held));
        }
        let arms = self.regressions.len();
        let migrated = AutoState {
            hyperparameters: self.tuning.fitted.migrated(features),
            prior: self.prior.clone(),
            regressions: self.regressions.clone(),
            arms: vec![(1.0, uncounted_arm(shared, arms, 0.0)); arms],
            landmarks: self.curve.clone(),
            ..state
        };
        model.restore(&migrated, detail)
    }
}

impl Revision8 {
    /// The number of the streamed regressions, and of their landmark features.
    pub fn size(&self) -> (usize, usize) {
        (self.plain.regressions.len(), self.plain.landmarks.as_ref().map_or(0, LandmarksState::count))
    }

    /// It kept a second model on the features' ranks, which made the choices unless it trailed the first.
    fn ranked_leader(&self) -> Option<(&[Ranks], &Model)> {
        self.ranked.as_ref().filter(|(.., lead)| *lead >= 0.0).map(|(ranks, model, _)| (&ranks[..], model))
    }

    pub fn goes_by_ranks(&self) -> bool {
        self.ranked_leader().is_some()
    }

    /// Fills an untrained model from the one that made the choices.
    pub fn migrate(&self, model: &mut Auto, detail: Detail) -> Result<(), Error> {
        let features = model.settings.features;
        let (ranks, old) = self.ranked_leader().unwrap_or((&[], &self.plain));
        let mut state = model.outline();
        let shared = &mut state.shared;
        shared.origin = old.fit.origin;
        shared.level = Level::at(old.fit.level.applied);
        shared.features.ranks = ranks.into();
        shared.curves = Curves(old.fit.curve.iter().map(Spline::migrated).collect());
        if let Some(Forgetting { tally: history }) = &old.forgetting {
            shared.changes = Changes::after(history.rewards, history.changes, history.changed_at);
        }
        self.stream.migrate(shared, features)?;
        let [count, squares, fourth_powers] = old.fit.errors;
        let arm = |(noise, anchor): &(f64, Anchor)| (*noise, uncounted_arm(shared, old.arms.len(), anchor.known_at));
        let migrated = AutoState {
            hyperparameters: old.fit.hyperparameters.migrated(features),
            tails: Tails { count, squares, fourth_powers },
            prior: old.prior.clone(),
            regressions: old.regressions.clone(),
            arms: old.arms.iter().map(arm).collect(),
            landmarks: old.landmarks.clone(),
            ..state
        };
        // The model on ranks was always stored whole.
        model.restore(&migrated, if self.goes_by_ranks() { Detail::Whole } else { detail })
    }
}

impl Stream {
    fn migrate(&self, shared: &mut Shared, features: usize) -> Result<(), Error> {
        let Filter { seen, extremes, held, stray_features } = &self.outliers;
        require(extremes.len() == features + 1, || "the stored ranges do not fit the model".into())?;
        let innermost = |list: &[f64]| list.last().copied().unwrap_or(0.0);
        let ranges: Vec<(f64, f64)> =
            extremes.iter().map(|of| (innermost(&of.least), innermost(&of.greatest))).collect();
        shared.rewards = self.rewards as f64;
        shared.features.fences = Fences::around(&ranges[..features]);
        shared.outliers =
            Outliers::among(RewardRange::of(*seen, &extremes[features].least, &extremes[features].greatest), &[]);
        shared.stray_features = *stray_features;
        shared.runs.passed_over = self.outages.passed_over;
        shared.first_records = self.first.clone().map(FirstRecords::of);
        hold(shared, held.iter());
        Ok(())
    }
}
