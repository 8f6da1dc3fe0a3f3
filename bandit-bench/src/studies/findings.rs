//! A replay's report as tables, plots and a page.

use std::path::Path;

use bandit_envs::Log;

use crate::error::Result;
use crate::report::{self, Chart, Line, Page, Point, Table, grouped, number, stats};
use crate::{Estimates, PolicyReport, Report};
use bandit_eval::input::Input;

pub(crate) struct Findings<'a> {
    pub input: &'a Input,
    pub baseline: usize,
    pub report: &'a Report,
}

fn sum(value: f64) -> String {
    if (1.0..1e12).contains(&value.abs()) { ((value * 1e3).round() / 1e3).to_string() } else { number(value) }
}

impl Findings<'_> {
    fn marked(&self, title: &str) -> String {
        let marks = self
            .input
            .provenance
            .into_iter()
            .chain((self.report.propensities == "estimated").then_some("estimated propensities"));
        marks.fold(title.into(), |title, mark| format!("{title} ({mark})"))
    }

    fn unit(&self) -> &'static str {
        if self.input.shape().positions.is_some() { "slate" } else { "event" }
    }

    fn tables(&self) -> Vec<Table> {
        let policies = &self.report.policies;
        let header = [
            "policy",
            "events",
            "matches",
            "live rounds",
            "reward",
            "actual reward",
            "effective sample size",
            "unsupported",
        ];
        let mut sums = Table::new(&self.marked("Sums over matched events"), header);
        let header = ["policy", "replay", "ips", "snips", "dr"];
        let mut values = Table::new(&self.marked(&format!("Actual reward per {} [95% interval]", self.unit())), header);
        let mut differences = Table::new(&format!("Paired difference from {}", policies[self.baseline].policy), header);
        // Plain replay is biased unless the log is uniform, so it is not shown beside the others.
        let is_uniform = ["uniform", "none needed"].contains(&self.report.propensities);
        let row = |name: &str, e: Estimates| {
            [name.to_owned()]
                .into_iter()
                .chain([e.replay.filter(|_| is_uniform), e.ips, e.snips, e.dr].map(stats::cell))
        };
        for policy in policies {
            values.push(row(&policy.policy, policy.estimates));
            policy.difference.into_iter().for_each(|difference| differences.push(row(&policy.policy, difference)));
            let counts = [policy.events, policy.matches, policy.live_rounds].map(|count| count.to_string());
            let rest = [
                sum(policy.reward),
                sum(policy.actual_reward),
                format!("{:.0}", policy.effective_sample_size),
                format!("{:.0}%", 100.0 * policy.unsupported),
            ];
            sums.push([policy.policy.clone()].into_iter().chain(counts).chain(rest));
        }
        if let Some(single) = &self.report.best_single_arm {
            values.push(row(&format!("always {}", single.arm), single.estimates));
            single
                .difference
                .into_iter()
                .for_each(|difference| differences.push(row(&format!("always {}", single.arm), difference)));
        }
        if let Some(own) = self.report.logging_policy {
            values.push(
                ["the logging policy".into()]
                    .into_iter()
                    .chain([is_uniform.then_some(own), Some(own), Some(own), Some(own)].map(stats::cell)),
            );
        }
        [sums, values, differences].into_iter().filter(|table| table.rows.len() > 1).collect()
    }

    /// How much of each policy's gain comes from using the load.
    fn load_sentences(&self) -> Vec<String> {
        let baseline = &self.report.policies[self.baseline].policy;
        let sentence = |policy: &PolicyReport| {
            let (name, gain) = (&policy.policy, policy.gain_from_load?);
            let whole = policy
                .difference
                .and_then(|difference| difference.dr)
                .filter(|whole| whole.low.is_some_and(|low| low > 0.0));
            let share = match whole {
                _ if gain.contains(0.0) => ", which may be nothing".into(),
                Some(whole) if gain.value > 0.0 => {
                    format!(", which is {:.0}% of its lead over {baseline}", 100.0 * gain.value / whole.value)
                }
                _ => String::new(),
            };
            Some(format!("In this run, heeding the load earns {name} {gain} per event more than ignoring it{share}."))
        };
        self.report.policies.iter().filter_map(sentence).collect()
    }

    pub fn answer(&self) -> String {
        self.marked("Answer") + ": " + &self.report.answer.text
    }

    pub fn text(&self) -> String {
        let load = self
            .load_sentences()
            .into_iter()
            .map(|sentence| report::printable(&sentence) + "\n")
            .reduce(|all, next| all + &next);
        self.tables().iter().map(Table::to_string).chain(load).map(|block| block + "\n").collect()
    }

    fn caption(&self, words: &str) -> String {
        self.input.provenance.into_iter().chain([words]).collect::<Vec<_>>().join("; ")
    }

    fn sums_chart(&self) -> Chart {
        let line = |policy: &PolicyReport| {
            let curve = [(0, 0.0)].iter().chain(&policy.curve);
            Line::new(
                &policy.policy,
                &policy.policy,
                curve.map(|&(events, reward)| Point::exact(events as f64, reward)),
            )
        };
        Chart::new(
            &self.input.name,
            &self.caption("summed over matched events"),
            "event",
            "actual reward",
            self.report.policies.iter().map(line),
        )
    }

    fn exploration_chart(&self) -> Option<Chart> {
        let line = |policy: &PolicyReport| {
            Line::new(
                &policy.policy,
                &policy.policy,
                policy.exploration.iter().map(|&(load, share)| Point::new(load, share)),
            )
        };
        let lines: Vec<Line> =
            self.report.policies.iter().filter(|policy| policy.exploration.len() > 1).map(line).collect();
        let caption = self.caption("choices that passed over a better mean");
        (!lines.is_empty())
            .then(|| Chart::new("Exploration against load", &caption, "load", "share of decisions", lines))
    }

    pub fn warnings(&self) -> Vec<String> {
        [self.input.warnings.clone(), self.report.skipped.lines(), self.report.warnings.clone()].concat()
    }

    /// Writes `replay.html`, `.svg`, `.png` and `.csv`.
    pub fn write(&self, folder: &Path) -> Result<()> {
        report::write_figure(folder, "replay", "Replay", &[self.sums_chart()])?;
        let (mut page, warnings) =
            (Page::new(&self.marked(&format!("Replay of {}", self.input.name))), self.warnings());
        page.lead(&self.report.answer.text);
        if !warnings.is_empty() {
            page.paragraph(&format!(
                "Read the {} below before you act on this.",
                if warnings.len() == 1 { "doubt".into() } else { format!("{} doubts", warnings.len()) }
            ));
        }
        page.heading("Does using the load pay?");
        match self.load_sentences() {
            sentences if !sentences.is_empty() => page.list(&sentences),
            _ if self.input.loads.quantile(0.0)? == self.input.loads.quantile(1.0)? => {
                page.paragraph("The load is constant here, so there is nothing to use. Give one with --load, --trace or --traffic.");
            }
            _ => page.paragraph("No policy that heeds the load has an estimate here. Such are ada-linucb and auto."),
        }
        page.heading("Estimates");
        let values = self.report.policies.iter().map(|policy| (policy.policy.as_str(), policy.estimates.dr));
        let single = self.report.best_single_arm.as_ref().map(|own| (format!("always {}", own.arm), own.estimates.dr));
        let values = values.chain(single.as_ref().map(|(name, value)| (name.as_str(), *value)));
        let values: Vec<_> =
            values.chain(self.report.logging_policy.map(|own| ("the logging policy", Some(own)))).collect();
        page.bars(&self.marked(&format!("Actual reward per {}: dr, with 95% intervals", self.unit())), &values);
        let has_fair_sums =
            ["uniform", "none needed"].contains(&self.report.propensities) && self.report.answer.leader.is_some();
        page.charts(
            &self.exploration_chart().into_iter().chain(has_fair_sums.then(|| self.sums_chart())).collect::<Vec<_>>(),
        )?;
        page.folded("All figures", self.tables());
        page.heading("How the log was read");
        let size = format!(
            "{} events, with {} features in each context; propensities: {}",
            grouped(self.report.events),
            self.input.shape().dim,
            self.report.propensities
        );
        page.list(&[&[size][..], &self.input.description].concat());
        page.heading("Doubts");
        if warnings.is_empty() {
            page.paragraph("The checks of the log found nothing amiss.")
        } else {
            page.list(&warnings)
        }
        page.write(&folder.join("replay.html"))
    }
}
