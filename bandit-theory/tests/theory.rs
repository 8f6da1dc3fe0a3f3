//! The bounds against reference values, and against plain restatements of the paper.

use bandit_theory::{Assumption, Crossover, Instance, LoadSplit, Parameters, Schedule, predict};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Parameters; C_slots; α_T, Theorems 1, 3, 4 and 5 and the potential bound. Computed independently, at 50 digits.
const REFERENCE: [(&str, u64, [f64; 6]); 6] = [
    (
        "(dim: 6, noise: 0.3, theta_norm: 1, context_norm: 1, gap_min: 0.1, gap_max: 0.9, \
         contexts: 10, rho: 0.5, eps0: 0.1, eps1: 0.1, delta: 0.05, horizon: 50000)",
        2_804_414,
        [
            3.7990509067709146,
            32825192.99177493,
            57753.61380655808,
            17368.933184352816,
            115507.22761311616,
            30167.98399625125,
        ],
    ),
    (
        "(dim: 2, noise: 0.1, theta_norm: 1, context_norm: 1, gap_min: 0.3, gap_max: 0.9, \
         contexts: 10, rho: 0.5, eps0: 0, eps1: 0, delta: 0.05, horizon: 50000)",
        2_215,
        [
            1.5386775981665513,
            5287.875465580927,
            170.79643840389207,
            4342.441609240561,
            341.59287680778414,
            628.5599709887919,
        ],
    ),
    (
        "(dim: 1, noise: 1, theta_norm: 1, context_norm: 1, gap_min: 0.1, gap_max: 0.1, \
         contexts: 2, rho: 0.9, eps0: 0.1, eps1: 0.1, delta: 0.05, horizon: 50000)",
        781_839,
        [
            4.809025825368505,
            1633455.0761093274,
            8139.395103559898,
            9812.926311147112,
            45218.86168644388,
            3466.5668203681175,
        ],
    ),
    (
        "(dim: 120, noise: 0.5, theta_norm: 1, context_norm: 1, gap_min: 0.01, gap_max: 0.9, \
         contexts: 100, rho: 0.1, eps0: 0.1, eps1: 0.1, delta: 0.001, horizon: 1000000000)",
        4_545_195_264_013,
        [
            30.150043720801772,
            3346678676567139.0,
            3487055793.3945694,
            116522434.14547315,
            4252507065.115329,
            1113353168.0532625,
        ],
    ),
    (
        "(dim: 6, noise: 0.001, theta_norm: 1, context_norm: 1, gap_min: 0.2, gap_max: 0.9, \
         contexts: 10, rho: 0.5, eps0: 0.1, eps1: 0.1, delta: 0.05, horizon: 10000)",
        1_299,
        [
            1.0087974950370286,
            2059.966833299481,
            0.019774166770968316,
            1903.2656685408565,
            0.03954833354193663,
            905.6050512615684,
        ],
    ),
    (
        "(dim: 6, noise: 1, theta_norm: 2, context_norm: 0.8, gap_min: 0.1, gap_max: 1.5, \
         contexts: 10, rho: 0.5, eps0: 0.1, eps1: 0.1, delta: 0.05, horizon: 50000)",
        192_836_703,
        [
            11.185554491289308,
            32572550436.185596,
            3645829.1107612317,
            49723.56178495581,
            7291658.2215224635,
            247243.2596582318,
        ],
    ),
];

#[track_caller]
fn assert_close(ours: f64, expected: f64, tolerance: f64) {
    assert!((ours / expected - 1.0).abs() <= tolerance, "{ours} is not {expected}");
}

#[test]
fn reference_values() {
    for (text, c_slots, expected) in REFERENCE {
        let p = Parameters::from_ron(text).unwrap();
        assert_close(p.c_slots().value(), c_slots as f64, if c_slots < 1 << 40 { 0.0 } else { 1e-9 });
        let bounds =
            [p.theorem1(), p.theorem3(), p.theorem4(), p.theorem5(), p.potential_bound()].map(|bound| bound.value);
        [p.alpha_t()]
            .into_iter()
            .chain(bounds)
            .zip(expected)
            .for_each(|(ours, expected)| assert_close(ours, expected, 1e-9));
    }
}

/// The left side of the C_slots inequality less its right side, as the paper prints it but for the erratum.
fn margin(p: &Parameters, t: f64) -> f64 {
    let d = p.dim() as f64;
    let c = p.context_norm();
    let log = (2.0 / p.delta()).ln();
    let gap2 = p.gap_min().powi(2);
    let scale = (p.noise() * p.theta_norm()).powi(2);
    let inner = d * ((d + t * c * c) / d).ln() + 2.0 * log;
    let bracket = (c * t).ln() + 2.0 * (d - 1.0) * inner.ln() + 2.0 * log + (d - 1.0) * (64.0 * scale * c / gap2).ln();
    p.rho() * t - (t / 2.0 * log).sqrt() - 16.0 * scale / gap2 * bracket * bracket - 4.0 * d / gap2
}

#[test]
fn the_inequality_fails_just_below_c_slots_and_holds_from_it_on() {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let mut beyond_u64 = 0;
    for _ in 0..3000 {
        let mut power = |low: f64, high: f64| 10f64.powf(rng.random_range(low..high));
        let builder =
            Parameters::builder().dim(power(0.0, 3.0) as u64).noise(power(-4.0, 1.0)).gap_min(power(-7.0, 0.5));
        let builder = builder.theta_norm(power(-1.0, 1.0)).context_norm(power(-6.0, 1.0));
        let p = builder.rho(power(-3.0, 0.0)).delta(power(-6.0, -0.1)).build().unwrap();
        let c = p.c_slots().value();
        // Far out, neighbouring integers differ by less than the rounding of the margin.
        let (before, from) = if c < 1e11 { (c - 1.0, c) } else { (c * (1.0 - 1e-11), c * (1.0 + 1e-11)) };
        assert!(c == 1.0 || margin(&p, before) < 0.0, "{p:?}");
        assert!(
            (0..300).all(|n| margin(&p, from + f64::from(n)) >= 0.0 && margin(&p, from * 1.1f64.powi(n)) >= 0.0),
            "{p:?}"
        );
        beyond_u64 += u32::from(c > 2f64.powi(64) && p.c_slots().exact().is_none());
    }
    assert!(beyond_u64 > 50);
}

#[test]
fn c_slots_is_the_last_crossing() {
    // The bracket passes through 0, so the inequality holds for a while before it fails again.
    let builder = Parameters::builder().dim(1).noise(30.0).gap_min(1.0).rho(1.0).delta(0.5).context_norm(1.0 / 8000.0);
    let p = builder.build().unwrap();
    assert!(margin(&p, 500.0) > 0.0);
    let last_failure = (1..3_000_000).rev().find(|&t| margin(&p, t as f64) < 0.0).unwrap();
    assert_eq!((last_failure > 500, p.c_slots().exact()), (true, Some(last_failure + 1)));
}

#[test]
fn a_beta_load_and_a_sample_of_it_agree() {
    // For Beta(3, 3), the integral of x · 30 x²(1 − x)² up to ½ is 11/64.
    let beta = LoadSplit::beta(3.0, 3.0, 0.5).unwrap();
    [(beta.rho(), 0.5), (beta.low_mean(), 11.0 / 32.0), (beta.high_mean(), 21.0 / 32.0)]
        .into_iter()
        .for_each(|(a, b)| assert_close(a, b, 1e-12));
    // Beta(2, 1) is the square root of a uniform load.
    let grid: Vec<f64> = (0..100_000).map(|n| ((f64::from(n) + 0.5) / 1e5).sqrt()).collect();
    let p = Parameters::default();
    let sample = LoadSplit::sample(&grid, 0.6).unwrap();
    assert_close(p.theorem2(&sample).value, p.theorem2(&LoadSplit::beta(2.0, 1.0, 0.6).unwrap()).value, 1e-3);
    assert_close(p.theorem2(&LoadSplit::sample(&[0.1, 0.9], 0.5).unwrap()).value, p.theorem1().value, 1e-12);
    assert!(LoadSplit::sample(&[0.6], 0.5).is_err() && LoadSplit::sample(&[f64::NAN], 0.5).is_err());
}

#[test]
fn the_leading_coefficients_use_the_true_mean_load() {
    let p = Parameters::builder().rho(0.9).noise(0.5).gap_min(0.4).build().unwrap();
    let factors = p.leading_coefficients(&p.binary_load());
    assert_close(factors.ada_linucb, 0.1 * 10.0, 1e-12);
    assert_close(factors.linucb, (0.9 * 0.1 + 0.1 * 0.9) * 10.0, 1e-12);
}

#[test]
fn the_crossover_is_where_the_bounds_cross() {
    let p = Parameters::default();
    let load = LoadSplit::sample(&[0.0, 1.0], 0.5).unwrap();
    let Crossover::Log10Horizon(power) = p.crossover(&load) else { panic!("there is a crossing") };
    // Both bounds with ln(1 + T) taken as ln T, which is exact at such horizons.
    let difference = |ln_t: f64| {
        let bracket =
            ln_t + 2.0 * 20f64.ln() + 2.0 * (2.0 * (ln_t - 2f64.ln()) + 2.0 * 20f64.ln()).ln() + (0.64f64 / 0.09).ln();
        let alpha = 0.1 * (2.0 * (ln_t + 40f64.ln())).sqrt() + 1.0;
        (0.9 * 2215.0 + 8.0 * 9.0 / 0.3) * alpha * alpha - 0.5 * 0.16 / 0.3 * bracket * bracket
    };
    let ln_t = power * 10f64.ln();
    assert!(power > 100.0 && difference(ln_t * 0.9999) > 0.0 && difference(ln_t * 1.0001) < 0.0);
    assert_eq!(p.crossover(&LoadSplit::sample(&[0.5], 0.5).unwrap()), Crossover::Never);
    let huge = Parameters::from_ron(REFERENCE[3].0).unwrap();
    assert!(matches!(huge.crossover(&huge.binary_load()), Crossover::Log10Horizon(power) if power > 1e6));
}

#[test]
fn each_bound_says_how_far_to_trust_it() {
    let [vacuous, sound, .., small_noise, _] = REFERENCE.map(|(text, ..)| Parameters::from_ron(text).unwrap());
    assert!(vacuous.theorem1().vacuous && vacuous.theorem3().vacuous && !vacuous.theorem4().vacuous);
    assert!(!sound.theorem1().vacuous && !sound.theorem3().small_noise && sound.failed_assumptions().is_empty());
    assert!(small_noise.theorem3().small_noise && !small_noise.potential_bound().small_noise);
    assert!(Parameters::builder().noise(0.01).gap_min(0.2).build().unwrap().is_small_noise());
    let broken = Parameters::builder().context_norm(2.0).gap_min(5.0).build().unwrap().theorem5().failed_assumptions;
    assert_eq!(broken, [Assumption::ContextNormAtMostOne, Assumption::GapsInOrder, Assumption::GapsWithinNorms]);
}

#[test]
fn impossible_parameters_are_named() {
    for (text, words) in [
        ("(noise: 0)", "noise is 0"),
        ("(noise: NaN)", "noise is NaN"),
        ("(dim: 0)", "dim is 0"),
        ("(delta: 1)", "delta is 1"),
        ("(rho: 0)", "rho is 0"),
        ("(eps0: 0.6, eps1: 0.5)", "eps0 + eps1"),
        ("(version: 2)", "newer release"),
        ("(\n  nois: 1)", "2:"),
        ("(nois: 1)", "`noise`"),
    ] {
        let message = Parameters::from_ron(text).unwrap_err().to_string();
        assert!(message.contains(words), "{message:?} lacks {words:?}");
        assert!(ron::from_str::<Parameters>(text).is_err());
    }
}

#[test]
fn the_extremes_of_every_range_stay_finite() {
    for bits in 0..128u32 {
        let end = |bit: u32, low: f64, high: f64| if bits >> bit & 1 == 0 { low } else { high };
        let builder = Parameters::builder()
            .noise(end(0, 1e-20, 1e20))
            .theta_norm(end(1, 1e-20, 1e20))
            .context_norm(end(2, 1e-20, 1e20));
        let builder = builder.gap_min(end(3, 1e-20, 1e20)).rho(end(4, 1e-30, 1.0)).dim(end(5, 1.0, 1e9) as u64);
        let p = builder.delta(end(6, 1e-300, 0.999)).horizon(u64::MAX).build().unwrap();
        assert!(
            p.c_slots().value().is_finite() && p.theorem1().value.is_finite() && p.theorem5().value.is_finite(),
            "{p:?}"
        );
    }
}

#[test]
fn a_version_1_parameter_file_opens() {
    let p = Parameters::from_ron(include_str!("fixtures/parameters-v1.ron")).unwrap();
    assert_eq!(p, Parameters::from_ron(REFERENCE[5].0).unwrap());
}

/// Two arms at right angles, which earn 0.8 and 0.6.
fn two_arms(noise: f64) -> Instance {
    Instance::new(2, 2, &[0.8, 0.6], &[1.0, 0.0, 0.0, 1.0], noise).unwrap()
}

#[test]
fn the_worse_of_two_arms_is_tried_until_its_bonus_equals_its_gap() {
    let load = Parameters::default().binary_load();
    let horizon = 1_000_000_000_000;
    let linucb = predict(&two_arms(0.0), &Schedule::linucb(&load), 20.0, horizon).unwrap();
    let ada = predict(&two_arms(0.0), &Schedule::ada_linucb(&load), 20.0, horizon).unwrap();
    // (α / Δ)² trials cost Δ each. LinUCB pays the mean load for them, and AdaLinUCB the low one.
    let is_near = |found: f64, expected: f64| (found / expected - 1.0).abs() < 0.04;
    assert!(is_near(linucb.counts[1], 10_000.0) && is_near(ada.counts[1], 10_000.0), "{linucb:?} {ada:?}");
    assert!(is_near(linucb.low_load, 0.5 * 0.1 * 2000.0) && is_near(linucb.high_load, 0.5 * 0.9 * 2000.0));
    assert!(is_near(ada.actual(), 0.1 * 2000.0) && is_near(ada.nominal, 2000.0));
    assert!((ada.counts.iter().sum::<f64>() / horizon as f64 - 1.0).abs() < 1e-9);
}

#[test]
fn noise_causes_greedy_mistakes() {
    let schedule = Schedule::ada_linucb(&Parameters::default().binary_load());
    let high_load = |noise| predict(&two_arms(noise), &schedule, 20.0, 100_000).unwrap().high_load;
    assert!(high_load(2.0) > high_load(0.0) + 3.0);
}

#[test]
fn equal_thresholds_on_a_sample_are_one_threshold() {
    let loads = [0.1, 0.3, 0.6, 1.0];
    let schedules = [
        Schedule::ada_linucb_between(&loads, 0.3, 0.3).unwrap(),
        Schedule::ada_linucb(&LoadSplit::sample(&loads, 0.3).unwrap()),
    ];
    assert_eq!(schedules[0], schedules[1]);
}

#[test]
fn a_prediction_refuses_what_has_no_meaning() {
    let schedule = Schedule::linucb(&Parameters::default().binary_load());
    assert!(predict(&two_arms(0.1), &schedule, f64::NAN, 10).is_err());
    assert!(predict(&two_arms(0.1), &schedule, 1.0, 0).is_err());
    assert!(Instance::new(0, 0, &[], &[], 0.1).is_err());
    assert!(Instance::new(2, 1, &[1.0], &[1.0, 0.5, 0.2], 0.1).is_err());
    assert!(Instance::new(2, 1, &[1.0; 3], &[1.0, 0.5], 0.1).is_err());
    assert!(Instance::new(2, 1, &[1.0], &[1.0, f64::NAN], 0.1).is_err());
    assert!(Schedule::ada_linucb_between(&[0.5], 0.6, 0.4).is_err());
}
