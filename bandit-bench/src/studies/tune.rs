//! Each policy at its own best setting, chosen on some data and reported on the rest.

use bandit_policies::{PolicyKind, PolicySpec, Setting};
use std::path::Path;

use bandit_envs::{Log, Seed};
use serde::Serialize;

use crate::Results;
use crate::engine::experiment::{Design, EnvironmentSpec, PanelDesign, labels};
use crate::report::results::baseline;
use crate::report::results::{Metric, Panel};
use crate::report::stats::{self, Interval};
use crate::report::{self, Chart, Line, Point, Table};
use bandit_eval::Depth;
use bandit_eval::error::{Result, refuse};
use bandit_eval::input::Input;
use bandit_eval::policy;
use bandit_eval::{Answer, Replay};

/// The candidates of one pass over a log may take this much memory together.
const PASS_BYTES: u64 = 1 << 30;
pub(crate) const ALPHAS: [f64; 11] = [0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0, 1.5, 2.5, 4.0];
/// Those suit rewards of about this size.
const USUAL_SCALE: std::ops::RangeInclusive<f64> = 0.1..=1.5;
const EPSILONS: [f64; 6] = [0.003, 0.01, 0.03, 0.1, 0.2, 0.4];

/// The settings that the search sets. A policy's others stay as they were given.
pub(crate) const SEARCHED: [Setting; 7] = [
    Setting::Alpha,
    Setting::Epsilon,
    Setting::Ridge,
    Setting::LowShare,
    Setting::HighShare,
    Setting::Low,
    Setting::High,
];

/// The values to try.
#[derive(Debug, Clone)]
pub(crate) struct Space {
    pub alphas: Vec<f64>,
    pub ridges: Vec<f64>,
    /// Low and high shares.
    pub shares: Vec<(f64, f64)>,
}

impl Space {
    /// Every combination of the settings that this policy has. ε-greedy varies ε in place of α.
    pub fn candidates(&self, mut base: PolicySpec) -> Vec<PolicySpec> {
        let shares: Vec<_> =
            self.shares.iter().map(|&(low, high)| vec![(Setting::LowShare, low), (Setting::HighShare, high)]).collect();
        let each = |setting, values: &[f64]| values.iter().map(|&value| vec![(setting, value)]).collect();
        let axes: [(Setting, Vec<_>); 4] = [
            (Setting::LowShare, shares),
            (Setting::Ridge, each(Setting::Ridge, &self.ridges)),
            (Setting::Alpha, each(Setting::Alpha, &self.alphas)),
            (Setting::Epsilon, each(Setting::Epsilon, &EPSILONS)),
        ];
        base.low = None;
        base.high = None;
        let mut candidates = vec![base];
        for (_, points) in axes.iter().filter(|(setting, _)| base.policy.has(*setting)) {
            let moved = |mut spec: PolicySpec, point: &Vec<(Setting, f64)>| {
                point.iter().try_for_each(|&(setting, value)| spec.set(setting, value)).ok().map(|()| spec)
            };
            candidates =
                candidates.iter().flat_map(|&spec| points.iter().filter_map(move |point| moved(spec, point))).collect();
        }
        candidates
    }

    /// The candidates of each distinct policy. Policies that differ only in what is searched are one.
    fn families(&self, policies: impl Iterator<Item = PolicySpec>) -> Vec<Vec<PolicySpec>> {
        let mut families = Vec::new();
        for candidates in policies.map(|settings| self.candidates(settings)) {
            if !families.contains(&candidates) {
                families.push(candidates);
            }
        }
        families
    }
}

#[derive(Debug, Clone, Serialize)]
struct Trial {
    settings: PolicySpec,
    /// On the data used for choosing.
    value: f64,
}

#[derive(Debug, Clone, Serialize)]
struct TunedPolicy {
    policy: &'static PolicyKind,
    /// Its name, with those settings that were not searched and tell it from its namesakes.
    label: String,
    settings: PolicySpec,
    /// On the held-out data, as are the two below.
    held_out: Option<Interval>,
    difference: Option<Interval>,
    ratio: Option<Interval>,
    trials: Vec<Trial>,
}

/// The tuned comparison in one scenario or log.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct Tuned {
    name: String,
    provenance: Option<String>,
    metric: &'static str,
    chosen_on: String,
    reported_on: String,
    baseline: String,
    policies: Vec<TunedPolicy>,
    /// For a log.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub answer: Option<Answer>,
}

/// Pairs the candidates with their values, family by family. Of equally good ones the first is best.
fn choose(families: &[Vec<PolicySpec>], values: impl IntoIterator<Item = f64>, metric: Metric) -> Vec<TunedPolicy> {
    let mut values = values.into_iter();
    let given = |family: &Vec<PolicySpec>| {
        let unsearched = family[0].parameters().into_iter().filter(|(setting, _)| !SEARCHED.contains(setting));
        (family[0].policy.to_string(), unsearched.collect())
    };
    let labels = labels(&families.iter().map(given).collect::<Vec<_>>());
    let tuned = |(family, label): (&Vec<PolicySpec>, String)| {
        let trials: Vec<Trial> =
            family.iter().zip(&mut values).map(|(&settings, value)| Trial { settings, value }).collect();
        let loss = |trial: &&Trial| if trial.value.is_nan() { f64::INFINITY } else { metric.loss(trial.value) };
        let settings = trials.iter().min_by(|a, b| loss(a).total_cmp(&loss(b))).map_or(family[0], |best| best.settings);
        TunedPolicy { policy: settings.policy, label, settings, held_out: None, difference: None, ratio: None, trials }
    };
    families.iter().zip(labels).map(tuned).collect()
}

/// Chooses on the first `choosing` runs of each scenario and reports on the others. Also returns
/// the held-out runs in full.
pub(crate) fn tune_design(design: &Design, space: &Space, choosing: u32, base: &Path) -> Result<(Vec<Tuned>, Results)> {
    for panel in &design.panels {
        if let EnvironmentSpec::Log { .. } = panel.scenario.environment {
            refuse!("scenario {:?} is a log, which has one run only; give the log itself to `tune`", panel.title);
        }
        if !(1..panel.runs.end).contains(&choosing) {
            refuse!("tuning needs at least 2 runs, some to choose on and some to report on; raise --runs");
        }
    }
    let families = |panel: &PanelDesign| space.families(panel.policies.iter().map(|(_, settings)| *settings));
    let search = design
        .with_panels(design.panels.iter().map(|panel| panel.with(0..choosing, families(panel).concat())).collect());
    let chosen = design.panels.iter().zip(search.run(base)?.panels);
    let chosen: Vec<_> = chosen
        .map(|(panel, tried)| choose(&families(panel), tried.series.iter().map(|s| s.mean()), tried.metric))
        .collect();

    let held_out = design.panels.iter().zip(&chosen);
    let held_out =
        held_out.map(|(panel, policies)| panel.with(choosing..panel.runs.end, policies.iter().map(|p| p.settings)));
    let results = design.with_panels(held_out.collect()).run(base)?;
    let report = |(panel, mut policies): (&Panel, Vec<TunedPolicy>)| {
        let index = baseline(panel.series.iter().map(|series| series.policy()));
        for (position, (policy, series)) in policies.iter_mut().zip(&panel.series).enumerate() {
            policy.held_out = Some(Interval::of_mean(&series.totals()));
            if position != index {
                policy.difference = Some(Interval::of_difference(&series.totals(), &panel.series[index].totals()));
                policy.ratio = panel.ratio(series, &panel.series[index]);
            }
        }
        Tuned {
            name: panel.title.clone(),
            provenance: panel.provenance.clone(),
            metric: panel.metric.words(),
            chosen_on: format!("{choosing} of the runs"),
            reported_on: format!("the other {}", panel.runs()),
            baseline: policies[index].label.clone(),
            policies,
            answer: None,
        }
    };
    Ok((results.panels.iter().zip(chosen).map(report).collect(), results))
}

/// A log to tune on.
pub(crate) struct LogTuning<'a> {
    pub input: &'a Input,
    pub replay: Replay<'a>,
    pub seed: Seed,
    /// Whether the values of α are the default ones, which may be fitted to the rewards.
    pub scales_alphas: bool,
}

impl LogTuning<'_> {
    /// Chooses on the first `share` of the events, by SNIPS, then starts each choice afresh on the
    /// rest. Also returns warnings.
    pub fn run(&self, policies: &[PolicySpec], space: &Space, share: f64) -> Result<(Tuned, Vec<String>)> {
        let events = self.input.count()?;
        let shape = self.input.shape();
        let split = (events as f64 * share).round() as u64;
        if !(1..events).contains(&split) {
            refuse!("the log has {events} events, too few to choose on some and report on others");
        }
        let build = |settings: &PolicySpec| policy::build(settings, shape, &self.input.loads, self.seed);
        let build_all = |group: &[PolicySpec]| group.iter().map(build).collect::<Result<Vec<_>>>();
        let choosing = self.replay.clone().events(0..split).depth(Depth::Estimates);
        let mut space = space.clone();
        let scale = if self.scales_alphas { choosing.reward_scale()? } else { 1.0 };
        if scale > 1e-25 && scale < 1e25 && !USUAL_SCALE.contains(&scale) {
            // Two digits are enough, and easier to copy.
            space
                .alphas
                .iter_mut()
                .for_each(|alpha| *alpha = format!("{:.1e}", *alpha * scale).parse().unwrap_or(*alpha));
        }

        let families = space.families(policies.iter().copied());
        let sizes = policies.iter().map(|settings| Ok(build(settings)?.memory_for(shape.arms.unwrap_or(100))?));
        let largest = sizes.collect::<Result<Vec<u64>>>()?.into_iter().fold(1, u64::max);
        let candidates = families.concat();
        let mut values = Vec::new();
        let bar = report::progress("tune", candidates.len() as u64);
        for group in candidates.chunks((PASS_BYTES / largest).clamp(1, 256) as usize) {
            let report = choosing.run(&mut build_all(group)?)?;
            values.extend(
                report.policies.iter().map(|policy| policy.estimates.snips.map_or(f64::NAN, |snips| snips.value)),
            );
            bar.inc(group.len() as u64);
        }

        let mut policies = choose(&families, values, Metric::ActualReward);
        let index = baseline(policies.iter().map(|policy| policy.policy.to_string()));
        let best: Vec<PolicySpec> = policies.iter().map(|policy| policy.settings).collect();
        let report = self
            .replay
            .clone()
            .events(split..events)
            .depth(Depth::Tuned)
            .baseline(index)
            .run(&mut build_all(&best)?)?;
        for (policy, found) in policies.iter_mut().zip(&report.policies) {
            policy.held_out = found.estimates.snips;
            policy.difference = found.difference.and_then(|difference| difference.snips);
        }
        let tuned = Tuned {
            name: self.input.name.clone(),
            provenance: self.input.provenance.map(String::from),
            metric: "actual reward per event (snips)",
            chosen_on: format!("the first {split} events"),
            reported_on: format!("the other {}", events - split),
            baseline: policies[index].label.clone(),
            policies,
            answer: Some(report.answer),
        };
        Ok((tuned, [report.skipped.lines(), report.warnings].concat()))
    }
}

impl Tuned {
    fn marked(&self, words: String) -> String {
        self.provenance.iter().cloned().chain([words]).collect::<Vec<_>>().join("; ")
    }

    pub fn table(&self) -> Table {
        let caption = self.marked(format!("chosen on {}, reported on {}", self.chosen_on, self.reported_on));
        let minus = format!("minus {}", self.baseline);
        let over = format!("over {}", self.baseline);
        let columns = if self.policies.iter().any(|policy| policy.ratio.is_some()) { 5 } else { 4 };
        let header = ["policy", "best setting", self.metric, &minus, &over];
        let mut table = Table::new(&format!("{} ({caption})", self.name), header.into_iter().take(columns));
        for policy in &self.policies {
            let searched = policy.settings.parameters().into_iter().filter(|(setting, _)| SEARCHED.contains(setting));
            let setting =
                searched.map(|(name, value)| format!("{name} {value}")).reduce(|all, next| all + ", " + &next);
            let is_unjudged = policy.trials.iter().all(|trial| trial.value.is_nan());
            let setting = if is_unjudged { Some("none: the log cannot judge them".into()) } else { setting };
            let names = [policy.label.clone(), setting.unwrap_or_else(|| "nothing to tune".into())];
            table.push(
                names
                    .into_iter()
                    .chain([policy.held_out, policy.difference, policy.ratio].map(stats::cell))
                    .take(columns),
            );
        }
        table
    }

    /// Comparisons that the held-out data leave open.
    pub fn warnings(&self) -> Vec<String> {
        let open =
            self.policies.iter().filter(|policy| policy.difference.is_some_and(|difference| difference.contains(0.0)));
        open.map(|policy| format!("{}: the data cannot tell {} apart from {}", self.name, policy.label, self.baseline))
            .collect()
    }

    /// How the value moves with one setting while the others stay at their best.
    fn sensitivity(
        &self,
        x_label: &str,
        log_x: bool,
        get: fn(&PolicySpec) -> f64,
        copy: fn(&mut PolicySpec, &PolicySpec),
    ) -> Option<Chart> {
        let slice = |policy: &TunedPolicy| {
            let is_on_slice = |trial: &&Trial| {
                let mut moved = policy.settings;
                copy(&mut moved, &trial.settings);
                moved == trial.settings && trial.value.is_finite()
            };
            let mut points: Vec<Point> =
                policy.trials.iter().filter(is_on_slice).map(|t| Point::exact(get(&t.settings), t.value)).collect();
            points.sort_by(|a, b| a.x.total_cmp(&b.x));
            points
        };
        let slices: Vec<Vec<Point>> = self.policies.iter().map(slice).collect();
        let places = || slices.iter().filter(|points| points.len() > 1).flatten().map(|point| point.x);
        let ends = [places().reduce(f64::min)?, places().reduce(f64::max)?];
        let line = |(policy, points): (&TunedPolicy, &Vec<Point>)| {
            // A policy without this setting is a level line.
            let points =
                if let [only] = points[..] { ends.map(|x| Point { x, ..only }).to_vec() } else { points.clone() };
            Line::new(&policy.label, policy.policy.name(), points)
        };
        let caption = self.marked(format!("on {}; other settings at their best", self.chosen_on));
        let chart = Chart::new(&self.name, &caption, x_label, self.metric, self.policies.iter().zip(&slices).map(line));
        let log_y =
            self.metric == Metric::ActualRegret.words() && slices.iter().flatten().all(|point| point.y.value > 0.0);
        Some(chart.logarithmic(log_x && ends[0] > 0.0, log_y))
    }

    pub fn charts(&self) -> Vec<Chart> {
        let has_epsilon = self.policies.iter().any(|policy| policy.policy.has(Setting::Epsilon));
        let exploration =
            |s: &PolicySpec| if s.policy.has(Setting::Epsilon) { s.epsilon } else { s.alpha.unwrap_or_default() };
        let charts = [
            self.sensitivity(if has_epsilon { "α, or ε" } else { "α" }, true, exploration, |to, from| {
                (to.alpha, to.epsilon) = (from.alpha, from.epsilon)
            }),
            self.sensitivity("ridge weight", true, |s| s.ridge, |to, from| to.ridge = from.ridge),
            self.sensitivity(
                "low share + high share",
                false,
                |s| s.low_share + s.high_share,
                |to, from| {
                    to.low_share = from.low_share;
                    to.high_share = from.high_share;
                },
            ),
        ];
        charts.into_iter().flatten().collect()
    }
}
