//! The status page. It has no script, and loads nothing.

use bandit_core::words::{Interval, grouped, number, percent};
use bandit_page::{Page, Table};
use maud::{Markup, html};

use super::{Figures, Status, verdict};
use crate::clock;
use crate::learn::Period;

const REFRESH_SECONDS: u32 = 5;

fn time(milliseconds: i64) -> String {
    jiff::Timestamp::from_millisecond(milliseconds).unwrap_or_default().strftime("%d %b %H:%M:%S").to_string()
}

fn estimate(interval: Option<Interval>) -> String {
    interval.map_or("cannot tell".into(), |interval| interval.to_string())
}

/// One bar for each period. The labels are HTML, so that they keep their size on a phone.
fn chart(title: &str, periods: &[Period], value: impl Fn(&Period) -> f64) -> Markup {
    let low = periods.iter().map(&value).fold(0.0, f64::min);
    let high = periods.iter().map(&value).fold(0.0, f64::max);
    let y = |value: f64| 100.0 * (high - value) / (high - low).max(f64::MIN_POSITIVE);
    html! {
        figure {
            figcaption { (title) }
            div.plot {
                div.y { span { (number(high)) } span { (number(low)) } }
                svg role="img" aria-label=(title) viewBox={ "0 0 " (periods.len()) " 100" } preserveAspectRatio="none" {
                    @for (place, period) in periods.iter().enumerate() {
                        @let value = value(period);
                        rect x={ (place) ".1" } y=(format!("{:.2}", y(value.max(0.0)))) width="0.8"
                            height=(format!("{:.2}", (y(value) - y(0.0)).abs())) {
                            title { (time(period.start)) ": " (number(value)) }
                        }
                    }
                }
                @if let Some((first, last)) = periods.first().zip(periods.last()) {
                    div.x { span { (time(first.start)) } span { (time(last.start)) " UTC" } }
                }
            }
        }
    }
}

fn tiles(page: &mut Page, status: &Status) {
    let mut tiles = vec![
        ("decisions", grouped(status.decisions as u64)),
        ("in the last minute", grouped(status.last_minute.max(0) as u64)),
        ("learnt", grouped(status.learnt)),
        ("pending", grouped(status.pending as u64)),
        ("rewards", grouped(status.rewards)),
        ("late rewards", grouped(status.late)),
    ];
    tiles.extend((status.set_aside > 0).then(|| ("set aside", grouped(status.set_aside))));
    page.tiles(&tiles);
}

fn health(page: &mut Page, status: &Status) {
    page.heading("Health");
    if status.warnings.is_empty() {
        page.paragraph("Nothing needs your attention.");
    } else {
        page.list(&status.warnings);
    }
    status.notes.iter().for_each(|note| page.note(note));
    let mut table = Table::new("Stretches with no rewards, which are set aside", ["From", "To", "Decisions"]);
    for silence in &status.silences {
        table.push([silence.start.clone(), silence.end.clone(), grouped(silence.decisions)]);
    }
    if !table.is_empty() {
        page.table(&table);
    }
}

fn figures(page: &mut Page, status: &Status) {
    let mut table = Table::new("For each decision", ["Figure", "Last day", "Whole life"]);
    let mut row = |name: &str, cell: fn(&Figures) -> String| {
        table.push([name.into(), cell(&status.last_day.figures), cell(&status.life)])
    };
    if status.life.with_baseline > 0 {
        row("The model less your baseline", |figures| estimate(figures.gain_over_baseline));
    }
    row("Reward", |figures| estimate(figures.reward));
    row("Reward less a uniform choice's", |figures| estimate(figures.gain_over_uniform));
    if status.life.spend.is_some() {
        let name = status.budget.map_or("Spend".into(), |budget| format!("Spend, of a budget of {}", number(budget)));
        row(&name, |figures| figures.spend.map_or("–".into(), number));
    }
    row("Share that got a reward", |figures| figures.join_rate.map_or("–".into(), percent));
    page.heading("Results");
    page.table(&table);
    page.note("Intervals are at 95%, and hold however often you look. The last day's start moves each hour, so it can err anew each day.");
}

fn charts(page: &mut Page, status: &Status) {
    let seconds = status.period_seconds.max(1);
    page.heading("Over time");
    page.markup(html! {
        div.charts {
            (chart("Mean reward of a decision", &status.periods, |period| period.reward / period.decisions as f64))
            (chart("Decisions per second", &status.periods, |period| period.decisions as f64 / seconds as f64))
        }
    });
    page.note(&format!("Each bar is {seconds} s of learnt decisions. Periods with no traffic are left out."));
}

fn arms(page: &mut Page, status: &Status) {
    let mut table = Table::new("The arms that were chosen most", ["Arm", "Share of choices", "Value"]);
    for arm in &status.arms {
        table.push([arm.arm.clone(), percent(arm.share), estimate(arm.value)]);
    }
    let others = match status.known_arms - status.arms.len() {
        0 => String::new(),
        others => format!(" {} more arms are not listed.", grouped(others as u64)),
    };
    page.heading("Arms");
    page.table(&table);
    page.note(&format!("An arm's value is the reward that it would earn if everyone got it.{others}"));
}

fn settings(page: &mut Page, status: &Status) {
    page.heading("Settings");
    page.paragraph(&format!(
        "The policy is {}, with a floor of {}. A decision waits {} s for its reward.",
        status.policy, status.floor, status.reward_wait_seconds
    ));
    let mut table = Table::new("The latest changes", ["Time", "Flag", "From", "To"]);
    for change in &status.changes {
        let [from, to] = [&change.from, &change.to].map(|value| value.as_deref().unwrap_or("the default"));
        table.push([&clock::written(change.time), &change.flag, from, to]);
    }
    if !table.is_empty() {
        page.table(&table);
    }
}

pub fn render(status: &Status) -> String {
    let mut page =
        Page::new(if status.simulated { "Decision server (with simulated traffic)" } else { "Decision server" });
    page.refresh(REFRESH_SECONDS);
    page.style(include_str!("page.css"));
    page.lead(&verdict::lead(status));
    tiles(&mut page, status);
    health(&mut page, status);
    if status.learnt > 0 {
        figures(&mut page, status);
        charts(&mut page, status);
        arms(&mut page, status);
    }
    settings(&mut page, status);
    page.markup(html! {
        p.note {
            "See also the " a href="v1/status" { "status as JSON" } ", the " a href="metrics" { "metrics" }
            " and the " a href="openapi.json" { "API" } "."
        }
    });
    page.finish()
}
