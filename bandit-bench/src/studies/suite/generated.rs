//! Generated worlds as problems of the suite.

use std::collections::BTreeMap;

use bandit_envs::Seed;
use bandit_envs::worlds::World;
use bandit_policies::{Policy, PolicySpec, Sharing};

use super::problem::{Facts, Problem, Side};
use super::standardised::{Scales, Standardiser};
use bandit_eval::error::Result;
use bandit_eval::held::Held;

pub(super) struct Generated {
    world: World,
    standardiser: Standardiser,
    facts: Facts,
}

impl Generated {
    pub fn new(world: World, seed: u64) -> Result<Self> {
        let mut run = world.run(Seed::new(seed, 0), true)?;
        let mut scales = Scales::default();
        let mut squares = 0.0;
        let mut reports = 0.0;
        for number in 0..world.horizon() as usize {
            let slot = run.next_slot()?;
            scales.add(slot.round());
            if let Some(report) = slot.report(number % slot.means().len()) {
                squares += report.reward.powi(2);
                reports += 1.0;
            }
        }
        let facts = Facts {
            provenance: Some("simulated"),
            horizon: world.horizon(),
            load: world.load()?,
            moves: world.moves(),
            reward_size: (squares / reports).sqrt(),
        };
        Ok(Self { world, standardiser: scales.standardiser(), facts })
    }
}

impl Problem for Generated {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn play(&self, seed: Seed, side: Side, policies: &[PolicySpec]) -> Result<Vec<f64>> {
        let mut standardiser = (side == Side::Rival).then(|| self.standardiser.clone());
        let dim = standardiser.as_ref().map_or(self.world.dim(), Standardiser::dim);
        let player = |&(mut spec): &PolicySpec| {
            spec.model = if self.world.is_joint() { Sharing::Joint } else { Sharing::Disjoint };
            Ok((self.facts.build(&spec, dim, seed)?, BTreeMap::<u64, Held>::new(), 0.0))
        };
        let mut players = policies.iter().map(player).collect::<Result<Vec<_>>>()?;
        let mut run = self.world.run(seed, side == Side::Rival)?;
        for now in 0..self.facts.horizon {
            let slot = run.next_slot()?;
            let round =
                standardiser.as_mut().map_or(Ok(*slot.round()), |standardiser| standardiser.apply(slot.round()))?;
            for (policy, waiting, regret) in &mut players {
                let index = policy.select(&round)?.index();
                *regret += slot.regret(index);
                match slot.report(index) {
                    Some(report)
                        if report.due == now && waiting.first_key_value().is_none_or(|(&due, _)| due > now) =>
                    {
                        policy.update(&round.feedback(index, report.reward)?)?
                    }
                    Some(report) => {
                        waiting.entry(report.due).or_default().push(&round.feedback(index, report.reward)?)?
                    }
                    None => {}
                }
                if let Some(mut arrived) = waiting.remove(&now) {
                    arrived.deliver(policy)?;
                }
            }
        }
        Ok(players.iter().map(|(_, _, regret)| *regret).collect())
    }
}
