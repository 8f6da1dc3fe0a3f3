//! Which columns may be features. One that restates the arm or was recorded after the choice would erase the arm's effect.

use rayon::prelude::*;

use super::frame::{Column, Frame};
use super::screening::Suspects;
use super::unit::{Grouping, decides_by_ranges};
use super::{Design, Logger, Readings, anchor, balance, identities};
use crate::Finding;
use crate::request::{Request, Task};

/// The chance that some column of a randomised log is taken to go with the arm.
const LEVEL: f64 = 1e-3;
/// A column with no more values than this, whose ranges match the arms, describes them. With more, it chose them.
const FEW_VALUES: usize = 20;

#[derive(Clone, Copy, PartialEq)]
enum Verdict {
    NoFeature,
    Sound,
    Unit,
    RestatesArm,
    /// Some arm's rows all have the value with this code. The column may describe that arm, or say who could get it.
    OneSided(usize),
    DecidesArm,
    GivesRewardAway,
    LaterOutcome,
    /// It goes with the arm beyond doubt, but the log cannot tell which caused the other.
    Unbalanced,
    /// The same, but only by as much as a copy of the reward would.
    MovesDifference,
}

impl Verdict {
    fn reason(self) -> &'static str {
        match self {
            Self::Unit => "the unit that was randomised",
            Self::RestatesArm => "follows from the arm",
            Self::GivesRewardAway => "recorded after the choice, it seems: it gives the reward away",
            Self::LaterOutcome => "recorded after the choice, it seems: it depends on the arm",
            _ => "goes with the arm",
        }
    }

    fn is_open_question(self) -> bool {
        matches!(self, Self::OneSided(_) | Self::Unbalanced | Self::MovesDifference)
    }
}

/// One for each column of a frame.
pub(super) struct Verdicts(Vec<Verdict>);

impl Verdicts {
    pub fn new(frame: &Frame<'_>, grouping: Option<Grouping>) -> Self {
        let verdict = |column: &Column<'_>| match grouping {
            _ if !column.is_feature() => Verdict::NoFeature,
            Some(Grouping { column: unit, is_unit: true }) if unit == column.index => Verdict::Unit,
            _ => Verdict::Sound,
        };
        Self(frame.columns.iter().map(verdict).collect())
    }

    fn those(&self, is_wanted: impl Fn(Verdict) -> bool) -> Vec<usize> {
        (0..self.0.len()).filter(|&column| is_wanted(self.0[column])).collect()
    }

    fn sound(&self) -> Vec<usize> {
        self.those(|verdict| verdict == Verdict::Sound)
    }

    fn set(&mut self, columns: impl IntoIterator<Item = usize>, verdict: Verdict) {
        columns.into_iter().for_each(|column| self.0[column] = verdict);
    }

    pub fn follows_from_arm(&self, column: usize) -> bool {
        matches!(self.0[column], Verdict::RestatesArm | Verdict::Unit)
    }

    /// A rule about who may get an arm hardly ever gives an even split, so in one that `is_even` the arm came first.
    pub fn find_restating(&mut self, frame: &Frame<'_>, is_even: bool) {
        let verdict = |column: &Column<'_>| match balance::fixed_value(frame, column) {
            Some(fixed) if fixed.separates || is_even => Verdict::RestatesArm,
            Some(fixed) => Verdict::OneSided(fixed.code),
            None if frame.draws.len() < 20 * frame.arm_count()
                || frame.arm_count() < 2
                || !decides_by_ranges(frame, column) =>
            {
                Verdict::Sound
            }
            None if column.code_count <= FEW_VALUES => Verdict::RestatesArm,
            None => Verdict::DecidesArm,
        };
        let sound = self.0.par_iter_mut().zip(&frame.columns).filter(|(known, _)| **known == Verdict::Sound);
        sound.for_each(|(known, column)| *known = verdict(column));

        let restating = self.those(|verdict| verdict == Verdict::RestatesArm);
        let follows = |&column: &usize| {
            restating.iter().any(|&cause| balance::determines(&frame.columns[cause], &frame.columns[column]))
        };
        let one_sided = self.those(|verdict| matches!(verdict, Verdict::OneSided(_)));
        self.set(one_sided.into_iter().filter(follows), Verdict::RestatesArm);
    }

    /// Gives a verdict to the fields that have none yet, or only an open one.
    fn set_fields(&mut self, frame: &Frame<'_>, fields: &[String], verdict: Verdict) {
        for (known, column) in self.0.iter_mut().zip(&frame.columns) {
            let is_open = *known == Verdict::Sound || (known.is_open_question() && !verdict.is_open_question());
            if is_open && fields.contains(&column.info.field) {
                *known = verdict;
            }
        }
    }

    /// The rows that could have had any arm, if the one-sided columns say who could get which.
    fn overlap(&self, frame: &Frame<'_>) -> Vec<bool> {
        let mut overlap = vec![true; frame.rows()];
        for (verdict, column) in self.0.iter().zip(&frame.columns) {
            let Verdict::OneSided(code) = *verdict else { continue };
            let narrower: Vec<bool> =
                overlap.iter().zip(&column.codes).map(|(&is_in, &cell)| is_in && cell == code).collect();
            if narrower.contains(&true) {
                overlap = narrower;
            }
        }
        overlap
    }

    /// Judges the remaining features, and notes the outcome in the design. The frame must have its weights.
    pub fn settle(
        mut self,
        frame: &Frame<'_>,
        strata: &[usize],
        suspects: Suspects,
        (request, logger): (&Request<'_>, Logger),
        design: &mut Design,
    ) {
        // The user vouches for the features that were listed, unless they go with the arm.
        let is_listed = request.options.features.is_some();
        let mut has_strong = false;
        if !is_listed {
            self.set_fields(frame, &suspects.giving_reward_away, Verdict::GivesRewardAway);
            let columns = self.those(|verdict| verdict == Verdict::Sound || verdict.is_open_question());
            let predictors = identities::find(frame, columns);
            self.set(predictors.identities, Verdict::GivesRewardAway);
            has_strong = predictors.has_strong;
        }
        if !(is_listed && logger == Logger::ByFeatures) {
            self.set_fields(frame, &suspects.later_outcomes, Verdict::LaterOutcome);
        }
        match logger {
            Logger::Unknown => self.find_unbalanced(frame, strata, &suspects, design),
            Logger::Known => self.set(
                self.those(|verdict| matches!(verdict, Verdict::OneSided(_) | Verdict::DecidesArm)),
                Verdict::RestatesArm,
            ),
            Logger::ByFeatures => self.set(self.those(Verdict::is_open_question), Verdict::Sound),
        }
        self.hold_to_plain_differences(frame, has_strong, request.task, design);
        let open = self.those(Verdict::is_open_question);
        if !open.is_empty() {
            let are_weak = open.iter().all(|&column| self.0[column] == Verdict::MovesDifference);
            design.readings = Some(Readings::of(frame, &open, &self.overlap(frame), are_weak));
        }
        self.report(frame, request, design);
    }

    /// On weak evidence a column is left out only of an analysis, which that makes less precise but not wrong.
    fn hold_to_plain_differences(&mut self, frame: &Frame<'_>, has_strong: bool, task: Task, design: &Design) {
        let copies = if design.is_balanced && has_strong { anchor::copies(frame, self.sound()) } else { Vec::new() };
        for copy in copies.into_iter().filter(|copy| copy.is_sure || task == Task::Analyse) {
            // Logged propensities that vary rule out a logger that went by the column in secret.
            let is_open = design.is_randomised && !copy.is_sure;
            self.0[copy.column] = if is_open { Verdict::MovesDifference } else { Verdict::LaterOutcome };
        }
        if task == Task::Analyse && design.is_randomised {
            self.set(anchor::movers(frame, self.sound()), Verdict::MovesDifference);
        }
    }

    fn find_unbalanced(&mut self, frame: &Frame<'_>, strata: &[usize], suspects: &Suspects, design: &mut Design) {
        self.set_fields(frame, &suspects.unexplained, Verdict::Unbalanced);
        design.findings.extend(suspects.outside_the_table.clone().map(Finding::FeaturesPredictArm));
        // Where the arms on offer change, a column may rightly go with the arms that it is offered.
        if design.shares.is_some() {
            let sound = self.sound();
            let level = LEVEL / sound.len() as f64;
            let is_unbalanced = |&column: &usize| balance::chance(frame, &frame.columns[column], strata) < level;
            self.set(sound.into_par_iter().filter(is_unbalanced).collect::<Vec<_>>(), Verdict::Unbalanced);
        }
    }

    fn report(&self, frame: &Frame<'_>, request: &Request<'_>, design: &mut Design) {
        let names = |is_wanted: &dyn Fn(Verdict) -> bool| {
            let names: Vec<String> =
                self.those(is_wanted).into_iter().map(|at| frame.columns[at].info.name.clone()).collect();
            Some(names).filter(|names| !names.is_empty())
        };
        let is_later = |verdict| matches!(verdict, Verdict::GivesRewardAway | Verdict::LaterOutcome);
        let deciding = names(&|verdict| verdict == Verdict::DecidesArm).into_iter().flatten();
        design.findings.extend(deciding.take(1).map(|column| Finding::ArmDecidedBy { column }));

        // A model is right to keep what the logger went by, and a replay cannot show two answers.
        let is_resumed = request.earlier.is_some();
        let matters = design.readings.as_ref().is_some_and(Readings::differ);
        let leaves_open_out =
            !is_resumed && (request.task == Task::Analyse || (request.task == Task::Replay && !matters));
        design.findings.extend(names(&Verdict::is_open_question).map(|columns| match leaves_open_out {
            false if matters => Finding::MayBeConfounded { columns },
            is_left_out => Finding::GoesWithArm { columns, is_left_out },
        }));
        if is_resumed {
            let unsound = names(&|verdict| is_later(verdict) || verdict == Verdict::RestatesArm);
            design.findings.extend(unsound.map(|columns| Finding::ResumedUsesOutcomes { columns }));
            return;
        }
        design
            .findings
            .extend(names(&|verdict| verdict == Verdict::RestatesArm).map(|columns| Finding::RestatesArm { columns }));
        design.findings.extend(names(&is_later).map(|columns| Finding::LaterOutcomes { columns }));
        let is_left_out = |verdict: Verdict| match verdict {
            Verdict::NoFeature | Verdict::Sound | Verdict::DecidesArm => false,
            Verdict::Unit => request.options.features.is_none(),
            verdict => leaves_open_out || !verdict.is_open_question(),
        };
        let entry = |at: usize| (frame.columns[at].info.field.clone(), self.0[at].reason().to_owned());
        design.left_out = self.those(is_left_out).into_iter().map(entry).collect();
    }
}
