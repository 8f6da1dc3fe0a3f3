//! What an experiment measured, and its forms: table, chart, CSV, JSON and page.

use std::fmt;
use std::path::Path;

use bandit_eval::error::Result;
use bandit_eval::stats::{self, Interval};
use bandit_page::Table;
use bandit_policies::PolicySpec;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::chart::{Chart, Line, Point};
use super::csv::{exact, write_csv};
use super::draw::write_plots;
use super::files::write_json;
use super::page::Page;

/// The version of every JSON result.
pub(crate) const RESULTS_VERSION: u32 = 1;
/// A chart shows at most this many policies, the best ones.
const MOST_LINES: usize = 12;

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Metric {
    ActualRegret,
    ActualReward,
}

impl Metric {
    pub fn words(self) -> &'static str {
        if self == Self::ActualRegret { "actual regret" } else { "actual reward" }
    }

    /// A value turned so that lower is better.
    pub fn loss(self, value: f64) -> f64 {
        if self == Self::ActualRegret { value } else { -value }
    }
}

/// One policy's cumulative metric in every run.
#[derive(Debug, Clone)]
pub(crate) struct Series {
    pub label: String,
    /// `None` for a user's own policy.
    pub settings: Option<PolicySpec>,
    pub curves: Vec<Vec<f64>>,
}

impl Series {
    pub fn policy(&self) -> String {
        self.settings.map_or_else(|| self.label.clone(), |settings| settings.policy.to_string())
    }

    pub fn totals(&self) -> Vec<f64> {
        self.curves.iter().map(|curve| curve.last().copied().unwrap_or_default()).collect()
    }

    pub fn mean(&self) -> f64 {
        stats::mean(&self.totals())
    }

    fn band(&self) -> Vec<Interval> {
        let critical = stats::critical_value(self.curves.len() as u64);
        let at = |point: usize| {
            let values: Vec<f64> = self.curves.iter().map(|curve| curve[point]).collect();
            Interval::around(stats::mean(&values), critical * stats::standard_error(&values))
        };
        (0..self.curves[0].len()).map(at).collect()
    }
}

/// The policy that the others are compared with: the first LinUCB, or else the first of all.
pub(crate) fn baseline<S: AsRef<str>>(names: impl IntoIterator<Item = S>) -> usize {
    names.into_iter().position(|name| name.as_ref() == "linucb").unwrap_or(0)
}

/// The settings that a policy uses, in one line.
pub(crate) fn describe(spec: &PolicySpec) -> String {
    spec.parameters().iter().map(|(key, value)| format!("{key} {value}")).collect::<Vec<_>>().join(", ")
}

/// A scenario, as results show it.
#[derive(Debug, Clone)]
pub(crate) struct Described {
    pub json: Value,
    /// Rows for a table of parameters.
    pub rows: Vec<[String; 2]>,
}

/// Several policies in one scenario.
#[derive(Debug, Clone)]
pub(crate) struct Panel {
    pub title: String,
    pub scenario: Option<Described>,
    pub metric: Metric,
    /// Says what is simulated, if anything is.
    pub provenance: Option<String>,
    pub notes: Vec<String>,
    /// Where the curves' points stand.
    pub slots: Vec<u64>,
    pub series: Vec<Series>,
}

impl Panel {
    pub fn runs(&self) -> usize {
        self.series[0].curves.len()
    }

    pub fn horizon(&self) -> u64 {
        self.slots.last().copied().unwrap_or_default()
    }

    pub fn find(&self, label: &str) -> Option<&Series> {
        self.series.iter().find(|series| series.label == label)
    }

    pub fn baseline(&self) -> &Series {
        &self.series[baseline(self.series.iter().map(Series::policy))]
    }

    /// The ratio of two means. A log replayed once has no runs to pair, so there the stretches
    /// between the curve's points are paired instead.
    pub fn ratio(&self, top: &Series, bottom: &Series) -> Option<Interval> {
        let samples = |series: &Series| match &series.curves[..] {
            [curve] if self.metric == Metric::ActualReward => {
                curve.iter().zip([0.0].iter().chain(curve)).map(|(now, before)| now - before).collect()
            }
            _ => series.totals(),
        };
        Interval::of_ratio(&samples(top), &samples(bottom))
    }

    /// What a reader must know about the numbers, in a few words.
    pub fn caption(&self) -> String {
        let runs = if self.runs() == 1 { "1 run".into() } else { format!("{} runs, 95% intervals", self.runs()) };
        self.provenance.iter().cloned().chain([runs]).collect::<Vec<_>>().join("; ")
    }

    pub fn chart(&self) -> Chart {
        let mut shown: Vec<usize> = (0..self.series.len()).collect();
        shown.sort_by(|&a, &b| {
            self.metric.loss(self.series[a].mean()).total_cmp(&self.metric.loss(self.series[b].mean()))
        });
        shown.truncate(MOST_LINES);
        shown.sort_unstable();
        let mut caption = self.caption();
        if shown.len() < self.series.len() {
            caption += &format!("; the best {} of {}", shown.len(), self.series.len());
        }
        let line = |series: &Series| {
            let points = self.slots.iter().zip(series.band()).map(|(&slot, y)| Point::new(slot as f64, y));
            Line::new(&series.label, &series.policy(), [Point::exact(0.0, 0.0)].into_iter().chain(points))
        };
        let x_label = if self.metric == Metric::ActualRegret { "slot" } else { "event" };
        Chart::new(
            &self.title,
            &caption,
            x_label,
            self.metric.words(),
            shown.iter().map(|&index| line(&self.series[index])),
        )
    }

    pub fn table(&self) -> Table {
        let baseline = self.baseline();
        let title = format!("{} ({}; at {})", self.title, self.caption(), self.horizon());
        let mut table = Table::new(&title, ["policy", self.metric.words(), &format!("over {}", baseline.label)]);
        for series in &self.series {
            let ratio = self.ratio(series, baseline).filter(|_| !std::ptr::eq(series, baseline));
            table.push([series.label.clone(), Interval::of_mean(&series.totals()).to_string(), stats::cell(ratio)]);
        }
        table
    }

    fn summary(&self) -> Value {
        let baseline = self.baseline();
        let policy = |series: &Series| {
            json!({
                "label": series.label,
                "policy": series.policy(),
                "settings": series.settings,
                "total": Interval::of_mean(&series.totals()),
                "difference": Interval::of_difference(&series.totals(), &baseline.totals()),
                "ratio": self.ratio(series, baseline),
            })
        };
        json!({
            "name": self.title,
            "scenario": self.scenario.as_ref().map(|scenario| &scenario.json),
            "metric": self.metric,
            "provenance": self.provenance,
            "notes": self.notes,
            "runs": self.runs(),
            "horizon": self.horizon(),
            "baseline": baseline.label,
            "policies": self.series.iter().map(policy).collect::<Vec<_>>(),
        })
    }
}

/// The outcome of an experiment. It displays as a table.
#[derive(Debug, Clone)]
pub struct Results {
    pub(crate) name: String,
    pub(crate) title: String,
    pub(crate) seed: u64,
    pub(crate) panels: Vec<Panel>,
}

impl Results {
    /// A policy's total in each run. Runs are paired across policies.
    pub fn totals(&self, policy: &str) -> Option<Vec<f64>> {
        self.panels.iter().find_map(|panel| panel.find(policy)).map(Series::totals)
    }

    /// The mean of those totals.
    pub fn interval(&self, policy: &str) -> Option<Interval> {
        self.totals(policy).map(|totals| Interval::of_mean(&totals))
    }

    /// Writes the plot as SVG and PNG, the curves as CSV, `report.html` and `summary.json`.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<()> {
        let folder = folder.as_ref();
        self.write_figure(folder)?;
        let mut page = Page::new(&self.title);
        self.panels.iter().for_each(|panel| page.table(&panel.table()));
        page.heading("Plots");
        page.charts(&self.charts())?;
        self.notes().iter().for_each(|note| page.paragraph(note));
        Self::add_settings(&mut page, self.seed, std::slice::from_ref(self));
        page.write(&folder.join("report.html"))?;
        write_json(&folder.join("summary.json"), &self.summary())
    }

    /// The closing section: all that is needed to make the page again.
    pub(crate) fn add_settings(page: &mut Page, seed: u64, experiments: &[Self]) {
        page.heading("Seeds, parameters and version");
        page.paragraph(&format!(
            "bandit-bench {}, seed {seed}. Each run has its own ChaCha8 stream for the instance, the contexts, the \
             load, the noise and the policy. All policies of a run meet the same draws.",
            env!("CARGO_PKG_VERSION")
        ));
        for results in experiments {
            let tables = results.panels.iter().map(|panel| {
                let mut table = Table::new(&panel.title, ["part", "parameters"]);
                table.push(["size".into(), format!("{} runs of {} slots", panel.runs(), panel.horizon())]);
                panel.scenario.iter().flat_map(|scenario| scenario.rows.clone()).for_each(|row| table.push(row));
                for series in &panel.series {
                    series.settings.iter().for_each(|settings| table.push([series.label.clone(), describe(settings)]));
                }
                table
            });
            page.folded(&results.title, tables);
        }
    }

    pub(crate) fn charts(&self) -> Vec<Chart> {
        self.panels.iter().map(Panel::chart).collect()
    }

    pub(crate) fn notes(&self) -> Vec<String> {
        let mut notes: Vec<String> = Vec::new();
        for note in self.panels.iter().flat_map(|panel| &panel.notes) {
            if !notes.contains(note) {
                notes.push(note.clone());
            }
        }
        notes
    }

    pub(crate) fn summary(&self) -> Value {
        let scenarios: Vec<Value> = self.panels.iter().map(Panel::summary).collect();
        json!({ "version": RESULTS_VERSION, "name": self.name, "seed": self.seed, "scenarios": scenarios })
    }

    /// Writes `NAME.svg`, `NAME.png` and `NAME.csv`.
    pub(crate) fn write_figure(&self, folder: &Path) -> Result<()> {
        // These have a column in every file. Any other number gets one if some policy has it.
        let mut parameters =
            vec!["alpha", "epsilon", "ridge", "low_share", "high_share", "low", "high", "half_life", "tolerance"];
        let specs = self.panels.iter().flat_map(|panel| &panel.series).filter_map(|series| series.settings);
        for (setting, _) in specs.flat_map(|spec| spec.parameters()) {
            if setting.range().is_some() && !parameters.contains(&setting.name()) {
                parameters.push(setting.name());
            }
        }
        let columns = ["scenario", "provenance", "metric", "label", "policy", "slot", "mean", "mean_low", "mean_high"];
        let mut table = Table::new("", columns.into_iter().chain(parameters.iter().copied()));
        for panel in &self.panels {
            for series in &panel.series {
                let settings = series.settings.map(|settings| settings.parameters()).unwrap_or_default();
                let setting = |&name: &&str| {
                    settings
                        .iter()
                        .find(|(key, _)| key.name() == name)
                        .map(|(_, value)| value.clone())
                        .unwrap_or_default()
                };
                let provenance = panel.provenance.clone().unwrap_or_default();
                let names = [
                    panel.title.clone(),
                    provenance,
                    panel.metric.words().into(),
                    series.label.clone(),
                    series.policy(),
                ];
                for (slot, y) in panel.slots.iter().zip(series.band()) {
                    let numbers = [slot.to_string(), y.value.to_string(), exact(y.low), exact(y.high)];
                    table.push(names.iter().cloned().chain(numbers).chain(parameters.iter().map(setting)));
                }
            }
        }
        write_csv(&folder.join(format!("{}.csv", self.name)), &table)?;
        write_plots(folder, &self.name, &self.title, &self.charts())
    }
}

impl fmt::Display for Results {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.panels.iter().try_for_each(|panel| writeln!(f, "{}", panel.table()))
    }
}
