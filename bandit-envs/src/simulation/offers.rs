//! A simulated shop that shows each visitor one of three offers. The tutorial and the server's example use it.

use std::io::{self, Write};

use rand::RngExt;

use crate::{Purpose, Seed};

/// One simulated visit. The trial suits the free plan, the coupon the young, and free shipping the rest.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Visitor {
    /// In years.
    pub age: u32,
    /// `free` or `paid`.
    pub plan: &'static str,
    /// `phone` or `desktop`.
    pub device: &'static str,
    /// Earlier visits. They raise every offer's rate alike, so they do not matter to the choice.
    pub visits: u32,
    luck: f64,
}

impl Visitor {
    /// The arms.
    pub const OFFERS: [&str; 3] = ["coupon", "shipping", "trial"];

    /// Visitors without end.
    pub fn stream(seed: u64) -> impl Iterator<Item = Self> {
        let mut rng = Seed::new(seed, 0).stream(Purpose::Contexts);
        std::iter::repeat_with(move || Self {
            age: rng.random_range(18..=70),
            plan: if rng.random_bool(0.6) { "free" } else { "paid" },
            device: if rng.random_bool(0.5) { "phone" } else { "desktop" },
            visits: rng.random_range(0..10),
            luck: rng.random(),
        })
    }

    /// The true chance of a click on this offer.
    pub fn rate(&self, offer: &str) -> f64 {
        let rate = match offer {
            "coupon" => 0.24 - 0.004 * f64::from(self.age - 18),
            "shipping" => 0.15,
            "trial" => 0.02 + 0.16 * f64::from(self.plan == "free") + 0.04 * f64::from(self.device == "desktop"),
            _ => 0.0,
        };
        rate + 0.005 * f64::from(self.visits)
    }

    /// Whether this visitor clicks on it.
    pub fn clicks(&self, offer: &str) -> bool {
        self.luck < self.rate(offer)
    }

    /// Writes an experiment as CSV, in which each visitor got an offer at random.
    pub fn write_log(events: u64, seed: u64, out: &mut dyn Write) -> io::Result<()> {
        let mut rng = Seed::new(seed, 0).stream(Purpose::Policy);
        writeln!(out, "simulated_visit,age,plan,device,visits,offer,click")?;
        (1..=events).zip(Self::stream(seed)).try_for_each(|(number, visitor)| {
            let offer = Self::OFFERS[rng.random_range(0..Self::OFFERS.len())];
            let click = u8::from(visitor.clicks(offer));
            writeln!(
                out,
                "{number},{},{},{},{},{offer},{click}",
                visitor.age, visitor.plan, visitor.device, visitor.visits
            )
        })
    }
}
