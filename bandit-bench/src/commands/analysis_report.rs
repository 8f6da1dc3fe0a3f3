//! An analysis as tables and a page.

use bandit_core::words::{grouped, listed, number, percent, printable};
use bandit_eval::error::Result;
use bandit_eval::input::Input;
use bandit_eval::stats::cell;
use bandit_eval::{Analysis, ArmValue, Branch, BudgetPoint, Interval, OutcomeValue};

use crate::report::{Chart, Line, Page, Point, Table};

/// So many arms and features are shown; the JSON has all.
const MOST_ROWS: usize = 30;

pub(crate) struct Presentation<'a> {
    pub input: &'a Input,
    pub analysis: &'a Analysis,
}

impl Presentation<'_> {
    pub fn marked(&self, title: &str) -> String {
        self.input.provenance.map_or(title.into(), |mark| format!("{title} ({mark})"))
    }

    fn is_slate(&self) -> bool {
        !self.analysis.best_slate.is_empty()
    }

    fn metric(&self) -> String {
        self.input.metric(self.input.file.reward_name().unwrap_or("reward"))
    }

    fn has_estimates(&self) -> bool {
        self.analysis.arms.iter().any(|arm| arm.value.is_some())
    }

    fn arms_title(&self) -> String {
        let count = self.analysis.arms.len();
        self.marked(&format!(
            "Mean {} {}{}{}{}",
            self.metric(),
            if self.is_slate() { "in the first position" } else { "per event" },
            if self.has_estimates() { ", with 95% intervals" } else { ", as logged" },
            if self.analysis.minimise { "; lower is better" } else { "" },
            if count > MOST_ROWS { format!("; {MOST_ROWS} of {count} arms") } else { String::new() }
        ))
    }

    /// Each way to choose, with its value and its gain over the first.
    fn choices(&self) -> Vec<(String, Option<Interval>, Option<Interval>)> {
        let Analysis { best_single_arm, personalised, rule, logging_policy, baseline, .. } = self.analysis;
        let single = if self.is_slate() { "the best fixed slate" } else { "the best single arm" };
        let mut choices = vec![
            (single.into(), *best_single_arm, None),
            (format!("the model ({})", personalised.policy), personalised.value, personalised.gain),
        ];
        if self.analysis.answer.personalise && self.analysis.budget.is_none() {
            choices.push(("the rule".into(), rule.value, rule.gain));
        }
        choices.extend(
            logging_policy
                .iter()
                .chain(baseline)
                .map(|fixed| (format!("the {}", fixed.policy), fixed.value, fixed.gain)),
        );
        choices
    }

    fn choices_title(&self) -> String {
        let unit = if self.is_slate() { "slate" } else { "event" };
        let limit = if self.analysis.budget.is_some() { " and with no budget" } else { "" };
        self.marked(&format!("Mean {} per {unit} on held-out events{limit}, with 95% intervals", self.metric()))
    }

    fn choices_table(&self) -> Table {
        let mut table = Table::new(&self.choices_title(), ["choice", "value", "gain over the first"]);
        self.choices().into_iter().for_each(|(name, value, gain)| table.push([name, cell(value), cell(gain)]));
        table
    }

    /// A table of arms. A column that would be empty is left out.
    fn table_of(&self, title: &str, arms: &[ArmValue]) -> Table {
        type Cell<'c> = &'c dyn Fn(&ArmValue) -> Option<String>;
        let control = &self.analysis.control;
        let unless_control = |arm: &ArmValue, cell: String| if arm.arm == *control { "control".into() } else { cell };
        let mut columns: Vec<(&str, Cell<'_>)> = Vec::new();
        let difference = |arm: &ArmValue| arm.difference.map(|difference| unless_control(arm, difference.to_string()));
        let lift = |arm: &ArmValue| arm.lift.filter(|_| arm.arm != *control).map(|lift| lift.in_percent());
        columns.push((self.input.file.arm_column().unwrap_or("arm"), &|arm| Some(arm.arm.clone())));
        columns.push(("events", &|arm| Some(grouped(arm.events))));
        columns.push(("plain mean", &|arm| arm.mean.map(|mean| to_match(mean, arm.value))));
        columns.push(("value", &|arm| arm.value.map(|value| value.to_string())));
        columns.push(("difference", &difference));
        columns.push(("lift", &lift));
        columns.push(("value if confounded", &|arm| arm.if_confounded.map(|value| value.to_string())));
        columns.retain(|(_, cell)| arms.iter().any(|arm| cell(arm).is_some()));
        let mut table = Table::new(title, columns.iter().map(|(name, _)| *name));
        for arm in arms.iter().take(MOST_ROWS) {
            table.push(columns.iter().map(|(_, cell)| cell(arm).unwrap_or_else(|| "–".into())));
        }
        table
    }

    fn arms(&self) -> Table {
        self.table_of(&self.arms_title(), &self.analysis.arms)
    }

    fn outcome(&self, outcome: &OutcomeValue) -> Table {
        self.table_of(&self.marked(&format!("Mean {} per event, with 95% intervals", outcome.column)), &outcome.arms)
    }

    fn rule(&self) -> Table {
        let title = match &self.analysis.budget {
            Some(_) => "Roughly who gets what within the budget".to_owned(),
            None => "The rule".into(),
        };
        let choice = if self.is_slate() { "put before the best fixed slate" } else { "choose" };
        let effect = format!("best other arm, less {}", self.analysis.control);
        let mut table = Table::new(&title, ["if", choice, "share of events", &effect]);
        for branch in &self.analysis.rule.branches {
            let effect = self.effect(branch).map_or("–".into(), |(arm, effect)| format!("{arm}: {effect}"));
            table.push([conditions(branch), branch.arm.clone(), percent(branch.share), effect]);
        }
        table
    }

    /// The effect of a segment's arm or, if that is the control, of the best other.
    fn effect<'b>(&self, branch: &'b Branch) -> Option<(&'b String, &'b Interval)> {
        let merit = |effect: &Interval| if self.analysis.minimise { -effect.value } else { effect.value };
        let best = || branch.effects.iter().max_by(|a, b| merit(a.1).total_cmp(&merit(b.1)));
        branch.effects.get_key_value(&branch.arm).or_else(best)
    }

    fn budget_title(&self) -> String {
        let spends: Vec<String> =
            self.analysis.spends.iter().map(|(arm, spend)| format!("{arm} {}", number(*spend))).collect();
        let control = &self.analysis.control;
        self.marked(&format!(
            "Improvement in {} per event over giving everyone {control}; the spends are {}",
            self.metric(),
            listed(&spends)
        ))
    }

    /// Every `step`-th point of the curve, and the budget's own.
    fn budget(&self, step: usize) -> Table {
        let mut table = Table::new(&self.budget_title(), ["budget", "spent by the model", "spent at random"]);
        let limit = self.analysis.budget.as_ref().map(|budget| budget.limit);
        for (at, point) in self.analysis.budget_curve.iter().enumerate() {
            if at % step == 0 || Some(point.spend) == limit {
                table.push([number(point.spend), cell(point.gain), cell(point.random)]);
            }
        }
        table
    }

    fn budget_chart(&self) -> Chart {
        let line = |name: &str, gain: fn(&BudgetPoint) -> Option<Interval>| {
            let points =
                self.analysis.budget_curve.iter().filter_map(|point| Some(Point::new(point.spend, gain(point)?)));
            Line::new(name, name, points)
        };
        let lines = [line("spent by the model", |point| point.gain), line("spent at random", |point| point.random)];
        let caption = format!("over giving everyone {}, with 95% intervals", self.analysis.control);
        Chart::new(
            &self.marked("What each budget gains"),
            &caption,
            "budget per event",
            &format!("gain in {}", self.metric()),
            lines,
        )
    }

    /// The arms' values as a curve, if they are ranges of an amount.
    fn dose_chart(&self) -> Option<Chart> {
        let value = |name: &str| self.analysis.arms.iter().find(|arm| arm.arm == name)?.value;
        let ranges = self.input.file.arm_ranges().iter();
        let points: Vec<Point> =
            ranges.filter_map(|range| Some(Point::new(range.median, value(&range.name)?))).collect();
        let amount = self.input.file.arm_column().filter(|_| points.len() > 1)?;
        let metric = self.metric();
        let title = self.marked(&format!("{metric} by {amount}"));
        Some(Chart::new(
            &title,
            "each range at its median, with 95% intervals",
            amount,
            &metric,
            [Line::new(&metric, &metric, points)],
        ))
    }

    fn features(&self) -> impl Iterator<Item = (&str, f64)> {
        let features = self.analysis.features.iter().filter(|feature| feature.importance > 0.0);
        features.take(MOST_ROWS).map(|feature| (feature.feature.as_str(), feature.importance))
    }

    fn features_title(&self) -> String {
        let doubt = if self.analysis.answer.personalise { "" } else { "; with no gain shown, this may be noise" };
        format!("What the model expects to lose if a column is shuffled{doubt}")
    }

    fn positions(&self) -> Option<String> {
        let weights: Vec<String> = self.analysis.position_weights.iter().map(|weight| number(*weight)).collect();
        self.is_slate().then(|| format!("The positions' weights are {}.", weights.join(", ")))
    }

    pub fn text(&self) -> String {
        let mut tables = vec![self.arms()];
        tables.extend(self.analysis.outcomes.iter().map(|outcome| self.outcome(outcome)));
        if self.analysis.best_arm.is_some() {
            let mut features = Table::new(&self.features_title(), ["column", "importance"]);
            self.features().take(10).for_each(|(name, importance)| features.push([name.into(), number(importance)]));
            let more = [self.choices_table(), self.budget(4), self.rule(), features];
            tables.extend(more.into_iter().filter(|table| table.rows.len() > 1));
        }
        let positions = self.positions().map(|sentence| printable(&sentence) + "\n");
        tables.iter().map(Table::to_string).chain(positions).map(|block| block + "\n").collect()
    }

    fn arms_section(&self, page: &mut Page) -> Result<()> {
        let Analysis { arms, control, outcomes, .. } = self.analysis;
        page.heading("Which arm is best?");
        let shown = || arms.iter().take(MOST_ROWS);
        if self.has_estimates() {
            page.bars(&self.arms_title(), &shown().map(|arm| (&arm.arm, arm.value)).collect::<Vec<_>>());
        }
        let differences: Vec<_> = shown()
            .filter(|arm| arm.arm != *control && arm.difference.is_some())
            .map(|arm| (&arm.arm, arm.difference))
            .collect();
        if !differences.is_empty() {
            page.bars_about_zero(
                &format!("Difference from the control, {control}; a bar that crosses 0 may be chance"),
                &differences,
            );
        }
        self.dose_chart().map(|chart| page.charts(&[chart])).transpose()?;
        page.table(&self.arms());
        self.positions().inspect(|sentence| page.paragraph(sentence));
        if !outcomes.is_empty() {
            page.heading("What else moves?");
            outcomes.iter().for_each(|outcome| page.table(&self.outcome(outcome)));
        }
        Ok(())
    }

    fn choices_section(&self, page: &mut Page) {
        let choices = self.choices();
        page.heading("Does personalising pay?");
        page.paragraph("Each fifth of the log is scored with an arm, a model and a rule that were chosen on the other four fifths.");
        page.bars(&self.choices_title(), &choices.iter().map(|(name, value, _)| (name, *value)).collect::<Vec<_>>());
        let gains: Vec<_> = choices[1..].iter().map(|(name, _, gain)| (name, *gain)).collect();
        page.bars_about_zero(&format!("Gain over {}; a bar that crosses 0 may be chance", choices[0].0), &gains);
        let served = match &self.analysis.budget {
            Some(_) => "the model at the budget's price",
            None => &choices[usize::from(self.analysis.answer.personalise)].0,
        };
        page.paragraph(&format!("The model that is saved is {served}."));
    }

    fn rule_section(&self, page: &mut Page) {
        let branches = &self.analysis.rule.branches;
        if !branches.is_empty() {
            page.heading("Who should get what?");
            page.table(&self.rule());
        }
        if branches.len() > 1 {
            let bar = |branch| {
                self.effect(branch).map(|(arm, effect)| (format!("{arm}, if {}", conditions(branch)), Some(*effect)))
            };
            let title = format!("Difference from {} by segment", self.analysis.control);
            page.bars_about_zero(&title, &branches.iter().filter_map(bar).collect::<Vec<_>>());
            page.note("The segments were picked on these same events, which flatters a small difference.");
        }
        if self.features().next().is_some() {
            page.heading("Which features matter for the choice?");
            page.amounts(&self.features_title(), &self.features().collect::<Vec<_>>());
        }
    }

    pub fn page(&self) -> Result<Page> {
        let analysis = self.analysis;
        let mut page = Page::new(&self.marked(&format!("Analysis of {}", self.input.name)));
        page.lead(&analysis.answer.text);
        self.arms_section(&mut page)?;
        if analysis.best_arm.is_some() {
            if analysis.budget_curve.len() > 1 {
                page.heading("What does a budget buy?");
                page.charts(&[self.budget_chart()])?;
                page.folded("The curve's figures", [self.budget(1)]);
            }
            self.choices_section(&mut page);
            self.rule_section(&mut page);
        }
        if let Some(gain) = analysis.gain_from_load {
            page.heading("Does using the load pay?");
            let title = "Gain per event of auto in a replay, over the same policy blind to the load";
            page.bars_about_zero(title, &[("heeding the load", Some(gain))]);
        }
        page.heading("How the log was read");
        let size = format!("{} events; propensities: {}", grouped(analysis.events), analysis.propensities);
        page.list(&[&[size][..], &self.input.description].concat());
        page.heading("Warnings");
        match &analysis.warnings[..] {
            [] => page.paragraph("The checks of the log found nothing amiss."),
            warnings => page.list(warnings),
        }
        Ok(page)
    }
}

fn conditions(branch: &Branch) -> String {
    if branch.conditions.is_empty() { "always".into() } else { branch.conditions.join(" and ") }
}

/// A mean with as many decimals as the value beside it.
fn to_match(mean: f64, value: Option<Interval>) -> String {
    let written = value.map(|value| value.to_string()).filter(|written| !written.contains('e'));
    let decimals = written.and_then(|written| Some(written.split(' ').next()?.split_once('.')?.1.len()));
    decimals.map_or_else(|| number(mean), |decimals| format!("{mean:.decimals$}"))
}
