//! Keyed decisions, and reading a policy without changing it.

use bandit_policies::{ArmId, Bandit, Builder, Encoder, Feedback, Model, Policy, Round, Ties};

use crate::stream::{cases, every_listed, every_variant};
use crate::textbook::assert_close;

fn trained(builder: Builder, rounds: usize) -> Bandit {
    let mut policy = builder.build().unwrap();
    cases(1, policy.dim()).take(rounds).for_each(|case| _ = case.play(&mut policy));
    policy
}

#[test]
fn keys_give_every_policy_the_frequencies_that_it_states() {
    let case = cases(2, 3).find(|case| case.arms.len() == 5 && !case.shared).unwrap();
    let round = case.round().with_load(0.1).unwrap();
    for builder in
        every_listed(3).into_iter().flat_map(|builder| [builder.clone(), builder.floor(0.3).ties(Ties::Random)])
    {
        let policy = trained(builder, 30);
        let before = policy.snapshot().to_json();
        let stated = policy.probabilities(&round).unwrap();
        let mut shares = [0.0; 5];
        let mut pairs = 0.0;
        let mut last = 0;
        for key in 0..10_000 {
            let decision = policy.select_keyed(&round, key.to_string()).unwrap();
            decision.probability().inspect(|&given| assert_close(given, stated[decision.index()], 1e-12));
            shares[decision.index()] += 1e-4;
            pairs += 1e-4 * f64::from(u8::from(std::mem::replace(&mut last, decision.index()) == decision.index()));
        }
        // Four and a half standard errors.
        assert!(shares.iter().zip(&stated).all(|(share, stated)| (share - stated).abs() < 0.025), "{}", policy.name());
        // Neighbouring keys agree as often as independent draws do.
        assert!((pairs - stated.iter().map(|p| p * p).sum::<f64>()).abs() < 0.03, "{}", policy.name());
        assert_eq!(policy.snapshot().to_json(), before);
    }
}

#[test]
fn a_keyed_draw_depends_on_the_seed_and_the_key_alone() {
    let arms = ArmId::range(1000);
    let round = Round::shared(&arms, &[1.0], 1.0).unwrap();
    let mut policy = Bandit::random(1).seed(7).build().unwrap();
    let choices = |policy: &Bandit| ["", "a", "17"].map(|key| policy.select_keyed(&round, key).unwrap().index());
    // These are promised to stay.
    assert_eq!(choices(&policy), [349, 764, 60]);
    let first = choices(&policy);
    policy.select(&round).unwrap();
    assert_eq!(choices(&policy), first);
    policy.reseed(8);
    assert_ne!(choices(&policy), first);
    let mut fresh = Bandit::random(1).seed(8).build().unwrap();
    assert_eq!(policy.select(&round), fresh.select(&round));
}

#[test]
fn coefficients_give_the_expected_rewards_or_are_refused() {
    for builder in every_variant(3) {
        let policy = trained(builder, 200);
        let case = cases(2, 3).next().unwrap();
        let expected = policy.expected_rewards(&[case.round()]).unwrap().remove(0);
        for (index, &arm) in case.arms.iter().enumerate() {
            let Ok(line) = policy.named_coefficients(arm) else {
                assert_eq!(policy.name(), "kernel-ucb");
                continue;
            };
            let values = case.context(index).iter().chain([&case.load]);
            let sum: f64 = line.features.iter().zip(values).map(|((_, slope), value)| slope * value).sum();
            assert_close(line.intercept + sum, expected[index], 1e-9);
        }
    }
}

#[test]
fn coefficients_have_the_names_of_the_fields() {
    let declared = Encoder::builder().number("age").categories("plan", ["free", "paid"]).list("taste", 2).intercept();
    let encoder = declared.arms(["a"]).build().unwrap();
    let mut policy = Bandit::greedy(6).ridge(1e-9).build().unwrap();
    for case in cases(1, 3).take(100) {
        let x = case.context(0);
        let is_paid = case.noise > 0.0;
        let record =
            [("age", x[0].into()), ("plan", ["free", "paid"][usize::from(is_paid)].into()), ("taste", x[1..].into())];
        let reward = 2.0 * x[0] - x[2] + 5.0 * f64::from(u8::from(is_paid));
        policy.update(&encoder.encode(&record).unwrap().round(1.0).unwrap().feedback(0, reward).unwrap()).unwrap();
    }
    policy.set_encoder(encoder).unwrap();
    let (names, slopes): (Vec<String>, Vec<f64>) =
        policy.named_coefficients(ArmId(0)).unwrap().features.into_iter().unzip();
    assert_eq!(names, ["age", "plan=free", "plan=paid", "taste[0]", "taste[1]"]);
    [(slopes[0], 2.0), (slopes[2] - slopes[1], 5.0), (slopes[4], -1.0)]
        .into_iter()
        .for_each(|(a, b)| assert_close(a, b, 1e-5));
}

#[test]
fn a_weight_counts_as_so_many_rewards() {
    for builder in
        [Bandit::linucb(3), Bandit::linucb_multiply(3), Bandit::ucb1(3), Bandit::linucb(3).model(Model::Joint)]
    {
        let [mut once, mut thrice] = [(); 2].map(|()| builder.clone().build().unwrap());
        for case in cases(1, 3).take(50) {
            once.update_weighted(&case.round().feedback(0, case.reward(0)).unwrap(), 3.0).unwrap();
            (0..3).for_each(|_| case.teach(&mut thrice, 0));
        }
        assert!(once.update_weighted(&Feedback::new(ArmId(0), &[0.0; 3], 1.0, 1.0).unwrap(), -1.0).is_err());
        let case = cases(2, 3).next().unwrap();
        crate::stream::assert_same_scores(&case.play(&mut once), &case.play(&mut thrice), 1e-9);
    }
}

#[test]
fn policies_of_any_shape_can_take_turns_on_one_thread() {
    let read = |policy: &Bandit| {
        let answers = cases(2, policy.dim()).take(4).map(|case| {
            let round = case.round();
            (policy.select_keyed(&round, "key").unwrap(), policy.expected_rewards(&[round]).unwrap())
        });
        answers.collect::<Vec<_>>()
    };
    let builders = [24, 3].map(every_variant);
    for (at, builder) in builders[0].iter().zip(&builders[1]).flat_map(|(wide, narrow)| [wide, narrow]).enumerate() {
        let mut policy = trained(builder.clone(), if at % 3 == 0 { 0 } else { 40 });
        let alone = std::thread::scope(|scope| scope.spawn(|| read(&policy)).join().unwrap());
        assert_eq!(read(&policy), alone, "{}", policy.name());
        policy.prepare();
        assert_eq!(read(&policy), alone, "{}", policy.name());
    }
}
