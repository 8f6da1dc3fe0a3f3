//! The status in Prometheus's text format.

use std::fmt::Write;

use super::status::Status;

fn label(text: &str) -> String {
    text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n")
}

pub fn render(status: &Status) -> String {
    let mut out = String::new();
    let mut family = |name: &str, help: &str, samples: Vec<(String, f64)>| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(out, "# HELP bandit_{name} {help}\n# TYPE bandit_{name} {kind}");
        samples.iter().for_each(|(labels, value)| _ = writeln!(out, "bandit_{name}{labels} {value}"));
    };
    let gain = status.gain_over_uniform;
    for (name, help, value) in [
        ("decisions_total", "Decisions made.", Some(status.decisions as f64)),
        ("rewards_total", "Rewards that came in time.", Some(status.rewards as f64)),
        ("late_rewards_total", "Rewards that came after the wait.", Some(status.late as f64)),
        ("repeated_rewards_total", "Rewards that had come before.", Some(status.repeated as f64)),
        ("unknown_reports_total", "Reports that named no known decision.", Some(status.unknown as f64)),
        ("learnt_total", "Decisions that the model has learnt.", Some(status.learnt as f64)),
        ("pending", "Decisions that are not yet learnt.", Some(status.pending as f64)),
        ("join_rate", "The share of learnt decisions that got a reward.", status.join_rate),
        ("mean_reward", "The mean reward of a decision.", status.reward.map(|own| own.value)),
        ("gain_over_uniform", "That less the estimate for a uniform choice.", gain.map(|own| own.value)),
        ("gain_over_uniform_low", "The low end of its 95% interval.", gain.map(|own| own.low)),
        ("gain_over_uniform_high", "The high end of its 95% interval.", gain.map(|own| own.high)),
        ("warnings", "The warnings on the status page.", Some(status.warnings.len() as f64)),
        ("is_learner", "1 if this server is the one that learns.", Some(status.is_learner.into())),
        ("is_writable", "1 if the last write to the database worked.", Some(status.is_writable.into())),
        ("is_simulated", "1 if some of the traffic was simulated.", Some(status.simulated.into())),
    ] {
        family(name, help, value.map(|value| (String::new(), value)).into_iter().collect());
    }
    let arms = || status.arms.iter().map(|own| (format!("{{arm=\"{}\"}}", label(&own.arm)), own));
    family(
        "arm_chosen_total",
        "Learnt decisions that chose the arm.",
        arms().map(|(labels, own)| (labels, own.chosen as f64)).collect(),
    );
    family(
        "arm_value",
        "The arm's estimated reward.",
        arms().filter_map(|(labels, own)| Some((labels, own.value?.value))).collect(),
    );
    out
}
