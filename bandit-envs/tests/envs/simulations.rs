use bandit_envs::{
    Classification, Contexts, Environment, GapSpec, Load, LogFile, Model, Rewards, Seed, Synthetic, Truth,
};

use crate::support::{assert_refused, file, options};

const SEED: Seed = Seed::new(7, 3);

fn mean_and_variance(values: impl Iterator<Item = f64>) -> (f64, f64) {
    let values: Vec<f64> = values.collect();
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64)
}

#[test]
fn means_are_the_inner_products_of_unit_vectors() {
    for (contexts, truth, distinct) in [(Contexts::Groups(5), Truth::Disjoint, 5), (Contexts::Fresh, Truth::Joint, 200)]
    {
        let mut spec = Synthetic::default();
        spec.contexts = contexts;
        spec.truth = truth;
        let mut world = spec.instance(SEED).unwrap();
        let thetas = world.theta().to_vec();
        let mut seen = std::collections::BTreeSet::new();
        for _ in 0..200 {
            let slot = world.next_slot(0.5).unwrap();
            let best = slot.means().iter().copied().fold(0.0, f64::max);
            for (arm, theta) in (0..20).zip(thetas.chunks(6).cycle()) {
                let x = slot.round().context(arm).unwrap();
                let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
                assert!((dot(x, x) - 1.0).abs() < 1e-12 && (dot(theta, theta) - 1.0).abs() < 1e-12);
                assert!((slot.regret(arm).unwrap() - (best - dot(x, theta))).abs() < 1e-12);
            }
            seen.insert(best.to_bits());
        }
        assert_eq!(seen.len(), distinct);
    }
}

#[test]
fn rewards_have_their_stated_noise() {
    for (rewards, variance) in [
        (Rewards::Gaussian { variance: 0.1 }, 0.1),
        (Rewards::Bounded { half_width: 0.6 }, 0.12),
        (Rewards::Bernoulli { scale: 0.052 }, 0.038),
    ] {
        let mut spec = Synthetic::default();
        spec.rewards = rewards;
        let mut world = spec.instance(SEED).unwrap();
        let noise = (0..200_000)
            .map(|n| world.next_slot(1.0).map(|slot| slot.reward(n % 20).unwrap() - slot.means()[n % 20]).unwrap());
        let (mean, measured) = mean_and_variance(noise);
        assert!(mean.abs() < 0.003 && (measured - variance).abs() < 0.003, "{rewards:?}: {mean} {measured}");
    }
}

#[test]
fn loads_have_their_moments_and_quantiles() {
    for (load, mean, variance) in [
        (Load::beta(3.0, 3.0), 0.5, 1.0 / 28.0),
        (Load::beta(2.0, 4.0), 1.0 / 3.0, 8.0 / 252.0),
        (Load::beta(0.5, 0.5), 0.5, 0.125),
        (Load::seasonal(1000.0, 0.2), 0.6, 0.08),
        (Load::binary(0.3, 0.1, 0.2), 0.59, 0.21 * 0.49),
    ] {
        let load = load.unwrap();
        let mut process = load.process(SEED, 0);
        let draws: Vec<f64> = (0..100_000).map(|_| process.next_load()).collect();
        let measured = mean_and_variance(draws.iter().copied());
        assert!((measured.0 - mean).abs() < 0.004 && (measured.1 - variance).abs() < 0.002, "{load:?}");
        let below = draws.iter().filter(|&&draw| draw <= load.quantile(0.3)).count();
        assert!((29_400..30_600).contains(&below), "{load:?}");
    }
}

#[test]
fn a_gap_instance_has_the_parameters_that_were_asked_for() {
    for (dim, contexts, gap_min, gap_max) in [(6, 10, 0.1, 1.5), (1, 2, 0.1, 0.1), (2, 5, 0.3, 0.3), (1, 4, 0.2, 3.2)] {
        let mut spec = GapSpec::new(dim, contexts, gap_min, gap_max, 0.3);
        spec.theta_norm = 2.0;
        spec.context_norm = 0.8;
        let facts = spec.instance(SEED).unwrap().facts().unwrap();
        let measured = [facts.gap_min, facts.gap_max, facts.theta_norm, facts.context_norm, facts.noise];
        assert!(
            measured.iter().zip([gap_min, gap_max, 2.0, 0.8, 0.3]).all(|(a, b)| (a - b).abs() < 1e-12),
            "{facts:?}"
        );
        assert!(facts.joint && facts.single_optimal_context && (facts.dim, facts.contexts) == (dim, contexts));
    }
    assert_refused(GapSpec::new(2, 5, 0.5, 0.2, 0.1).instance(SEED), &["above gap_max"]);
    assert_refused(GapSpec::new(2, 5, 0.5, 2.5, 0.1).instance(SEED), &["widest possible gap"]);
    assert_refused(GapSpec::new(2, 2, 0.2, 0.5, 0.1).instance(SEED), &["one gap"]);
    assert_refused(GapSpec::new(1, 3, 0.2, 0.2, 0.1).instance(SEED), &["only one context"]);
}

#[test]
fn the_papers_scenario_breaks_the_papers_assumptions() {
    let facts = Synthetic::default().instance(SEED).unwrap().facts().unwrap();
    assert!(!facts.joint && !facts.single_optimal_context && (facts.dim, facts.contexts) == (120, 100));
}

#[test]
fn a_classification_set_is_shuffled_whole() {
    let source = file("y,x\na,0.5\nb,1.5\nb,2.5\nc,3.5\n");
    let set =
        Classification::from_log(&LogFile::open(&[&source], &options("label=y"), Model::Disjoint).unwrap()).unwrap();
    let mut world = set.shuffled(SEED);
    let mut rows: Vec<_> = (0..4)
        .map(|_| world.next_slot(1.0).map(|slot| (slot.round().values()[0], slot.regret(1).unwrap())).unwrap())
        .collect();
    rows.sort_by(|a, b| a.0.total_cmp(&b.0));
    assert_eq!(rows, [(0.5, 1.0), (1.5, 0.0), (2.5, 0.0), (3.5, 1.0)]);
}
