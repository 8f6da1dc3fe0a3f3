//! The status page. It has no script, and loads nothing.

use super::status::Status;
use crate::statistics::{Interval, Period};

fn escaped(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

/// Three significant digits, or all that come before the point.
fn number(value: f64) -> String {
    let decimals = if value == 0.0 { 0.0 } else { (2.0 - value.abs().log10().floor()).clamp(0.0, 8.0) };
    format!("{value:.*}", decimals as usize).replace('-', "−")
}

fn count(value: impl ToString) -> String {
    let digits = value.to_string();
    digits.as_bytes().rchunks(3).rev().map(String::from_utf8_lossy).collect::<Vec<_>>().join(",")
}

fn ranged(interval: Interval) -> String {
    format!("{} ({} to {})", number(interval.value), number(interval.low), number(interval.high))
}

fn time(milliseconds: i64) -> String {
    jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default().strftime("%d %b %H:%M:%S").to_string()
}

/// One bar for each period. The labels are HTML, so that they keep their size on a phone.
fn chart(title: &str, periods: &[Period], value: impl Fn(&Period) -> f64) -> String {
    let (Some(first), Some(last)) = (periods.first(), periods.last()) else { return String::new() };
    let (low, high) =
        periods.iter().map(&value).fold((0.0f64, 0.0f64), |(low, high), own| (low.min(own), high.max(own)));
    let y = |own: f64| 100.0 * (high - own) / (high - low).max(f64::MIN_POSITIVE);
    let bar = |(at, period): (usize, &Period)| {
        let (own, start) = (value(period), time(period.start));
        let (top, height) = (y(own.max(0.0)), (y(own) - y(0.0)).abs());
        format!(
            r#"<rect x="{at}.1" y="{top:.2}" width="0.8" height="{height:.2}"><title>{start}: {}</title></rect>"#,
            number(own)
        )
    };
    format!(
        r#"<figure><figcaption>{title}</figcaption><div class="plot"><div class="y"><span>{}</span><span>{}</span></div>
<svg role="img" aria-label="{title}" viewBox="0 0 {} 100" preserveAspectRatio="none">{}</svg>
<div class="x"><span>{}</span><span>{} UTC</span></div></div></figure>"#,
        number(high),
        number(low),
        periods.len(),
        periods.iter().enumerate().map(bar).collect::<String>(),
        time(first.start),
        time(last.start),
    )
}

fn summary(status: &Status) -> String {
    let Some((reward, gain)) = status.reward.zip(status.gain_over_uniform) else {
        return match (status.decisions, status.learnt, status.reward) {
            (0, ..) => "No decision has been made yet. Send one to <code>POST /v1/decide</code>.".into(),
            (_, 0, _) => format!(
                "No decision has been learnt yet. Each first waits {} seconds for its reward.",
                status.reward_wait_seconds
            ),
            (.., Some(reward)) => {
                format!("A decision earns {}. The log cannot tell what a uniform choice would earn.", ranged(reward))
            }
            _ => "There are too few rewards so far to say what the policy earns.".into(),
        };
    };
    let verdict = match (gain.low > 0.0, gain.high < 0.0) {
        (true, _) => "so it does better than chance",
        (_, true) => "so it does worse than chance",
        _ => "which may still be chance",
    };
    format!(
        "A decision earns {} on average. Its gain over a uniform choice is {}, {verdict}.",
        number(reward.value),
        ranged(gain)
    )
}

fn arms(status: &Status) -> String {
    if status.arms.is_empty() {
        return String::new();
    }
    let row = |own: &super::status::ArmStatus| {
        let (share, value) = (100.0 * own.share, own.value.map_or("too few to tell".into(), ranged));
        format!(
            r#"<tr><td>{}</td><td>{share:.1}%<i style="width:{share:.1}%"></i></td><td>{value}</td></tr>"#,
            escaped(&own.arm)
        )
    };
    let others = match status.known_arms - status.arms.len() {
        0 => String::new(),
        others => format!(" {} arms that were chosen less often are not listed.", count(others)),
    };
    format!(
        "<h2>Arms</h2><table><thead><tr><th>Arm</th><th>Share of choices</th><th>Value</th></tr></thead><tbody>{}</tbody></table>
<p class=\"note\">An arm's value is the reward that it would earn if everyone got it. Intervals are at 95%.{others}</p>",
        status.arms.iter().map(row).collect::<String>()
    )
}

pub fn render(status: &Status) -> String {
    let tiles = [
        ("decisions", count(status.decisions)),
        ("in the last minute", count(status.last_minute)),
        ("learnt", count(status.learnt)),
        ("pending", count(status.pending)),
        ("rewards", count(status.rewards)),
        (
            "of learnt decisions got a reward",
            status.join_rate.map_or("–".into(), |rate| format!("{:.1}%", 100.0 * rate)),
        ),
        ("late rewards", count(status.late)),
    ];
    let tiles: String = tiles.iter().map(|(name, value)| format!("<div><b>{value}</b>{name}</div>")).collect();
    let health = match &status.warnings[..] {
        [] => "<p>Nothing needs your attention.</p>".into(),
        warnings => {
            format!("<ul>{}</ul>", warnings.iter().map(|own| format!("<li>{}</li>", escaped(own))).collect::<String>())
        }
    };
    let seconds = status.period_seconds.max(1);
    let charts = chart("Mean reward of a decision", &status.periods, |own| own.reward / own.decisions as f64)
        + &chart("Decisions per second", &status.periods, |own| own.decisions as f64 / seconds as f64);
    let charts = match charts.is_empty() {
        true => charts,
        false => format!(
            r#"<h2>Over time</h2><div class="charts">{charts}</div>
<p class="note">Each bar is {seconds} s of learnt decisions. Periods with no traffic are left out.</p>"#
        ),
    };
    format!(
        r#"<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="refresh" content="5"><link rel="icon" href="data:,"><title>Decision server</title><style>{}</style></head>
<body><h1>Decision server{}</h1>
<p class="lead">{}</p>
<div class="tiles">{tiles}</div>
<h2>Health</h2>{health}
{charts}
{}
<p class="note">The policy is {}, with a floor of {}. A decision waits {} s for its reward.
See also the <a href="v1/status">status as JSON</a>, the <a href="metrics">metrics</a> and the <a href="openapi.json">API</a>.</p>
</body></html>
"#,
        include_str!("page.css"),
        if status.simulated { " (with simulated traffic)" } else { "" },
        summary(status),
        arms(status),
        status.policy,
        status.floor,
        status.reward_wait_seconds,
    )
}
