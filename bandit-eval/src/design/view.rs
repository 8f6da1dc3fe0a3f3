//! A log as its design has it: with groups and propensities, and without the events that are left out.

use std::ops::{ControlFlow, Range};
use std::sync::atomic::{AtomicBool, Ordering};

use bandit_core::encoder_parts::text::mixed;
use bandit_envs::{Error, Event, Log, LogFile, Outcome, Seed, Shape, Skipped, scan_from_start};

use super::Design;
use super::shares::Shares;
use super::unit::Grouping;
use crate::profile::Windows;

type Visitor<'a> = &'a mut dyn FnMut(&Event<'_>) -> ControlFlow<()>;

/// Its scans end in an error once `stop` is set.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    file: &'a LogFile,
    design: &'a Design,
    stop: &'a AtomicBool,
}

impl<'a> View<'a> {
    pub(super) fn new(file: &'a LogFile, design: &'a Design, stop: &'a AtomicBool) -> Self {
        Self { file, design, stop }
    }

    /// The arms that are left out with their events.
    pub fn strays(&self) -> &'a Windows {
        &self.design.strays
    }

    /// How much more all arms pay in the stratum of one of its events than in the whole log.
    #[inline]
    pub fn level(&self, event: &Event<'_>) -> f64 {
        let shares = self.design.shares.as_ref().filter(|shares| shares.are_moving());
        shares.map_or(0.0, |shares| shares.level(shares.key.stratum(event.number(), event, self.file.columns())))
    }

    fn keeps_every_event(&self) -> bool {
        self.design.strays.is_empty() && !self.design.shares_in_use().is_some_and(Shares::are_moving)
    }

    /// Visits the event that stands at this place in the file, unless it is left out.
    #[inline]
    fn visit(&self, number: u64, event: &Event<'_>, visit: Visitor<'_>) -> ControlFlow<()> {
        let Design { strays, grouping, .. } = self.design;
        let shares = self.design.shares_in_use();
        let Outcome::Logged { index, .. } = event.outcome() else { return visit(event) };
        if strays.contains_key(&event.round().arms()[index]) {
            return ControlFlow::Continue(());
        }
        if grouping.is_none() && shares.is_none() {
            return visit(event);
        }
        let mut designed = event.with_number(number);
        if let Some(Grouping { column, .. }) = *grouping {
            let value = self.file.columns()[column].value_at(event);
            designed = designed.with_group(mixed(if value.is_nan() { number } else { value.to_bits() }));
        }
        let Some(shares) = shares else { return visit(&designed) };
        let stratum = shares.key.stratum(number, event, self.file.columns());
        let Some(propensity) = shares.propensity(stratum, event.round().arms(), index) else {
            return ControlFlow::Continue(());
        };
        designed.with_propensity(propensity.min(1.0)).as_ref().map_or(ControlFlow::Continue(()), visit)
    }

    /// Runs a scan of the file that starts at the event with the number `first`.
    fn scan_with(
        &self,
        first: u64,
        scan: impl FnOnce(Visitor<'_>) -> Result<Skipped, Error>,
        visit: Visitor<'_>,
    ) -> Result<Skipped, Error> {
        let is_stopped = || self.stop.load(Ordering::Relaxed);
        let mut next = first;
        let skipped = scan(&mut |event| {
            next += 1;
            if is_stopped() { ControlFlow::Break(()) } else { self.visit(next - 1, event, visit) }
        })?;
        if is_stopped() { Err(Error::Invalid("interrupted".into())) } else { Ok(skipped) }
    }
}

impl Log for View<'_> {
    fn shape(&self) -> Shape {
        let mut shape = self.file.shape();
        shape.has_groups |= self.design.grouping.is_some();
        shape.events = shape.events.filter(|_| self.keeps_every_event());
        shape
    }

    fn scan(&self, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        self.scan_with(0, |visitor| self.file.scan(seed, visitor), visit)
    }

    fn in_memory(&self) -> Option<u64> {
        // Leaving events out changes the numbers of all later ones.
        self.file.in_memory().filter(|_| self.keeps_every_event())
    }

    fn scan_range(&self, range: Range<u64>, visit: Visitor<'_>) -> Result<Skipped, Error> {
        match self.in_memory() {
            Some(_) => self.scan_with(range.start, |visitor| self.file.scan_range(range, visitor), visit),
            None => scan_from_start(self, range, visit),
        }
    }

    crate::scan::names_from!(file);
}
