//! What the guards of an `auto` policy did to a log, in words, with what to do about it.

use bandit_policies::{Bandit, Health};

/// One warning for each guard that has acted since the policy's health was `before`.
pub fn warnings(policy: &Bandit, before: Option<Health>) -> Vec<String> {
    let (Some(now), before, name) = (policy.health(), before.unwrap_or_default(), policy.name()) else {
        return Vec::new();
    };
    let mut warnings = Vec::new();
    let mut say = |count: fn(&Health) -> u64, noun: &str, (deed, rest): (&str, &str)| {
        let count = count(&now).saturating_sub(count(&before));
        let plural = if count == 1 { "" } else { "s" };
        warnings.extend((count > 0).then(|| format!("{name} {deed} {count} {noun}{plural} {rest}")));
    };
    say(
        |health| health.stray_rewards,
        "reward",
        (
            "held back",
            "far beyond all others; such rewards are learnt once a few more have come. If they are wrong, correct the log; \
         if they are real, start afresh with --outlier-filter off",
        ),
    );
    say(
        |health| health.stray_features,
        "record",
        (
            "gave little weight to",
            "with a feature far beyond all others. Once a few have come, later ones count in full, so the log may have more. If they are \
         wrong, correct the log; to give all their full weight, start afresh with --outlier-filter off",
        ),
    );
    say(
        |health| health.stuck_rewards,
        "reward",
        (
            "passed over",
            "stuck at one value, as in an outage. If they are real, start afresh with --outage-detector off",
        ),
    );
    say(
        |health| health.changes,
        "change",
        (
            "saw",
            "in what the arms pay, or in what they share, and now goes mostly by the later rewards. If the rows are not in time order, give --time or \
         --shuffle; to count all rewards alike, start afresh with --drift-detector off",
        ),
    );
    warnings
}
