//! From a table's rows to events, on all cores.

use std::ops::ControlFlow;

use bandit_core::encoder_parts::{Columns, text};
use bandit_core::{ArmId, Round};

use super::Visitor;
use super::amounts::Amounts;
use super::arm_table::History;
use super::arms::{ArmNames, listed_arms};
use super::cells::Cells;
use super::column_values::ValueReader;
use super::export::Marks;
use super::repeats::Repeats;
use super::role_columns::RoleColumns;
use super::row_reader::{RowReader, note_fault};
use super::trials::{check_trials, push_trials};
use crate::error::Causes;
use crate::event::{Extras, check_propensity, check_weight};
use crate::readers::quoted;
use crate::readers::table::{Record, Table, number};
use crate::{Decimal, Error, Event, EventBatch, Log, Missing, Outcome, Seed, Shape, SkipKind, Skipped, Target};

/// One core makes events with about so many values at a time.
const BATCH_VALUES: usize = 128 << 10;
const MOST_EVENT_VALUES: u64 = 1 << 28;
/// After a fault so many more rows are read, so that the refusal can list the faults of other columns too.
const ROWS_AFTER_A_FAULT: usize = 100_000;

pub(super) struct TableEvents {
    pub table: Table,
    pub roles: RoleColumns,
    pub encoding: Columns,
    pub cells: Cells,
    pub names: ArmNames,
    pub history: Option<History>,
    /// For the columns whose values an event keeps beside its context.
    pub value_readers: Vec<ValueReader>,
    pub repeats: Option<Repeats>,
    pub marks: Marks,
    pub load_unit: f64,
    pub shape: Shape,
}

/// The arms on offer. Neighbouring rows usually have the same.
#[derive(Default)]
struct Offer {
    /// The cell that listed them.
    cell: Option<String>,
    /// Their places among all arms, in order.
    places: Vec<usize>,
    arms: Vec<ArmId>,
}

/// The reusable parts of one event.
#[derive(Default)]
struct Buffers {
    offer: Offer,
    features: Vec<f64>,
    list: Vec<f64>,
    contexts: Vec<f64>,
    rewards: Vec<f64>,
    targets: Vec<f64>,
    outcomes: Vec<f64>,
    columns: Vec<f64>,
}

/// What became of a run of rows.
#[derive(Default)]
struct Run {
    rows: usize,
    /// Those before the first fault.
    events: EventBatch,
    /// The first fault of each column.
    faults: Vec<(usize, Error)>,
    buffers: Buffers,
}

impl TableEvents {
    /// An arm's place among all arms.
    #[inline]
    fn place_of(&self, cell: &str) -> Option<usize> {
        let places = &self.encoding.places;
        places.get(cell).or_else(|| places.get(self.names.name(cell)?))
    }

    /// Why a row is no event at all, and the column that says so.
    #[inline]
    fn reason_to_leave_out(&self, record: &Record<'_>) -> Option<(SkipKind, usize)> {
        match &self.repeats {
            Some(repeats) if repeats.origins.contains(&record.origin()) => {
                Some((SkipKind::RepeatedId, repeats.id_column))
            }
            _ => self.marks.setting_aside(record).map(|column| (SkipKind::SetAside, column)),
        }
    }

    #[inline]
    fn read_choice(&self, record: &mut Record<'_>, column: usize) -> Result<Option<usize>, Error> {
        let place = self.place_of(&record.get(column));
        if place.is_none() && self.table.dialect.missing == Missing::Refuse {
            return Err(record.missing(column, ", or drop --missing error to leave such rows out"));
        } else if place.is_none() {
            record.count(SkipKind::NoArm, column);
        }
        Ok(place)
    }

    /// The reward, which is NaN for a blank, since what that means is settled later.
    #[inline]
    fn read_reward(
        &self,
        record: &mut Record<'_>,
        reward: &Amounts,
        trials: Option<f64>,
    ) -> Result<Option<f64>, Error> {
        match (reward.read_or_nan(record)?, trials) {
            (value, _) if value.is_nan() && self.table.dialect.missing == Missing::Refuse => {
                Err(record.missing(reward.column, ", or give --missing zero or --missing skip"))
            }
            (value, _) if Some(value) == self.roles.missing_code => {
                record.count(SkipKind::CodedReward, reward.column);
                Ok(None)
            }
            (value, Some(trials)) if !value.is_nan() && (value.fract() != 0.0 || !(0.0..=trials).contains(&value)) => {
                let cure = "for a rate or a mean, give --weight in place of --trials";
                Err(record
                    .error(reward.column, format!("{value} is no count of successes among {trials} trials; {cure}")))
            }
            (value, _) => Ok(Some(value)),
        }
    }

    fn read_offer(&self, record: &Record<'_>, column: usize, offer: &mut Offer) -> Result<(), Error> {
        let cell = record.get(column);
        if offer.cell.as_deref() == Some(&cell) {
            return Ok(());
        }
        let place = |name: String| {
            self.place_of(&name).ok_or_else(|| record.error(column, format!("{} is not an arm", quoted(&name))))
        };
        let mut places: Vec<usize> =
            listed_arms(&cell, &self.table).into_iter().map(place).collect::<Result<_, _>>()?;
        if places.is_empty() {
            return Err(record.error(column, "no arm is offered"));
        }
        places.sort_unstable();
        places.dedup();
        *offer = Offer { cell: Some(cell.into_owned()), ..self.offer_of(places) };
        Ok(())
    }

    fn offer_of(&self, places: Vec<usize>) -> Offer {
        let arms = places.iter().map(|&place| ArmId(self.encoding.arms[place].1)).collect();
        Offer { cell: None, places, arms }
    }

    /// The index in the offer of the arm that a column names.
    fn index_in(&self, offer: &Offer, record: &Record<'_>, column: usize) -> Option<usize> {
        offer.places.binary_search(&self.place_of(&record.get(column))?).ok()
    }

    fn read_targets(&self, row: &mut RowReader<'_, '_>, offer: &Offer, targets: &mut Vec<f64>) {
        targets.clear();
        for &column in &self.roles.targets {
            let choice = row.take(column, |record| {
                let cell = record.get(column);
                if self.place_of(&cell).is_none() && number::is_missing(&cell) {
                    return record.skip_as_missing(column).map(|()| None);
                }
                Ok(Some(Target::Choice(self.index_in(offer, record, column))))
            });
            targets.extend(choice.map(Target::as_number));
        }
        for amounts in &self.roles.target_probabilities {
            let check = |value| bandit_core::Error::check_fraction("the probability", value);
            targets.extend(row.amount(Some(amounts), check).map(|value| Target::Probability(value).as_number()));
        }
    }

    fn read_position(&self, row: &mut RowReader<'_, '_>) -> Option<u32> {
        let (column, positions) = self.roles.position.as_ref()?;
        row.take(*column, |record| {
            let value = record.number_or_nan(*column, Decimal::Point)?;
            match positions.iter().position(|&position| position == value) {
                Some(place) => Ok(Some(place as u32)),
                None => record.skip_as_missing(*column).map(|()| None),
            }
        })
    }

    /// An event of an unknown user stands alone.
    fn group(&self, record: &Record<'_>) -> Option<u64> {
        let cell = self.roles.groups.iter().map(|&column| record.get(column)).find(|cell| !cell.is_empty());
        let known = cell.map(|cell| text::hash(number::without_zero_fraction(&cell)));
        self.shape.has_groups.then(|| known.unwrap_or(record.origin()))
    }

    fn read_features(&self, row: &mut RowReader<'_, '_>, buffers: &mut Buffers) {
        if row.is_skipped {
            return;
        }
        let fields = &self.encoding.features;
        match self.cells.read(fields, row.record, &mut buffers.list, &mut buffers.features) {
            Ok(is_usable) => row.is_skipped = !is_usable,
            Err(_) => {
                for (column, fault) in self.cells.faults(fields, row.record) {
                    note_fault(row.faults, column, fault);
                }
            }
        }
    }

    /// Fills `contexts` with that of each arm on offer.
    fn make_contexts(&self, buffers: &mut Buffers, origin: u64) -> Result<(), bandit_core::Error> {
        let Buffers { offer, features, contexts, .. } = buffers;
        let values = (offer.arms.len() * self.shape.dim) as u64;
        bandit_core::Error::check_size("an event's number of values", values, MOST_EVENT_VALUES)?;
        contexts.clear();
        match &self.history {
            Some(history) => {
                for &place in &offer.places {
                    self.encoding.push_with_row(features, history.row(place, origin), contexts);
                }
            }
            None => self.encoding.contexts(features, offer.places.iter().copied(), contexts),
        }
        Ok(())
    }

    fn round<'a>(&self, buffers: &'a Buffers, load: Option<f64>) -> Result<Round<'a>, bandit_core::Error> {
        let load = load.map_or(1.0, |load| load / self.load_unit);
        if self.shape.shared_context {
            Round::shared(&buffers.offer.arms, &buffers.features, load)
        } else {
            Round::per_arm(&buffers.offer.arms, &buffers.contexts, load)
        }
    }

    /// Adds a row's events to the run, or its faults. An error that it returns is about no one column.
    fn add_row(&self, run: &mut Run, record: &mut Record<'_>) -> Result<(), bandit_core::Error> {
        let Run { events, faults, buffers, .. } = run;
        let roles = &self.roles;
        let mut row = RowReader { record, faults, is_skipped: false };

        let place = roles.choice.and_then(|column| row.take(column, |record| self.read_choice(record, column)));
        let trials = row.amount(roles.trials.as_ref(), check_trials);
        let reward = roles
            .reward
            .as_ref()
            .and_then(|reward| row.take(reward.column, |record| self.read_reward(record, reward, trials)));
        let propensity = row.amount(roles.propensity.as_ref(), check_propensity);
        let load = row.amount(roles.load.as_ref(), |load| bandit_core::Error::check_non_negative("the load", load));
        let time = roles.clock.and_then(|clock| row.take(clock.column, |record| clock.read(record)));
        let weight = row.amount(roles.weight.as_ref(), check_weight).or(trials).unwrap_or(1.0);
        row.is_skipped |= weight == 0.0;
        let position = self.read_position(&mut row);
        self.read_features(&mut row, buffers);

        if let Some(column) = roles.offered {
            row.take(column, |record| self.read_offer(record, column, &mut buffers.offer).map(Some));
        }
        let offer = &buffers.offer;
        let index = roles.choice.zip(place).and_then(|(column, place)| {
            let offered = roles.offered.unwrap_or(column);
            row.take(offered, |record| {
                let problem = || format!("the logged arm {} is not among those offered", quoted(&record.get(column)));
                offer.places.binary_search(&place).map(Some).map_err(|_| record.error(offered, problem()))
            })
        });
        buffers.rewards.clear();
        buffers.rewards.extend(
            offer
                .places
                .iter()
                .map_while(|&place| roles.rewards.get(place))
                .filter_map(|amounts| row.amount(Some(amounts), Ok)),
        );
        self.read_targets(&mut row, offer, &mut buffers.targets);
        buffers.outcomes.clear();
        for outcome in &roles.outcomes {
            let value = row.take(outcome.column, |record| outcome.read_or_nan(record).map(Some));
            buffers.outcomes.extend(value.map(|value| value / trials.unwrap_or(1.0)));
        }
        if !row.gives_an_event() {
            return Ok(());
        }

        let extras = Extras {
            weight,
            group: self.group(record),
            position,
            baseline: roles.baseline.and_then(|column| self.index_in(offer, record, column)).map(|index| index as u32),
            offset: time.map_or(0, |(_, offset)| offset as i32),
            has_blank_reward: reward.is_some_and(f64::is_nan),
        };
        let outcome = match (index, reward) {
            (Some(index), Some(reward)) => {
                Outcome::Logged { index, reward: if reward.is_nan() { 0.0 } else { reward }, propensity }
            }
            (Some(index), None) => Outcome::Label(index),
            (None, _) if roles.rewards.is_empty() => Outcome::Unknown,
            (None, _) => Outcome::EveryReward,
        };
        buffers.columns.clear();
        buffers.columns.extend(self.value_readers.iter().map(|reader| reader.read(record)));
        if !self.shape.shared_context {
            self.make_contexts(buffers, record.origin())?;
        }
        let event = Event {
            time: time.map(|(time, _)| time),
            rewards: &buffers.rewards,
            targets: &buffers.targets,
            outcomes: &buffers.outcomes,
            columns: &buffers.columns,
            extras,
            origin: record.origin(),
            ..Event::unchecked(self.round(buffers, load)?, outcome)
        };
        if trials.is_some() {
            push_trials(&event, events)
        } else {
            events.push(&event)
        }
        Ok(())
    }

    /// At most how many values an event's contexts hold.
    fn values_per_event(&self) -> usize {
        self.shape.dim * if self.shape.shared_context { 1 } else { self.encoding.arms.len() }
    }

    /// How many other numbers it holds.
    fn numbers_per_event(&self) -> usize {
        let roles = &self.roles;
        let lists = roles.rewards.len() + roles.outcomes.len() + roles.targets.len() + roles.target_probabilities.len();
        lists + self.value_readers.len()
    }

    fn start_run(&self, rows: usize) -> Run {
        let mut run = Run { rows, ..Run::default() };
        // An offer may be far shorter than the list of all arms, so its events get their room as they come.
        if self.roles.offered.is_none() {
            run.buffers.offer = self.offer_of((0..self.encoding.arms.len()).collect());
            run.events =
                EventBatch::with_room(rows, self.values_per_event().min(BATCH_VALUES), self.numbers_per_event());
        }
        run
    }
}

impl Log for TableEvents {
    fn shape(&self) -> Shape {
        self.shape
    }

    fn scan(&self, seed: Seed, visit: Visitor<'_>) -> Result<Skipped, Error> {
        self.scan_batches(seed, &mut |batch| batch.iter().try_for_each(|event| visit(&event)))
    }

    fn scan_batches(&self, _: Seed, visit: &mut dyn FnMut(EventBatch) -> ControlFlow<()>) -> Result<Skipped, Error> {
        let add = |run: &mut Run, record: &mut Record<'_>| match self.reason_to_leave_out(record) {
            Some((kind, column)) => record.count(kind, column),
            None => {
                if let Err(fault) = self.add_row(run, record) {
                    note_fault(&mut run.faults, usize::MAX, record.row_error(fault));
                }
            }
        };
        let mut faults = Vec::new();
        let mut rows_after_fault = 0;
        let finish = |run: Run| {
            if faults.is_empty() {
                visit(run.events)?;
            } else {
                rows_after_fault += run.rows;
            }
            run.faults.into_iter().for_each(|(column, fault)| note_fault(&mut faults, column, fault));
            if rows_after_fault < ROWS_AFTER_A_FAULT { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let run_length = (BATCH_VALUES / (self.values_per_event() + self.numbers_per_event()).max(16)).max(1);
        let outcome = self.table.fold_runs(run_length, |rows| self.start_run(rows), add, finish);
        let mut causes = Causes::default();
        faults.into_iter().for_each(|(_, fault)| causes.add(fault));
        let skipped = causes.check(outcome);
        causes.finish().map(|()| skipped.unwrap_or_default())
    }

    fn place(&self, origin: u64) -> Option<String> {
        self.table.place(origin)
    }

    fn target_names(&self) -> Vec<String> {
        let probabilities = self.roles.target_probabilities.iter().map(|amounts| amounts.column);
        self.roles.targets.iter().copied().chain(probabilities).map(|column| self.table.name(column)).collect()
    }
}
