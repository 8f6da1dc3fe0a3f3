//! Problems with a fixed description: the paper's scenario, classification sets and tables of outcomes.

use std::path::Path;

use bandit_envs::{
    Classification, Conditions, Environment, Load, LogFile, LogOptions, Model, OutcomeTable, Seed, Synthetic,
};
use bandit_policies::PolicySpec;

use super::problem::{Facts, Problem, Side};
use super::standardised::{Scales, Standardised};
use crate::engine::experiment::{EnvironmentSpec, Scenario};
use crate::engine::simulate::regret_curves;
use bandit_eval::error::{Error, Result, refuse};
use bandit_eval::loads::provenance;

/// So many slots of a simulation give its features' scales.
const SCALING_SLOTS: u64 = 2000;
/// Marks the columns of a table of outcomes that hold an arm's rewards.
const REWARD_PREFIX: &str = "reward:";

enum Source {
    Synthetic(Synthetic),
    Classification(Classification),
    Outcomes(OutcomeTable),
}

impl Source {
    fn environment(&self, seed: Seed) -> Result<Box<dyn Environment + '_>> {
        Ok(match self {
            Self::Synthetic(synthetic) => Box::new(synthetic.instance(seed)?),
            Self::Classification(set) => Box::new(set.shuffled(seed)),
            Self::Outcomes(table) => Box::new(table.shuffled(seed)),
        })
    }

    /// The features' scales and the rewards' root mean square.
    fn survey(&self, seed: Seed, horizon: u64) -> Result<(Scales, f64)> {
        let slots = if let Self::Synthetic(_) = self { SCALING_SLOTS } else { horizon };
        let mut environment = self.environment(seed)?;
        let mut scales = Scales::default();
        let mut squares = 0.0;
        for number in 0..slots as usize {
            let slot = environment.next_slot(1.0)?;
            scales.add(slot.round());
            squares += slot.reward(number % slot.means().len())?.powi(2);
        }
        Ok((scales, (squares / slots as f64).sqrt()))
    }
}

pub(super) struct Fixed {
    source: Source,
    conditions: Conditions,
    facts: Facts,
}

impl Fixed {
    fn new(source: Source, horizon: u64, load: Load, conditions: Conditions, seed: u64) -> Result<Self> {
        let facts = Facts {
            provenance: provenance(matches!(source, Source::Synthetic(_)), load.is_simulated()),
            horizon,
            load,
            moves: conditions.change.is_some(),
            reward_size: source.survey(Seed::new(seed, 0), horizon)?.1,
        };
        Ok(Self { source, conditions, facts })
    }

    pub fn of_scenario(scenario: &Scenario, base: &Path, seed: u64) -> Result<Self> {
        let (source, rows) = match &scenario.environment {
            EnvironmentSpec::Synthetic(synthetic) => (Source::Synthetic(*synthetic), 1),
            EnvironmentSpec::Classification { file, options } => {
                let set = Classification::from_log(&LogFile::open(&[base.join(file)], options, Model::Disjoint)?)?;
                let rows = set.rows();
                (Source::Classification(set), rows)
            }
            _ => refuse!("a cell of the suite must know every arm's reward"),
        };
        let load = match &scenario.load {
            Some(spec) => spec.build(base, seed)?.0,
            None => Load::constant(1.0)?,
        };
        Self::new(source, scenario.horizon.unwrap_or(rows as u64), load, scenario.conditions, seed)
    }

    /// A gzipped or plain CSV file whose last columns are `reward:ARM`.
    pub fn of_outcomes(file: &Path, seed: u64) -> Result<Self> {
        let opened = std::fs::File::open(file).map_err(Error::at(file))?;
        let is_packed = file.extension().is_some_and(|extension| extension == "gz");
        let text: Box<dyn std::io::Read> =
            if is_packed { Box::new(flate2::read::MultiGzDecoder::new(opened)) } else { Box::new(opened) };
        let mut reader = csv::Reader::from_reader(text);
        let header = reader.headers().map_err(|error| Error::Invalid(format!("{}: {error}", file.display())))?;
        let Some(first) = header.iter().position(|name| name.starts_with(REWARD_PREFIX)) else {
            refuse!("{}: no column's name starts with `{REWARD_PREFIX}`", file.display());
        };
        let mut options = LogOptions::default();
        options.features = Some(format!("1-{first}"));
        options.rewards = Some(format!("{}-{}", first + 1, header.len()));
        let table = OutcomeTable::from_log(&LogFile::open(&[file.to_path_buf()], &options, Model::Disjoint)?)?;
        let rows = table.rows() as u64;
        Self::new(Source::Outcomes(table), rows, Load::constant(1.0)?, Conditions::default(), seed)
    }
}

impl Problem for Fixed {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn play(&self, seed: Seed, side: Side, policies: &[PolicySpec]) -> Result<Vec<f64>> {
        let facts = &self.facts;
        let mut conditions = self.conditions;
        let mut environment = self.source.environment(seed)?;
        if side == Side::Rival {
            conditions.corrupt = None;
            environment =
                Box::new(Standardised(environment, self.source.survey(seed, facts.horizon)?.0.standardiser()));
        }
        let mut policies =
            policies.iter().map(|spec| facts.build(spec, environment.dim(), seed)).collect::<Result<Vec<_>>>()?;
        let curves = regret_curves(environment.as_mut(), &facts.load, conditions, seed, facts.horizon, &mut policies)?;
        Ok(curves.iter().map(|curve| curve[curve.len() - 1]).collect())
    }
}
