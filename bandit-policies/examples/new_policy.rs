//! A new policy in one file. `docs/architecture.md` has the steps that make it a built-in one.
//!
//! Run it with `cargo run -p bandit-policies --example new_policy`.

use bandit_policies::rule::{Index, Rule, Slot, screened_ridge};
use bandit_policies::{ArmId, Error, Policy, PolicyKind, PolicySpec, Round, Setting};

/// LinUCB whose α falls with the number of rewards t: the best θᵀx + α √(xᵀA⁻¹x) / ln(e + t).
#[derive(Debug, Clone)]
struct Annealed;

impl Rule for Annealed {
    fn index(&self, slot: &Slot<'_>) -> Index {
        Index::upper_bound(slot.alpha / (std::f64::consts::E + slot.observations).ln())
    }
}

static ANNEALED: PolicyKind =
    PolicyKind::new("annealed", "LinUCB that explores less as it learns", screened_ridge, |_| Box::new(Annealed))
        .with_settings(&[&[Setting::Alpha], Setting::OF_RIDGE]);

/// The share of 1,000 simulated rounds in which it chooses the better arm, which depends on the context's sign.
fn share_right() -> Result<f64, Error> {
    let mut policy = PolicySpec::new(&ANNEALED).builder(1)?.seed(0).build()?;
    let arms = ArmId::range(2);
    let mut right = 0;
    for time in 0..1000 {
        let context = [f64::from(time).sin()];
        let round = Round::shared(&arms, &context, 1.0)?;
        let index = policy.select(&round)?.index();
        let reward = [context[0], -context[0]][index];
        policy.update(&round.feedback(index, reward)?)?;
        right += u32::from(reward >= 0.0);
    }
    Ok(f64::from(right) / 1000.0)
}

fn main() -> Result<(), Error> {
    println!("{} was right in {:.1}% of the simulated rounds", ANNEALED.name(), 100.0 * share_right()?);
    Ok(())
}

#[test]
fn it_learns_with_no_more_code_than_its_rule() {
    assert!(share_right().unwrap() > 0.95);
}
