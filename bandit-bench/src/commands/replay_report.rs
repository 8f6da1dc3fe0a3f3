//! A replay's report as tables, plots and a page.

use bandit_core::words::{grouped, number, percent, printable};
use bandit_envs::Log;
use bandit_eval::error::Result;
use bandit_eval::input::Input;
use bandit_eval::stats::cell;
use bandit_eval::{Estimates, PolicyReport, Report};

use crate::report::{Chart, Line, Page, Point, Table};

const ESTIMATES_HEADER: [&str; 5] = ["policy", "replay", "ips", "snips", "dr"];
const LOGGING_POLICY: &str = "the logging policy";

pub(super) struct Presentation<'a> {
    pub input: &'a Input,
    pub report: &'a Report,
    pub baseline: usize,
}

/// A sum of rewards. It is often a count, so it keeps more digits than an estimate does.
fn sum(value: f64) -> String {
    if (1.0..1e12).contains(&value.abs()) { ((value * 1e3).round() / 1e3).to_string() } else { number(value) }
}

impl Presentation<'_> {
    fn marked(&self, title: &str) -> String {
        let estimated = (self.report.propensities == "estimated").then_some("estimated propensities");
        let marks = self.input.provenance.into_iter().chain(estimated);
        marks.fold(title.into(), |title, mark| format!("{title} ({mark})"))
    }

    fn unit(&self) -> &'static str {
        if self.input.shape().positions.is_some() { "slate" } else { "event" }
    }

    /// Plain replay, and the sums over matches, are biased unless the log is uniform.
    fn is_uniform(&self) -> bool {
        ["uniform", "none needed"].contains(&self.report.propensities)
    }

    fn sums(&self) -> Table {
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
        let mut table = Table::new(&self.marked("Sums over matched events"), header);
        for policy in &self.report.policies {
            table.push([
                policy.policy.clone(),
                policy.events.to_string(),
                policy.matches.to_string(),
                policy.live_rounds.to_string(),
                sum(policy.reward),
                sum(policy.actual_reward),
                format!("{:.0}", policy.effective_sample_size),
                percent(policy.unsupported),
            ]);
        }
        table
    }

    /// The policies and then the best single arm, each with its estimates and their differences from the baseline's.
    fn contestants(&self) -> impl Iterator<Item = (String, Estimates, Option<Estimates>)> {
        let policies = self.report.policies.iter();
        let single_arm = self.report.best_single_arm.iter();
        let policies = policies.map(|policy| (policy.policy.clone(), policy.estimates, policy.difference));
        policies.chain(single_arm.map(|single| (format!("always {}", single.arm), single.estimates, single.difference)))
    }

    fn tables(&self) -> Vec<Table> {
        let title = self.marked(&format!("Actual reward per {} [95% interval]", self.unit()));
        let mut values = Table::new(&title, ESTIMATES_HEADER);
        let title = format!("Paired difference from {}", self.report.policies[self.baseline].policy);
        let mut differences = Table::new(&title, ESTIMATES_HEADER);
        let row = |name: &str, [replay, ips, snips, dr]: [_; 4]| {
            [name.to_owned(), cell(Option::filter(replay, |_| self.is_uniform())), cell(ips), cell(snips), cell(dr)]
        };
        let all_four = |estimates: Estimates| [estimates.replay, estimates.ips, estimates.snips, estimates.dr];
        for (name, estimates, difference) in self.contestants() {
            values.push(row(&name, all_four(estimates)));
            if let Some(difference) = difference {
                differences.push(row(&name, all_four(difference)));
            }
        }
        if let Some(earned) = self.report.logging_policy {
            values.push(row(LOGGING_POLICY, [Some(earned); 4]));
        }
        [self.sums(), values, differences].into_iter().filter(|table| !table.is_empty()).collect()
    }

    /// How much of a policy's gain comes from using the load.
    fn load_sentence(&self, policy: &PolicyReport) -> Option<String> {
        let gain = policy.gain_from_load?;
        let lead = policy.difference.and_then(|difference| difference.dr).filter(|lead| lead.is_above(0.0));
        let remark = match lead {
            _ if gain.contains(0.0) => ", which may be nothing".into(),
            Some(lead) if gain.value > 0.0 => {
                let baseline = &self.report.policies[self.baseline].policy;
                format!(", which is {} of its lead over {baseline}", percent(gain.value / lead.value))
            }
            _ => String::new(),
        };
        let name = &policy.policy;
        Some(format!("In this run, heeding the load earns {name} {gain} per event more than ignoring it{remark}."))
    }

    fn load_sentences(&self) -> Vec<String> {
        self.report.policies.iter().filter_map(|policy| self.load_sentence(policy)).collect()
    }

    pub fn answer(&self) -> String {
        self.marked("Answer") + ": " + &self.report.answer.text
    }

    pub fn text(&self) -> String {
        let mut blocks: Vec<String> = self.tables().iter().map(Table::to_string).collect();
        blocks.push(self.load_sentences().iter().map(|sentence| printable(sentence) + "\n").collect());
        blocks.into_iter().filter(|block| !block.is_empty()).map(|block| block + "\n").collect()
    }

    fn caption(&self, words: &str) -> String {
        self.input.provenance.map_or(words.into(), |mark| format!("{mark}; {words}"))
    }

    pub fn sums_chart(&self) -> Chart {
        let lines = self.report.policies.iter().map(|policy| {
            let curve = [(0, 0.0)].iter().chain(&policy.curve);
            let points = curve.map(|&(events, reward)| Point::exact(events as f64, reward));
            Line::new(&policy.policy, &policy.policy, points)
        });
        Chart::new(&self.input.name, &self.caption("summed over matched events"), "event", "actual reward", lines)
    }

    fn exploration_chart(&self) -> Option<Chart> {
        let lines = self.report.policies.iter().filter(|policy| policy.exploration.len() > 1).map(|policy| {
            let points = policy.exploration.iter().map(|&(load, share)| Point::new(load, share));
            Line::new(&policy.policy, &policy.policy, points)
        });
        let caption = self.caption("choices that passed over a better mean");
        let chart = Chart::new("Exploration against load", &caption, "load", "share of decisions", lines);
        (!chart.lines.is_empty()).then_some(chart)
    }

    fn add_load(&self, page: &mut Page) -> Result<()> {
        page.heading("Does using the load pay?");
        let sentences = self.load_sentences();
        if !sentences.is_empty() {
            page.list(&sentences);
        } else if self.input.loads.quantile(0.0)? == self.input.loads.quantile(1.0)? {
            page.paragraph(
                "The load is constant here, so there is nothing to use. Give one as a column, a trace or the traffic.",
            );
        } else {
            page.paragraph("No policy that heeds the load has an estimate here. Such are ada-linucb and auto.");
        }
        Ok(())
    }

    fn add_estimates(&self, page: &mut Page) -> Result<()> {
        page.heading("Estimates");
        let mut values: Vec<_> = self.contestants().map(|(name, estimates, _)| (name, estimates.dr)).collect();
        values.extend(self.report.logging_policy.map(|earned| (LOGGING_POLICY.into(), Some(earned))));
        page.bars(&self.marked(&format!("Actual reward per {}: dr, with 95% intervals", self.unit())), &values);
        let mut charts = Vec::from_iter(self.exploration_chart());
        if self.is_uniform() && self.report.answer.leader.is_some() {
            charts.push(self.sums_chart());
        }
        page.charts(&charts)?;
        page.folded("All figures", self.tables());
        Ok(())
    }

    pub fn page(&self) -> Result<Page> {
        let mut page = Page::new(&self.marked(&format!("Replay of {}", self.input.name)));
        page.lead(&self.report.answer.text);
        match self.input.warnings.len() {
            0 => {}
            1 => page.paragraph("Read the doubt below before you act on this."),
            count => page.paragraph(&format!("Read the {count} doubts below before you act on this.")),
        }
        self.add_load(&mut page)?;
        self.add_estimates(&mut page)?;
        page.heading("How the log was read");
        let size = format!(
            "{} events, with {} features in each context; propensities: {}",
            grouped(self.report.events),
            self.input.shape().dim,
            self.report.propensities
        );
        page.list(&[&[size][..], &self.input.description].concat());
        page.heading("Doubts");
        if self.input.warnings.is_empty() {
            page.paragraph("The checks of the log found nothing amiss.");
        } else {
            page.list(&self.input.warnings);
        }
        Ok(page)
    }
}
