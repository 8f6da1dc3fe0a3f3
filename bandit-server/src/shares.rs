//! The least and the greatest shares of named arms.

use std::collections::HashMap;

use crate::failure::{Result, refuse};

pub struct ShareLimits(HashMap<String, (f64, f64)>);

impl ShareLimits {
    pub fn new(least: &[(String, f64)], most: &[(String, f64)]) -> Result<Self> {
        let mut limits = HashMap::new();
        least.iter().for_each(|(arm, share)| limits.entry(arm.clone()).or_insert((0.0, 1.0)).0 = *share);
        most.iter().for_each(|(arm, share)| limits.entry(arm.clone()).or_insert((0.0, 1.0)).1 = *share);
        if let Some((arm, _)) = limits.iter().find(|(_, (least, most))| least > most) {
            refuse!("the --min-share of {arm:?} is above its --max-share");
        }
        if limits.values().map(|(least, _)| least).sum::<f64>() > 1.0 + 1e-9 {
            refuse!("the shares of --min-share add up to more than 1");
        }
        Ok(Self(limits))
    }

    /// The limits of these arms, if any has one.
    pub fn of<'a>(&self, arms: impl Iterator<Item = &'a str> + Clone) -> Option<Vec<(f64, f64)>> {
        let applies = !self.0.is_empty() && arms.clone().any(|arm| self.0.contains_key(arm));
        applies.then(|| arms.map(|arm| self.0.get(arm).copied().unwrap_or((0.0, 1.0))).collect())
    }
}

/// Moves probabilities into their limits. What is left over goes to the arms in this `order`, the best first. What is
/// lacking comes from all in proportion to what they can spare.
pub fn confine(probabilities: &mut [f64], limits: &[(f64, f64)], order: &[usize]) -> Result<()> {
    if limits.iter().map(|(_, most)| most).sum::<f64>() < 1.0 - 1e-9 {
        refuse!("the greatest shares of these arms add up to less than 1; offer an arm that has no --max-share too");
    }
    probabilities.iter_mut().zip(limits).for_each(|(own, &(least, most))| *own = own.clamp(least, most));
    let mut left = 1.0 - probabilities.iter().sum::<f64>();
    if left < 0.0 {
        let spare: f64 = probabilities.iter().zip(limits).map(|(own, (least, _))| own - least).sum();
        let cut = (-left / spare).min(1.0);
        probabilities.iter_mut().zip(limits).for_each(|(own, (least, _))| *own -= cut * (*own - least));
        return Ok(());
    }
    for &arm in order {
        let given = left.min(limits[arm].1 - probabilities[arm]);
        (probabilities[arm], left) = (probabilities[arm] + given, left - given);
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn confined(limits: [(f64, f64); 3]) -> Vec<f64> {
        let mut probabilities = [0.8, 0.1, 0.1];
        confine(&mut probabilities, &limits, &[0, 2, 1]).unwrap();
        probabilities.iter().map(|own| (own * 1e9).round() / 1e9).collect()
    }

    #[test]
    fn what_a_cap_frees_goes_to_the_next_best() {
        assert_eq!(confined([(0.0, 0.5), (0.0, 1.0), (0.0, 1.0)]), [0.5, 0.1, 0.4]);
        assert_eq!(confined([(0.0, 0.5), (0.0, 1.0), (0.0, 0.2)]), [0.5, 0.3, 0.2]);
    }

    #[test]
    fn a_least_share_is_taken_from_the_others() {
        assert_eq!(confined([(0.0, 1.0), (0.55, 1.0), (0.0, 1.0)]), [0.4, 0.55, 0.05]);
    }
}
