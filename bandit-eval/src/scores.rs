//! Doubly robust scores, and the intervals of their means (Robins, Rotnitzky and Zhao, 1994; Dudík, Langford and Li, 2011).
//!
//! An arm's score at an event is a model's prediction, plus the model's error over the propensity if the arm was the logged
//! one. Its mean is the arm's value however poor the model is, as long as the model has not learnt that event.

use bandit_envs::Log;
use bandit_policies::Bandit;

use crate::Interval;
use crate::error::Result;
use crate::estimate::{EXTRA_SURPRISES, Estimate, Powers};
use crate::events::Seen;
use crate::profile::LogProfile;

/// A running mean of the model's errors follows what all arms share, at whichever of these rates has predicted best.
const LEVEL_RATES: [f64; 4] = [0.0, 0.001, 0.005, 0.02];
/// A shortfall of weight is no chance beyond this many standard errors, and past this share there is no estimate.
pub(crate) const BEYOND_CHANCE: f64 = 4.0;
pub(crate) const MOST_UNSUPPORTED: f64 = 0.25;

/// One choice's score at an event, and its weight: its probability of the logged arm over the propensity.
#[derive(Clone, Copy, Default)]
pub(crate) struct Term {
    pub score: f64,
    pub weight: f64,
}

impl Term {
    /// The doubly robust term of a choice that a model expects to pay `expected`, and that has this `probability` of the
    /// logged arm. That arm paid `error` more than the model expected. `unit` is what a reward counts for.
    #[inline]
    pub fn doubly_robust(
        unit: f64,
        expected: f64,
        error: f64,
        (probability, propensity): (f64, f64),
        greatest_weight: f64,
    ) -> Self {
        let weight = (probability / propensity).min(greatest_weight);
        Self { score: unit * (expected + weight * error), weight }
    }

    /// The term of a choice among the arms with these indices and probabilities.
    #[inline]
    pub fn mixed(terms: &[Self], choices: impl IntoIterator<Item = (usize, f64)>) -> Self {
        choices.into_iter().fold(Self::default(), |sum, (index, probability)| Self {
            score: sum.score + probability * terms[index].score,
            weight: sum.weight + probability * terms[index].weight,
        })
    }
}

#[derive(Clone)]
pub(crate) struct Scorer {
    /// For each arm of the last event.
    pub terms: Vec<Term>,
    /// Of a slate's positions; empty for single choices.
    pub position_weights: Vec<f64>,
    pub slate_size: f64,
    greatest_weight: f64,
    rewards: (f64, f64),
    /// Each rate's level and its sum of squared errors. There are none where a user's events lie apart.
    levels: Vec<(f64, f64)>,
    /// The errors of the current group, which must not yet move the level.
    waiting: (u64, Vec<f64>),
    errors_seen: f64,
    surprises: Powers,
    loads: (f64, f64),
}

impl Scorer {
    pub fn new(log: &dyn Log, profile: &LogProfile, position_weights: Vec<f64>) -> Self {
        let shape = log.shape();
        Self {
            terms: Vec::new(),
            position_weights: if shape.positions.is_some() { position_weights } else { Vec::new() },
            slate_size: profile.slate_size(log),
            greatest_weight: profile.greatest_weight(),
            rewards: (profile.rewards.least, profile.rewards.greatest),
            levels: vec![(0.0, 0.0); if shape.has_groups && !shape.has_requests { 0 } else { LEVEL_RATES.len() }],
            waiting: Default::default(),
            errors_seen: 0.0,
            surprises: Powers::default(),
            loads: (0.0, 0.0),
        }
    }

    fn level(&mut self, group: u64) -> f64 {
        if std::mem::replace(&mut self.waiting.0, group) != group || self.levels.is_empty() {
            for error in self.waiting.1.drain(..) {
                self.errors_seen += 1.0;
                for ((level, squares), rate) in self.levels.iter_mut().zip(LEVEL_RATES) {
                    *squares += (error - *level).powi(2);
                    *level += rate.max(1.0 / (self.errors_seen + 50.0)) * (error - *level);
                }
            }
        }
        self.levels.iter().min_by(|a, b| a.1.total_cmp(&b.1)).map_or(0.0, |(level, _)| *level)
    }

    pub fn position_weight(&self, seen: &Seen<'_>) -> f64 {
        seen.event.position().and_then(|position| self.position_weights.get(position)).map_or(1.0, |weight| *weight)
    }

    /// Scores each arm of an event that `model` has not learnt.
    pub fn score(&mut self, model: &Bandit, seen: &Seen<'_>) -> Result<()> {
        let means = if seen.logged().is_some() { model.expected_rewards(&[seen.round])?.concat() } else { Vec::new() };
        self.score_by(&means, seen);
        Ok(())
    }

    /// The same, given what a model expects of each arm.
    pub fn score_by(&mut self, means: &[f64], seen: &Seen<'_>) {
        let unit = seen.round.load() * self.slate_size;
        self.loads = (self.loads.0 + unit, self.loads.1 + 1.0);
        self.terms.clear();
        let Some((index, reward, propensity)) = seen.logged() else {
            self.terms.extend(seen.rewards().map(|(_, reward)| Term { score: unit * reward, weight: 1.0 }));
            return;
        };
        let level = self.level(seen.group);
        let seen_share = self.position_weight(seen);
        let (least, greatest) = self.rewards;
        let prediction = |mean: f64| (seen_share * mean + level).max(least).min(greatest);
        let error = reward - prediction(means[index]);
        self.terms.extend(means.iter().map(|&mean| Term { score: unit * prediction(mean), weight: 0.0 }));
        self.terms[index] =
            Term::doubly_robust(unit, prediction(means[index]), error, (1.0, propensity), self.greatest_weight);
        self.surprises.add(seen.event.weight() * unit * error);
        self.waiting.1.push(error + level);
    }

    /// The share of the events that carry the variance. For rare clicks it is the click rate.
    pub fn surprising_share(&self) -> f64 {
        self.surprises.count() / self.loads.1
    }

    /// The term of a policy's choice at the event last scored.
    pub fn of_policy(&self, policy: &Bandit, seen: &Seen<'_>) -> Result<Term> {
        let mut choices = Vec::new();
        self.each_choice(policy, seen, |index, probability| choices.push((index, probability)))?;
        Ok(Term::mixed(&self.terms, choices))
    }

    /// Visits the index of each arm that a policy may choose at this event's position, with its probability or an unbiased draw of that.
    pub fn each_choice(&self, policy: &Bandit, seen: &Seen<'_>, mut visit: impl FnMut(usize, f64)) -> Result<()> {
        let probabilities = match seen.event.position() {
            Some(position) => policy
                .slate_probabilities(&seen.round, self.position_weights.len())?
                .into_iter()
                .nth(position)
                .unwrap_or_default(),
            None if policy.is_random() => {
                visit(policy.select_keyed(&seen.round, seen.number.to_le_bytes())?.index(), 1.0);
                Vec::new()
            }
            None => policy.probabilities(&seen.round)?,
        };
        probabilities
            .into_iter()
            .enumerate()
            .filter(|(_, probability)| *probability > 0.0)
            .for_each(|(index, probability)| visit(index, probability));
        Ok(())
    }
}

/// The mean of one choice's scores.
///
/// Groups of events are dealt into buckets, and the variance is that of the buckets' sums. Neighbouring groups go to
/// different buckets, so each bucket spans the whole log, and a level that moves over time adds nothing to it.
#[derive(Clone)]
pub(crate) struct Score {
    /// Σ score, Σ weight, and the number of events.
    buckets: Vec<[f64; 3]>,
    /// Σ weight and Σ weight².
    weights: (f64, f64),
}

impl Score {
    /// For so many events, as one of so many scores. The numbers of buckets are primes, so that they meet no period of the log.
    pub fn new(events: u64, scores: usize) -> Self {
        let count =
            [1021, 251].into_iter().find(|&count| events >= 4 * count as u64 && scores * count < 1 << 21).unwrap_or(61);
        Self { buckets: vec![[0.0; 3]; count], weights: (0.0, 0.0) }
    }

    #[inline]
    pub fn add(&mut self, seen: &Seen<'_>, term: Term) {
        self.add_to(seen.group, seen.event.weight(), term);
    }

    #[inline]
    pub fn add_to(&mut self, group: u64, count: f64, Term { score, weight }: Term) {
        let at = (group % self.buckets.len() as u64) as usize;
        let [scores, weights, events] = &mut self.buckets[at];
        *scores += count * score;
        *weights += count * weight;
        *events += count;
        self.weights = (self.weights.0 + weight, self.weights.1 + weight * weight);
    }

    /// (Σ w)² / Σ w²: the number of plain events that would tell as much.
    pub fn effective_size(&self) -> f64 {
        self.weights.0.powi(2) / self.weights.1.max(f64::MIN_POSITIVE)
    }

    /// `None` if the log has too few of these choices.
    pub fn estimate(&self, scorer: &Scorer) -> Option<Estimate> {
        let total = |part: usize| self.buckets.iter().map(|bucket| bucket[part]).sum::<f64>();
        let events = total(2);
        let (sum, squares) = self.weights;
        let residuals = |part: usize| {
            let mean = total(part) / events;
            self.buckets.iter().map(move |bucket| (bucket[part] - mean * bucket[2]) / events)
        };
        // The weights have a mean of 1 where the log supports the choices.
        let shortfall = 1.0 - total(1) / events;
        let usual_weight = squares / sum / events;
        let chance = (residuals(1).map(|residual| residual * residual).sum::<f64>()
            + EXTRA_SURPRISES * usual_weight.powi(2))
        .sqrt();
        let unsupported = if shortfall > BEYOND_CHANCE * chance + 0.002 { shortfall } else { 0.0 };
        let samples = (sum * sum / squares).min(self.buckets.iter().filter(|bucket| bucket[1] > 0.0).count() as f64);
        (samples >= 2.5 && unsupported <= MOST_UNSUPPORTED).then(|| Estimate {
            value: total(0) / events,
            residuals: residuals(0).collect(),
            surprise: scorer.surprises.typical() * usual_weight,
            samples,
            unknown: unsupported * (scorer.rewards.1 - scorer.rewards.0) * scorer.loads.0 / scorer.loads.1,
        })
    }

    /// `instability` is the share by which the variance is raised.
    pub fn interval(&self, scorer: &Scorer, instability: f64) -> Option<Interval> {
        Some(self.estimate(scorer)?.unstable(instability).interval())
    }

    /// This mean less another, paired.
    pub fn less(&self, other: &Self, scorer: &Scorer) -> Option<Estimate> {
        Some(self.estimate(scorer)?.less(&other.estimate(scorer)?))
    }
}

/// A weighted mean that rests on no model, as for another outcome than the reward.
#[derive(Clone)]
pub(crate) struct WeightedMean {
    score: Score,
    /// The first value. Any other is a surprise.
    usual: Option<f64>,
    surprises: Powers,
}

impl WeightedMean {
    /// `empty` has the buckets of the means that it will be compared with.
    pub fn new(empty: &Score) -> Self {
        Self { score: empty.clone(), usual: None, surprises: Powers::default() }
    }

    /// A blank counts for nothing.
    pub fn add(&mut self, group: u64, weight: f64, value: f64) {
        if weight > 0.0 && !value.is_nan() {
            self.score.add_to(group, weight, Term { score: value, weight: 1.0 });
            self.surprises.add(weight * (value - *self.usual.get_or_insert(value)));
        }
    }

    pub fn estimate(&self) -> Option<Estimate> {
        let buckets = &self.score.buckets;
        let weight: f64 = buckets.iter().map(|bucket| bucket[2]).sum();
        let value = buckets.iter().map(|bucket| bucket[0]).sum::<f64>() / weight;
        let samples = buckets.iter().filter(|bucket| bucket[2] > 0.0).count() as f64;
        (samples > 2.0).then(|| Estimate {
            value,
            residuals: buckets.iter().map(|bucket| (bucket[0] - value * bucket[2]) / weight).collect(),
            surprise: self.surprises.typical() / weight,
            samples,
            unknown: 0.0,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_doubly_robust_term_is_unbiased_however_wrong_the_model_is() {
        let truth = 0.3;
        let expected = 5.0;
        let propensity = 0.2;
        let term = |probability| Term::doubly_robust(1.0, expected, truth - expected, (probability, propensity), 100.0);
        let mean = propensity * term(1.0).score + (1.0 - propensity) * term(0.0).score;
        assert!((mean - truth).abs() < 1e-12);
    }

    #[test]
    fn a_weighted_mean_passes_over_blanks() {
        let mut mean = WeightedMean::new(&Score::new(4, 1));
        for (group, (weight, value)) in (0..).zip([(1.0, 2.0), (2.0, 5.0), (9.0, f64::NAN), (1.0, 4.0)]) {
            mean.add(group, weight, value);
        }
        assert_eq!(mean.estimate().map(|estimate| estimate.value), Some(4.0));
    }
}
