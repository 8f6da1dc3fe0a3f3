//! The seeded choices of every policy but the `auto` ones, as release 9314073 made them.

use bandit_policies::{Builder, Policy, Ties};

use crate::stream::{cases, every_variant};

fn fingerprint(builder: Builder, dim: usize) -> u32 {
    let (mut policy, mut crc) = (builder.seed(7).build().unwrap(), crc32fast::Hasher::new());
    for case in cases(11, dim).take(600) {
        let index = policy.select(&case.round()).unwrap().index();
        case.teach(&mut policy, index);
        crc.update(&[index as u8]);
    }
    crc.finalize()
}

/// The fixture was written by that release, and must never be rewritten.
#[test]
fn seeded_choices_stay_as_released() {
    let mut lines = Vec::new();
    for (dim, ties) in [(4, Ties::First), (4, Ties::Random), (26, Ties::First)] {
        for builder in every_variant(dim) {
            let policy = builder.clone().build().unwrap();
            if policy.name() != "auto" {
                let choices = fingerprint(builder.ties(ties), dim);
                lines.push(format!("{} {:?} d={dim} {ties:?} {choices:08x}", policy.name(), policy.model()));
            }
        }
    }
    let released: Vec<&str> = include_str!("../fixtures/choices-v1.txt").lines().collect();
    assert_eq!(lines.len(), released.len());
    lines.iter().zip(released).for_each(|(ours, released)| assert_eq!(ours, released));
}
