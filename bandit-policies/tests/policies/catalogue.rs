//! What holds for every entry of the catalogue, so that a new policy is tested by being listed.

use bandit_policies::{ArmId, Bandit, Model, Policy, PolicyKind, PolicySpec, Round, Setting, Ties};

use crate::stream::{Case, cases, every_listed};

#[test]
fn a_spec_survives_a_config_file_and_describes_what_it_built() {
    for kind in PolicyKind::all() {
        let spec: PolicySpec = serde_json::from_str(&format!(r#"{{"policy": "{kind}"}}"#)).unwrap();
        assert_eq!(spec, PolicySpec::new(kind));
        assert_eq!(ron::from_str::<PolicySpec>(&ron::to_string(&spec).unwrap()).unwrap(), spec);
        let mut first = spec.builder(3).unwrap().seed(0).build().unwrap();
        let mut second = first.spec().builder(3).unwrap().seed(0).build().unwrap();
        assert_eq!(first.name(), kind.name());
        cases(1, 3).take(50).for_each(|case| assert_eq!(case.play(&mut first), case.play(&mut second)));
    }
}

#[test]
fn a_setting_is_refused_out_of_its_range_or_where_it_has_no_effect() {
    for setting in Setting::numbers() {
        let range = setting.range().unwrap();
        for kind in PolicyKind::all() {
            let mut spec = PolicySpec::new(kind);
            for wrong in [f64::NAN, range.start() - 1.0, 2.0 * range.end()] {
                assert!(spec.set(setting, wrong).is_err(), "{setting} {wrong}");
            }
            spec.set(setting, if range.contains(&0.25) { 0.25 } else { 8.0 }).unwrap();
            assert_eq!(spec.builder(3).is_ok(), kind.has(setting), "{kind} {setting}");
        }
    }
    assert!(serde_json::from_str::<PolicySpec>(r#"{"policy": "linucb", "alhpa": 1}"#).is_err());
}

#[test]
fn every_policy_but_random_learns() {
    let arms = ArmId::range(4);
    let context = [1.0, 0.5];
    for kind in PolicyKind::all() {
        let mut policy = PolicySpec::new(kind).builder(2).unwrap().floor(0.05).seed(0).build().unwrap();
        let mut best = 0;
        for case in cases(2, 2).take(2000) {
            let round = Round::shared(&arms, &context, (4.0 * case.load).round() / 4.0).unwrap();
            let index = policy.select(&round).unwrap().index();
            policy.update(&round.feedback(index, [0.2, 0.1, 0.9, 0.3][index] + case.noise).unwrap()).unwrap();
            best += usize::from(index == 2);
        }
        assert_eq!(best > 1100, kind.name() != "random", "{kind}: {best}");
    }
}

#[test]
fn choices_come_as_often_as_their_probabilities_say() {
    const DRAWS: usize = 3000;
    let arms = ArmId::range(4);
    let contexts = [0.3, -0.2, 0.5, 0.3, -0.2, 0.5, -0.4, 0.1, 0.6, 0.2, 0.4, -0.1];
    let round = Round::per_arm(&arms, &contexts, 0.3).unwrap();
    for builder in every_listed(3) {
        for (builder, floor) in [(builder.clone(), 0.0), (builder.ties(Ties::Random).floor(0.2), 0.2)] {
            let mut policy = builder.seed(0).build().unwrap();
            cases(3, 3).take(25).for_each(|case| _ = case.play(&mut policy));
            let before = policy.snapshot().to_json();
            let probabilities = policy.probabilities(&round).unwrap();
            assert_eq!(policy.snapshot().to_json(), before);
            assert!((probabilities.iter().sum::<f64>() - 1.0).abs() < 1e-9);

            let mut counts = [0.0; 4];
            for seed in 0..DRAWS {
                let decision = policy.replica(seed as u64).unwrap().select(&round).unwrap();
                counts[decision.index()] += 1.0;
                assert_eq!(decision.probability().is_none(), policy.name().ends_with("lints"));
                assert!(
                    decision.probability().is_none_or(|given| (given - probabilities[decision.index()]).abs() < 1e-12)
                );
            }
            for (count, probability) in counts.iter().zip(&probabilities) {
                let error = (probability * (1.0 - probability) / DRAWS as f64).max(0.0).sqrt();
                let gap = (count / DRAWS as f64 - probability).abs();
                assert!(gap <= 4.5 * error + 1e-3, "{}: {counts:?} against {probabilities:?}", policy.name());
                assert!(*probability >= policy.floor_at(0.3) / 4.0 - 1e-12 && policy.floor_at(0.3) >= floor / 4.0);
            }
        }
    }
}

#[test]
fn many_rounds_in_one_call_get_the_choices_of_one_call_each() {
    for dim in [3, 14, 27] {
        for builder in every_listed(dim) {
            let mut single = builder.ties(Ties::Random).seed(0).build().unwrap();
            cases(4, dim).take(120).for_each(|case| _ = case.play(&mut single));
            // Runs of like rounds are scored together, and the others are not.
            let alike = |(at, case): (usize, Case)| match at % 70 {
                0..60 => Case { arms: ArmId::range(11), values: case.context(0).into(), shared: true, ..case },
                _ => case,
            };
            let mut many = single.clone();
            let later: Vec<_> = cases(5, dim).take(150).enumerate().map(alike).collect();
            let rounds: Vec<_> = later.iter().map(Case::round).collect();
            let expected: Vec<_> = rounds.iter().map(|round| single.select(round).unwrap()).collect();
            assert_eq!(many.select_many(&rounds).unwrap(), expected, "{}", many.name());
            assert_eq!(later[0].play(&mut many), later[0].play(&mut single));
        }
    }
}

#[test]
fn a_refused_batch_of_rounds_changes_nothing() {
    let mut policy = Bandit::lints(2).model(Model::Joint).seed(0).build().unwrap();
    let arms = ArmId::range(2);
    let before = policy.snapshot().to_json();
    let rounds = [&[1.0, 2.0][..], &[1.0]].map(|context| Round::shared(&arms, context, 1.0).unwrap());
    assert!(policy.select_many(&rounds).is_err());
    assert_eq!(policy.snapshot().to_json(), before);
}
