//! Dates and times as people write them, as seconds that sort in time order.

use jiff::civil::Date;
use jiff::fmt::temporal::Pieces;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// A moment read with the day first and with the month first. The two agree unless it is ambiguous.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Moment {
    pub day_first: Option<f64>,
    pub month_first: Option<f64>,
    /// The seconds that its clock was ahead of UTC, if it says so.
    pub offset: Option<f64>,
}

fn position_of_name(names: &[&str], word: &str) -> Option<usize> {
    let matches = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    names.iter().position(matches).filter(|_| word.len() >= 3)
}

fn digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<i16> {
    (lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit())).then(|| text.parse().ok())?
}

pub(super) fn day_in_seconds(year: &str, month: &str, day: &str) -> Option<f64> {
    let short_year = digits(year, 2..=2).map(|year| year + if year < 70 { 2000 } else { 1900 });
    let year = digits(year, 4..=4).or(short_year)?;
    let month = digits(month, 1..=2).or(position_of_name(&MONTHS, month).map(|index| index as i16 + 1))?;
    let day = ["st", "nd", "rd", "th"].iter().find_map(|suffix| day.strip_suffix(suffix)).unwrap_or(day);
    let date = Date::new(year, month as i8, digits(day, 1..=2)? as i8).ok()?;
    Some(date.duration_since(Date::constant(1970, 1, 1)).as_secs_f64())
}

/// Seconds since midnight UTC for a time such as `13:05`, `1:05:59.5 PM` or `13:05:00+02:00`.
pub(crate) fn parse_time(text: &str) -> Option<f64> {
    time_and_offset(text).map(|(time, _)| time)
}

fn time_and_offset(text: &str) -> Option<(f64, Option<f64>)> {
    let end = text.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(text.len());
    let mut parts = text[..end].splitn(3, ':');
    let mut hour = digits(parts.next()?, 1..=2)?;
    let minute = digits(parts.next()?, 2..=2)?;
    let second: f64 =
        parts.next().map_or(Some(0.0), |second| second.parse().or_else(|_| second.replace(',', ".").parse()).ok())?;
    let suffix = text[end..].trim().to_ascii_uppercase();
    let mut zone = suffix.as_str();
    for (half, hours) in [("AM", 0), ("PM", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            hour = hour % 12 + hours;
            zone = rest.trim();
        }
    }
    let is_zoned = !zone.is_empty();
    // Go and Java put the zone's name after its offset.
    let zone = zone
        .split_once([' ', '['])
        .filter(|(offset, _)| offset.starts_with(['+', '-', 'Z']))
        .map_or(zone, |(offset, _)| offset);
    let zone = zone.trim_start_matches("UTC").trim_start_matches("GMT").trim_start_matches('Z').replace(':', "");
    let offset_minutes = match zone.strip_prefix(['+', '-']) {
        Some(offset) => {
            let offset = digits(offset, 4..=4).or(digits(offset, 1..=2).map(|hours| hours * 100))?;
            (offset / 100 * 60 + offset % 100) * if zone.starts_with('-') { -1 } else { 1 }
        }
        None if zone.is_empty() => 0,
        None => return None,
    };
    (hour <= 24 && minute < 60 && second < 61.0).then(|| {
        (
            f64::from(hour * 60 + minute - offset_minutes) * 60.0 + second,
            is_zoned.then_some(f64::from(offset_minutes) * 60.0),
        )
    })
}

/// A number such as 20240131, 2024013113, 202401311305 or 20240131130559, from this century or the last.
pub(super) fn of_digits(number: f64) -> Option<f64> {
    let padding =
        [1e6, 1e4, 1e2, 1.0, 1e-3].into_iter().find(|padding| (19e12..21e12).contains(&(number * padding)))?;
    let all = (number * padding) as i64;
    let fraction = (number * padding).fract();
    let pair = |place: u32| (all / 100i64.pow(place) % 100) as i8;
    let date = Date::new((all / 100i64.pow(5)) as i16, pair(4), pair(3))
        .ok()
        .filter(|_| padding <= 1.0 || number.fract() == 0.0)?;
    let time = jiff::civil::Time::new(pair(2), pair(1), pair(0), 0).ok()?;
    Some(date.to_datetime(time).duration_since(Date::constant(1970, 1, 1).into()).as_secs_f64() + fraction)
}

/// The usual form of `20240302_201919`, of a web server's `[02/Mar/2024:20:19:19 +0000]` and of `Sat Mar 2 20:19:19 2024`.
fn respelt(cell: &str) -> Option<String> {
    let is_digits = |range: std::ops::Range<usize>| {
        cell.get(range).is_some_and(|part| part.bytes().all(|byte| byte.is_ascii_digit()))
    };
    match cell.as_bytes() {
        [b'[', .., b']'] => Some(cell[1..cell.len() - 1].into()),
        [_, _, b'/', _, _, _, b'/', _, _, _, _, b':', ..] => Some(cell.replacen(':', " ", 1)),
        [_, _, _, _, _, _, _, _, b' ' | b'_' | b'-', ..] if is_digits(0..8) && is_digits(9..13) => {
            let colon = if is_digits(13..15) { ":" } else { "" };
            Some(format!(
                "{}-{}-{} {}:{}{colon}{}",
                &cell[..4],
                &cell[4..6],
                &cell[6..8],
                &cell[9..11],
                &cell[11..13],
                &cell[13..]
            ))
        }
        [b'A'..=b'Z', .., b' ', b'1' | b'2', _, _, _] if cell.contains(':') => {
            match cell.split_whitespace().collect::<Vec<_>>()[..] {
                [_, month, day, time, ref zone @ .., year] if time.contains(':') => {
                    Some(format!("{day} {month} {year} {time} {}", zone.concat()))
                }
                _ => None,
            }
        }
        _ => None,
    }
}

/// A date or a time of ISO 8601, such as `2024-03-02`, `2024-03-02 20:19:19+01:00` or `20240302T201919Z`.
fn iso(cell: &str) -> Option<Moment> {
    // Digits alone are a number, and most other text need not be tried.
    let ([_, _, _, _, b'-', ..] | [_, _, _, _, _, _, _, _, b'T', ..]) = cell.as_bytes() else { return None };
    let pieces = Pieces::parse(cell).ok()?;
    let offset = pieces.to_numeric_offset().map(|offset| f64::from(offset.seconds()));
    let clock = pieces.date().to_datetime(pieces.time().unwrap_or_default());
    let seconds = clock.duration_since(Date::constant(1970, 1, 1).into()).as_secs_f64() - offset.unwrap_or(0.0);
    Some(Moment { day_first: Some(seconds), month_first: Some(seconds), offset })
}

/// Reads a date, with or without a time.
pub(crate) fn parse(cell: &str) -> Option<Moment> {
    if !(6..=80).contains(&cell.len()) {
        return None;
    }
    if let Some(moment) = iso(cell) {
        return Some(moment);
    }
    if let Some(usual) = respelt(cell) {
        return parse(&usual);
    }
    let (date, (time, offset)) = match cell.split_once(':') {
        Some((before, _)) => {
            let date = before.trim_end_matches(|c: char| c.is_ascii_digit());
            (date.strip_suffix('T').unwrap_or(date), time_and_offset(&cell[date.len()..])?)
        }
        None => (cell, (0.0, None)),
    };
    let words = date.split(['-', '/', '.', ' ', ',']);
    let words: Vec<&str> = words.filter(|w| !w.is_empty() && position_of_name(&WEEKDAYS, w).is_none()).collect();
    let is_month_name = |word: &str| position_of_name(&MONTHS, word).is_some();
    let both = |seconds| (seconds, seconds);
    let (day_first, month_first) = match words[..] {
        [month, year] if is_month_name(month) => both(day_in_seconds(year, month, "1")),
        [year, month] if year.len() == 4 && date.contains(['-', '/']) => both(day_in_seconds(year, month, "1")),
        [month, day, year] if is_month_name(month) => both(day_in_seconds(year, month, day)),
        [day, month, year] if is_month_name(month) && digits(day, 4..=4).is_none() => {
            both(day_in_seconds(year, month, day))
        }
        _ if !date.contains(['-', '/', '.']) && !words.iter().any(|word| is_month_name(word)) => return None,
        [year, month, day] if year.len() == 4 => both(day_in_seconds(year, month, day)),
        // Nobody writes the month first with dots.
        [day, month, year] if date.contains('.') => both(day_in_seconds(year, month, day)),
        [a, b, year] => (day_in_seconds(year, b, a), day_in_seconds(year, a, b)),
        _ => return None,
    };
    day_first.or(month_first)?;
    Some(Moment { day_first: day_first.map(|day| day + time), month_first: month_first.map(|day| day + time), offset })
}

pub(crate) fn is_date_or_time(cell: &str) -> bool {
    parse(cell).is_some() || parse_time(cell).is_some()
}

/// A moment for a message.
pub(crate) fn spelt(seconds: f64) -> String {
    let moment = jiff::Timestamp::from_second(seconds as i64).ok().filter(|_| seconds.abs() > 1e7);
    moment.map_or_else(|| seconds.to_string(), |moment| moment.strftime("%F %T").to_string())
}
