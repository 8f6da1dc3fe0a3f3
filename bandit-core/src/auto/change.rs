//! Notices that the arms' rewards have changed, and says how much less sure of each arm that leaves the model.
//!
//! An arm's regression is its *line*. Each line has challengers: copies of it that forget. A challenger is kept as its
//! difference from the line, and takes the line's own steps at several times their size, so it costs O(d) and not O(d²).
//! Its lead over the line is Page's (1954) statistic for a change, which makes this an adaptive CUSUM (Sparks, 2000).
//!
//! A change adds its mean square to the variance of every arm, as process noise does in a Kalman filter. An arm keeps
//! its coefficients until its next reward comes. Its old rewards are then discounted to suit that variance.

use serde::{Deserialize, Serialize};

use super::evidence::Innovation;
use crate::Error;
use crate::error::{check_stored, require};

/// A challenger's steps are so many times the line's, as if it remembered that many times fewer rewards.
const SPEEDS: [f64; 4] = [4.0, 16.0, 64.0, 256.0];
const CHALLENGERS: usize = SPEEDS.len();
/// A challenger has shown a change when it leads by this log-likelihood ratio.
const PROOF: f64 = 12.0;
/// In a world that has changed before, another change is likelier and takes less.
const PROOF_AGAIN: f64 = 8.0;
/// An arm that proves a change by itself starts afresh (Besson et al., 2022): the change counts so many more times for
/// it. Even a trace of rewards that were far off would otherwise bias it for long.
const OWN_CHANGE: f64 = 1e4;
/// An arm that is idle for the usual time between two changes gains this multiple of its variance.
const FADING: f64 = 3.0;
/// A discount is put off while it would add less than this share to the variance, since it costs O(d³).
const LEAST_DISCOUNT: f64 = 0.15;

/// Each challenger's lead, and what it has seen since that was last 0.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Leads {
    leads: [f64; CHALLENGERS],
    /// The sums of the errors' precisions, and of those times its shifts times the errors, and times its squared shifts.
    precisions: [f64; CHALLENGERS],
    products: [f64; CHALLENGERS],
    squares: [f64; CHALLENGERS],
}

impl Leads {
    /// Adds a reward, and returns the greatest lead.
    #[inline(always)]
    fn add(&mut self, shifts: [f64; CHALLENGERS], evidence: [f64; CHALLENGERS], innovation: Innovation) -> f64 {
        let mut greatest = 0.0;
        for (index, shift) in shifts.into_iter().enumerate() {
            let lead = self.leads[index] + evidence[index];
            let goes_on = f64::from(lead > 0.0);
            self.leads[index] = goes_on * lead;
            self.precisions[index] = goes_on * (self.precisions[index] + innovation.precision);
            self.products[index] = goes_on * (self.products[index] + shift * innovation.error * innovation.precision);
            self.squares[index] = goes_on * (self.squares[index] + shift * shift * innovation.precision);
            greatest = if lead > greatest { lead } else { greatest };
        }
        greatest
    }

    /// The mean square of the change, as the leading challenger sees it.
    fn size(&self) -> f64 {
        let best = (0..CHALLENGERS).max_by(|&a, &b| self.leads[a].total_cmp(&self.leads[b])).unwrap_or(0);
        // A challenger lags, so its shifts are first scaled to fit the errors, by products / squares. The scaled shifts
        // then have the mean square (products / squares)² · squares / precisions.
        let size = self.products[best].powi(2) / (self.squares[best] * self.precisions[best]);
        if size.is_finite() { size } else { 0.0 }
    }
}

/// One arm's challengers, and when it was last known.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Watch {
    /// For each coefficient, how far each challenger's is from the line's.
    differences: Vec<[f64; CHALLENGERS]>,
    leads: Leads,
    /// The greatest of them.
    lead: f64,
    /// The time of its last reward, and a weighted sum of its last errors in standard deviations.
    seen_at: f64,
    last_errors: f64,
    /// The variance of its mean at that time.
    variance: f64,
    /// The part of all changes' mean squares for which its rewards have been discounted. It is below 0 while it owes more.
    allowed_for: f64,
}

/// One reward, as a line has just learnt it.
pub(super) struct Lesson<'a> {
    pub reward: f64,
    pub features: &'a [f64],
    /// The weight of the reward times A⁻¹x, for the line's A before the reward.
    pub gain: &'a [f64],
    pub innovation: Innovation,
    /// The variance of the arm's mean in a usual context.
    pub variance: f64,
}

impl Watch {
    /// Returns how far above the line each challenger predicted the reward, and lets them learn it.
    #[inline(always)]
    fn learn(&mut self, lesson: &Lesson<'_>) -> [f64; CHALLENGERS] {
        let Innovation { error, noise_share, .. } = lesson.innovation;
        self.differences.resize(lesson.features.len(), Default::default());
        // Two running sums halve the chain of additions that the rest waits for.
        let mut sums = [[0.0; CHALLENGERS]; 2];
        for (differences, feature) in self.differences.iter().zip(lesson.features) {
            sums = [sums[1], std::array::from_fn(|k| sums[0][k] + differences[k] * feature)];
        }
        let shifts: [f64; CHALLENGERS] = std::array::from_fn(|k| sums[0][k] + sums[1][k]);
        // A reward of weight w moves a regression by w · error / (1 + w · leverage) times the gain. The line has taken that
        // step with w = 1. A challenger takes it with its speed and its own error, and keeps the difference.
        let leverage = 1.0 / noise_share - 1.0;
        let steps: [f64; CHALLENGERS] = std::array::from_fn(|k| {
            let speed = SPEEDS[k];
            speed * (error - shifts[k]) / (1.0 + speed * leverage) - error * noise_share
        });
        for (differences, gain) in self.differences.iter_mut().zip(lesson.gain) {
            *differences = std::array::from_fn(|k| differences[k] + steps[k] * gain);
        }
        shifts
    }

    /// Makes the challengers copies of the line again.
    pub fn reset(&mut self) {
        self.differences.clear();
        self.lead = 0.0;
        self.leads = Leads::default();
    }

    pub fn check(&self) -> Result<(), Error> {
        check_stored(
            "the watch on an arm",
            &[self.lead, self.seen_at, self.last_errors, self.variance, self.allowed_for],
            5,
        )?;
        check_stored("a challenger", self.differences.as_flattened(), self.differences.len() * CHALLENGERS)
    }
}

/// The evidence over all arms, and the changes so far. Time is counted in rewards.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Changes {
    leads: Leads,
    time: f64,
    count: u64,
    changed_at: f64,
    /// The sum of their mean squares.
    squares: f64,
    correlation: Correlation,
    #[serde(default)]
    overshoot: Overshoot,
}

/// How much an arm's errors follow one another, as those of one household do.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Correlation {
    products: f64,
    squares: f64,
}

impl Correlation {
    /// The errors are taken to have been independent for so many rewards before the first.
    const INDEPENDENT_REWARDS: f64 = 2000.0;
    /// An earlier error's weight falls by this factor with each later one.
    const KERNEL: f64 = 15.0 / 16.0;

    /// Adds an error in standard deviations, and updates the weighted sum of its arm's `earlier` ones.
    #[inline(always)]
    fn add(&mut self, error: f64, earlier: &mut f64) {
        // A large change must not pass for correlation, so errors are drawn in.
        let error = error.clamp(-3.0, 3.0);
        self.products += error * *earlier;
        self.squares += error * error;
        *earlier = Self::KERNEL * (*earlier + error);
    }

    /// How many errors say as much as an independent one: their long-run variance (Newey and West, 1987).
    #[inline]
    fn inflation(self) -> f64 {
        1.0 + 2.0 * self.products.max(0.0) / (self.squares + Self::INDEPENDENT_REWARDS)
    }
}

/// How often the model predicts a reward beyond all that have come, as a line does that is fitted to 0s and 1s.
///
/// Such a line fits poorly, so the best one moves whenever the arm's traffic does (covariate shift; Shimodaira, 2000).
/// A challenger then predicts better with no change in the world, and forgetting would only repeat old mistakes.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Overshoot {
    range: Option<(f64, f64)>,
    share: f64,
}

impl Overshoot {
    /// The share is averaged over about so many rewards.
    const MEMORY: f64 = 512.0;

    #[inline(always)]
    fn add(&mut self, prediction: f64, reward: f64) {
        let (least, greatest) = self.range.get_or_insert((reward, reward));
        *least = least.min(reward);
        *greatest = greatest.max(reward);
        let is_beyond = (prediction < *least) | (prediction > *greatest);
        // The floor keeps the share clear of subnormal numbers, which are slow.
        self.share = (self.share + (f64::from(is_beyond) - self.share) / Self::MEMORY).max(f64::EPSILON);
    }

    /// The evidence in each reward that is put down to the poor fit: the reference value of Page's test. It is 1 where
    /// half of the predictions overshoot, and next to nothing where few do, as with rare clicks.
    #[inline]
    fn allowance(self) -> f64 {
        (2.0 * self.share).powi(2)
    }
}

impl Changes {
    /// A history of changes whose sizes are not known.
    pub fn after(time: f64, count: u64, changed_at: f64) -> Self {
        Self { time, count, changed_at, ..Self::default() }
    }

    pub fn count(&self) -> u64 {
        self.count
    }

    /// The watch on an arm that is known as of now.
    pub fn up_to_date(&self) -> Watch {
        Watch { seen_at: self.time, allowed_for: self.squares, ..Watch::default() }
    }

    /// The variance that the changes add to an arm's mean. It has two parts: the changes that were seen, and those that
    /// the arm may have had unseen while it was idle.
    #[inline]
    pub fn doubt(&self, arm: &Watch) -> f64 {
        if self.count == 0 {
            return 0.0;
        }
        let intervals_idle = self.idle(arm) * (self.count as f64 / self.time);
        (self.squares - arm.allowed_for).max(0.0) + arm.variance * FADING * intervals_idle
    }

    /// The number of rewards since an arm's last one.
    #[inline]
    pub fn idle(&self, arm: &Watch) -> f64 {
        self.time - arm.seen_at
    }

    /// The same, times about the odds that its last rewards give to a change. (1 + x/16)¹⁶ is a quick eˣ.
    #[inline]
    pub fn overdue(&self, arm: &Watch) -> f64 {
        self.idle(arm) * (1.0 + arm.lead / 16.0).powi(16)
    }

    /// An arm's reward has come. Returns the factor by which its old ones must first be discounted, if any, given the
    /// `variance` of its mean by those alone.
    #[inline]
    pub fn discount(&mut self, arm: &mut Watch, variance: f64) -> Option<f64> {
        let growth = self.doubt(arm) / variance;
        self.time += 1.0;
        arm.seen_at = self.time;
        let factor = (growth > LEAST_DISCOUNT).then(|| 1.0 / (1.0 + growth));
        // What the challengers found before a change is spent. After mere idleness it still counts.
        if factor.is_some() && arm.allowed_for < self.squares {
            *arm = self.up_to_date();
        }
        factor
    }

    /// Shows a reward to an arm's challengers, and returns the mean square of any change that it proves.
    #[inline(always)]
    pub fn watch(&mut self, arm: &mut Watch, lesson: &Lesson<'_>) -> Option<f64> {
        let shifts = arm.learn(lesson);
        let allowance = self.overshoot.allowance();
        let evidence = shifts.map(|shift| lesson.innovation.evidence_for(shift) - allowance);
        self.overshoot.add(lesson.reward - lesson.innovation.error, lesson.reward);
        let lead_of_arm = arm.leads.add(shifts, evidence, lesson.innovation);
        let lead_of_all = self.leads.add(shifts, evidence, lesson.innovation);
        self.correlation.add(lesson.innovation.error * lesson.innovation.precision.sqrt(), &mut arm.last_errors);
        arm.variance = lesson.variance;
        arm.lead = lead_of_arm;
        let proof = if self.count == 0 { PROOF } else { PROOF_AGAIN };
        let is_proven = lead_of_arm.max(lead_of_all) > proof * self.correlation.inflation();
        is_proven.then(|| {
            let size = if lead_of_arm > lead_of_all { arm.leads.size() } else { self.leads.size() };
            // The change is this arm's own if all others add less than 1 to the lead. It then owes an extra discount.
            if lead_of_arm > lead_of_all - 1.0 {
                arm.allowed_for -= OWN_CHANGE * size;
            }
            self.record(size);
            arm.reset();
            size
        })
    }

    #[cold]
    fn record(&mut self, size: f64) {
        // A large change is found in several steps, which count as one.
        self.count += u64::from(self.changed_at < 0.95 * self.time);
        self.changed_at = self.time;
        self.squares += size;
        self.leads = Leads::default();
        // Errors that lean one way before a change look correlated, and would raise the bar for the next.
        self.correlation = Correlation::default();
    }

    /// The usual time between two changes plus that since the last, once there was one.
    #[inline]
    pub fn interval(&self) -> Option<f64> {
        (self.count > 0).then(|| self.changed_at / self.count as f64 + self.time - self.changed_at)
    }

    pub fn check(&self) -> Result<(), Error> {
        let amounts = [self.changed_at, self.time - self.changed_at, self.squares, self.overshoot.share];
        let is_sound = amounts.iter().all(|amount| (0.0..1e300).contains(amount)) && self.count < 1 << 62;
        require(is_sound && (self.count == 0 || self.time > 0.0), || "the record of changes is not sound".into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::auto::Uniforms;

    /// The time of the first change that is proved for an arm whose line is the mean of its rewards, under noise of 1.
    fn first_proof(mut truth: impl FnMut(u32) -> f64, changes: &mut Changes) -> Option<u32> {
        let mut draws = Uniforms(7);
        let mut watch = Watch::default();
        let mut mean = 0.0;
        (1..50_000).find(|&time| {
            let count = f64::from(time);
            let reward = truth(time) + draws.standard();
            let error = reward - mean;
            let noise_share = count / (count + 1.0);
            let innovation = Innovation::new(error, noise_share, noise_share, 3.0);
            mean += error / (count + 1.0);
            changes.discount(&mut watch, 1.0 / count);
            let lesson = Lesson { reward, features: &[1.0], gain: &[1.0 / count], innovation, variance: 1.0 / count };
            changes.watch(&mut watch, &lesson).is_some()
        })
    }

    #[test]
    fn a_steady_arm_proves_nothing() {
        assert_eq!(first_proof(|_| 0.0, &mut Changes::default()), None);
    }

    #[test]
    fn a_jump_is_proved_soon_and_casts_about_its_square_on_other_arms() {
        let mut changes = Changes::default();
        let other = changes.up_to_date();
        let proved_at = first_proof(|time| f64::from(time > 3000), &mut changes).unwrap();
        assert!((3000..3100).contains(&proved_at), "{proved_at}");
        assert!((0.3..2.0).contains(&changes.doubt(&other)), "{}", changes.doubt(&other));
    }

    #[test]
    fn errors_that_come_in_fours_count_for_about_a_quarter() {
        let mut correlation = Correlation::default();
        let mut draws = Uniforms(1);
        let mut earlier = 0.0;
        for _ in 0..20_000 {
            let error = draws.standard();
            (0..4).for_each(|_| correlation.add(error, &mut earlier));
        }
        assert!((3.2..4.2).contains(&correlation.inflation()), "{}", correlation.inflation());
    }
}
