//! How the four headline ratios move with the settings that the paper leaves out.

use bandit_envs::Rewards;

use super::claims::{HEADLINES, Headline};
use crate::Results;
use crate::engine::experiment::{Design, EnvironmentSpec, LoadSpec, PanelDesign, Scenario};
use crate::report::results::Panel;
use crate::report::{Chart, Line, Point};

/// A scenario's noise variance, and its load's Beta shapes if it has them.
fn setting(scenario: &Scenario) -> Option<(f64, Option<(f64, f64)>)> {
    let EnvironmentSpec::Synthetic(synthetic) = &scenario.environment else { return None };
    let Rewards::Gaussian { variance } = synthetic.rewards else { return None };
    Some((variance, if let Some(LoadSpec::Beta { a, b }) = scenario.load { Some((a, b)) } else { None }))
}

pub(super) fn charts(design: &Design, results: &Results) -> Vec<Chart> {
    type Place = fn(f64, Option<(f64, f64)>) -> Option<f64>;
    let (binary, beta) = HEADLINES.split_at(2);
    let views: [(&str, &str, bool, &[Headline], Place); 4] = [
        ("Binary load, by noise", "noise variance", true, binary, |variance, beta| beta.is_none().then_some(variance)),
        ("Beta(3, 3) load, by noise", "noise variance", true, beta, |variance, beta| {
            (beta? == (3.0, 3.0)).then_some(variance)
        }),
        ("Beta(a, a) load, by its shape", "a", true, beta, |variance, beta| {
            beta.filter(|(a, b)| variance == 0.1 && a == b).map(|(a, _)| a)
        }),
        ("Beta(a, 6 − a) load, by its mean", "mean load", false, beta, |variance, beta| {
            beta.filter(|(a, b)| variance == 0.1 && a + b == 6.0).map(|(a, _)| a / 6.0)
        }),
    ];
    let chart = |(title, x_label, log_x, headlines, place): (&str, &str, bool, &[Headline], Place)| {
        let lines = headlines.iter().flat_map(|headline| {
            let point = |(planned, panel): (&PanelDesign, &Panel)| {
                let (variance, beta) = setting(&planned.scenario)?;
                Some(Point::new(
                    place(variance, beta)?,
                    panel.ratio(panel.find(headline.top)?, panel.find(headline.bottom)?)?,
                ))
            };
            let mut points: Vec<Point> = design.panels.iter().zip(&results.panels).filter_map(point).collect();
            points.sort_by(|a, b| a.x.total_cmp(&b.x));
            let level: Vec<Point> = points.iter().map(|point| Point::exact(point.x, headline.paper)).collect();
            let label = format!("{} / {}", headline.top, headline.bottom);
            [
                Line::new(&label, headline.colour, points),
                Line::new(&format!("the paper's {}", headline.paper), headline.colour, level),
            ]
        });
        Chart::new(title, &results.panels[0].caption(), x_label, "ratio of actual regret", lines)
            .logarithmic(log_x, false)
    };
    views.into_iter().map(chart).collect()
}
