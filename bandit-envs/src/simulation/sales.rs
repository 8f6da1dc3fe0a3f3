//! A simulated series of a shop's daily sales.

use std::io::{self, Write};

use jiff::ToSpan;
use jiff::civil::{Date, Weekday, date};
use rand::RngExt;
use rand_distr::StandardNormal;

use crate::{Error, Purpose, Seed, Trace};

fn daily_sales(days: usize, seed: u64) -> Result<Vec<(Date, f64)>, Error> {
    bandit_core::Error::check("the number of days", days as f64, 7.0..=1e6, "from 7 to 1000000")?;
    let mut rng = Seed::new(seed, 0).stream(Purpose::Load);
    let sales = date(2020, 1, 6).series(1.day()).take(days).enumerate().map(|(index, day)| {
        let closed = day.weekday() == Weekday::Sunday || rng.random::<f64>() < 0.03;
        let promotion = if index % 14 < 5 { 1.25 } else { 1.0 };
        let advent = if day.month() == 12 && day.day() < 24 { 1.0 + 0.03 * f64::from(day.day()) } else { 1.0 };
        let luck = (0.12 * rng.sample::<f64, _>(StandardNormal)).exp();
        (day, if closed { 0.0 } else { (4000.0 * promotion * advent * luck).round() })
    });
    Ok(sales.collect())
}

/// A simulated sales trace, scaled to a maximum of 1: closed on Sundays and some other days, a
/// promotion every other week, and a peak in December.
pub fn simulated_sales(days: usize, seed: u64) -> Result<Trace, Error> {
    let mut trace = Trace::normalised(daily_sales(days, seed)?.into_iter().map(|(_, sales)| sales).collect())?;
    trace.simulated = true;
    Ok(trace)
}

/// Writes the series of [`simulated_sales`] as CSV, with the columns `date` and `simulated_sales`.
pub fn write_simulated_sales(days: usize, seed: u64, out: &mut dyn Write) -> io::Result<()> {
    let series = daily_sales(days, seed).map_err(io::Error::other)?;
    writeln!(out, "date,simulated_sales")?;
    series.iter().try_for_each(|(day, sales)| writeln!(out, "{day},{sales}"))
}
