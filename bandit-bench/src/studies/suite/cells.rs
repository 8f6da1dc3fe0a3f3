//! The suite's fixed cells.

use std::path::Path;

use bandit_envs::{
    Change, Conditions, Contexts, Corruption, Dialect, HeavyTail, LogOptions, Rewards, Synthetic, Truth,
};

use crate::engine::experiment::{EnvironmentSpec, LoadSpec, Scenario};

pub(super) type Cells = Vec<(String, Scenario)>;

/// Name, file and label column.
const SETS: [(&str, &str, u32); 9] = [
    ("letter", "letter.dat", 17),
    ("pen digits", "penbased.dat", 17),
    ("shuttle", "shuttle.trn", 10),
    ("mushroom", "agaricus-lepiota.data", 1),
    ("optical digits", "optdigits.dat", 65),
    ("magic", "magic.dat", 11),
    ("segment", "segment.dat", 20),
    ("phoneme", "phoneme.dat", 6),
    ("texture", "texture.dat", 41),
];

fn trace(file: &str, column: &str) -> LoadSpec {
    let column = Some(column.into());
    let dialect = Dialect::default();
    LoadSpec::Trace { file: file.into(), column, only: Vec::new(), every: None, dialect }
}

fn traces() -> [(&'static str, LoadSpec); 2] {
    [("Rossmann", trace("rossmann/rossmann_store1.csv", "Sales")), ("bike", trace("bike/day.csv", "cnt"))]
}

fn classification((_, file, label): (&str, &str, u32), load: LoadSpec) -> Scenario {
    let mut options = LogOptions::default();
    options.label = Some(format!("{label}"));
    options.scale = true;
    options.intercept = true;
    let environment = EnvironmentSpec::Classification { file: Path::new("uci").join(file), options };
    Scenario { environment, load: Some(load), horizon: None, conditions: Conditions::default() }
}

fn synthetic(size: (usize, usize), contexts: Contexts, rewards: Rewards, load: LoadSpec, horizon: u64) -> Scenario {
    let mut world = Synthetic::default();
    (world.arms, world.dim) = size;
    world.contexts = contexts;
    world.rewards = rewards;
    let environment = EnvironmentSpec::Synthetic(world);
    let conditions = Conditions::default();
    Scenario { environment, load: Some(load), horizon: Some(horizon), conditions }
}

fn signed(mut scenario: Scenario, truth: Truth) -> Scenario {
    if let EnvironmentSpec::Synthetic(world) = &mut scenario.environment {
        world.signed = true;
        world.truth = truth;
    }
    scenario
}

fn binary(rho: f64) -> LoadSpec {
    LoadSpec::Binary { rho, eps0: 0.0, eps1: 0.0 }
}

fn gaussian(variance: f64) -> Rewards {
    Rewards::Gaussian { variance }
}

pub(super) fn calm() -> Cells {
    let binary = |rho| (format!("binary {rho}"), binary(rho));
    let beta = |a| (format!("Beta({a}, {a})"), LoadSpec::Beta { a, b: a });
    let constant = ("constant".into(), LoadSpec::Constant(1.0));
    let seasonal = ("seasonal".into(), LoadSpec::Seasonal { period: 5000.0, low: 0.1 });
    let loads = [binary(0.1), binary(0.5), binary(0.9), beta(3.0), beta(0.5), constant, seasonal];
    let gaussian = |variance| (format!("variance {variance}"), gaussian(variance));
    let rewards =
        [gaussian(0.01), gaussian(0.1), gaussian(1.0), ("Bernoulli".into(), Rewards::Bernoulli { scale: 0.052 })];
    let mut cells = Vec::new();
    for (context_name, contexts) in [("groups", Contexts::Groups(5)), ("fresh", Contexts::Fresh)] {
        for (reward_name, rewards) in &rewards {
            for (load_name, load) in &loads {
                let scenario = synthetic((20, 6), contexts, *rewards, load.clone(), 50_000);
                cells.push((format!("{context_name}, {reward_name}, {load_name}"), scenario));
            }
        }
    }
    for &set in &SETS[..4] {
        cells.extend(traces().map(|(name, load)| (format!("{}, {name}", set.0), classification(set, load))));
    }
    cells
}

/// The sets with their raw features.
pub(super) fn curved() -> Cells {
    let mut cells = Vec::new();
    for set in SETS {
        for (name, load) in [("constant", LoadSpec::Constant(1.0))].into_iter().chain(traces()) {
            let mut scenario = classification(set, load);
            if let EnvironmentSpec::Classification { options, .. } = &mut scenario.environment {
                options.scale = false;
                options.intercept = false;
            }
            cells.push((format!("{}, {name}", set.0), scenario));
        }
    }
    cells
}

type Condition = (&'static str, fn(&mut Conditions));

fn corrupt(conditions: &mut Conditions) -> &mut Corruption {
    conditions.corrupt.get_or_insert_default()
}

const CALM: Condition = ("calm", |_| {});
const BATCHES_300: Condition = ("batches of 300", |c| c.delay = Some(300));
const BATCHES_2000: Condition = ("batches of 2,000", |c| c.delay = Some(2000));
const LOST: Condition = ("70% lost", |c| c.lost = Some(0.7));
const NEW_ARMS: Condition = ("new arms", |c| c.turnover = Some(1500));
const CHANGES: Condition = ("changes", |c| c.change = Some(Change::Abrupt { every: 8000 }));
const ONE_CHANGES: Condition = ("one arm changes", |c| c.change = Some(Change::OneArm { every: 3000 }));
const DRIFT: Condition = ("drift", |c| c.change = Some(Change::Drift { every: 12_000 }));
const PURCHASES: Condition = ("large purchases", |c| c.heavy_tail = Some(HeavyTail::new(30.0, 0.3)));
const WRONG_REWARD: Condition = ("wrong reward", |c| corrupt(c).reward = Some(24_000));
const WRONG_FEATURE: Condition = ("wrong feature", |c| corrupt(c).feature = Some(24_000));
const WRONG_LOAD: Condition = ("wrong load", |c| corrupt(c).load = Some(24_000));
const OUTAGE: Condition = ("outage", |c| corrupt(c).outage = Some((9000, 9600)));
const OUTAGE_FIRST: Condition =
    ("outage at the start", |c| (corrupt(c).outage, c.count_from) = (Some((0, 600)), Some(6000)));
const ALL_WRONG: Condition = ("many wrong records", |c| {
    let corrupt = corrupt(c);
    corrupt.reward = Some(8000);
    corrupt.feature = Some(8000);
    corrupt.load = Some(8000);
    corrupt.size = Some(1e4);
});

pub(super) fn field() -> Cells {
    let daily = LoadSpec::Seasonal { period: 2000.0, low: 0.1 };
    let sales = LoadSpec::SimulatedSales { days: 240, every: None };
    let [(_, rossmann), (_, bike)] = traces();
    let shop = synthetic((12, 5), Contexts::Shared, gaussian(0.1), daily.clone(), 24_000);
    let paper = synthetic((20, 6), Contexts::Groups(5), gaussian(0.1), binary(0.5), 24_000);
    let centred = signed(synthetic((5, 3), Contexts::Shared, gaussian(0.25), sales.clone(), 24_000), Truth::Disjoint);
    let clicks = synthetic((8, 4), Contexts::Fresh, Rewards::Bernoulli { scale: 0.3 }, daily, 24_000);
    let large = signed(synthetic((30, 12), Contexts::Shared, gaussian(0.05), sales, 24_000), Truth::Disjoint);
    #[rustfmt::skip]
    let worlds: [(&str, Scenario, &[&[Condition]]); 7] = [
        ("shop", shop, &[
            &[CALM], &[BATCHES_300], &[BATCHES_2000], &[NEW_ARMS], &[NEW_ARMS, BATCHES_300], &[CHANGES], &[DRIFT],
            &[WRONG_REWARD], &[WRONG_FEATURE], &[WRONG_LOAD], &[OUTAGE_FIRST], &[OUTAGE], &[PURCHASES],
        ]),
        ("paper", paper, &[&[BATCHES_2000], &[CHANGES], &[ONE_CHANGES], &[LOST, BATCHES_300], &[ALL_WRONG]]),
        ("centred", centred, &[&[BATCHES_300], &[CHANGES], &[ONE_CHANGES], &[DRIFT, BATCHES_300], &[PURCHASES]]),
        ("clicks", clicks, &[&[BATCHES_2000], &[CHANGES], &[NEW_ARMS, ALL_WRONG]]),
        ("large", large, &[&[BATCHES_300], &[CHANGES, NEW_ARMS, BATCHES_300, ALL_WRONG]]),
        ("pen digits", classification(SETS[1], bike), &[&[BATCHES_300], &[CHANGES]]),
        ("shuttle", classification(SETS[2], rossmann), &[&[BATCHES_2000, ALL_WRONG]]),
    ];
    let mut cells = Vec::new();
    for (world, scenario, mixes) in worlds {
        for mix in mixes {
            let mut scenario = scenario.clone();
            mix.iter().for_each(|(_, apply)| apply(&mut scenario.conditions));
            let names: Vec<&str> = [world].into_iter().chain(mix.iter().map(|(name, _)| *name)).collect();
            cells.push((names.join(", "), scenario));
        }
    }
    cells
}
