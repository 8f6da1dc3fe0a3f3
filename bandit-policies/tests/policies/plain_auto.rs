//! The formulas of `docs/auto.md`, written plainly: it keeps every reward, and solves each regression afresh.
//!
//! It covers the lines, the prior, the level, change and the rule. The data is clean, so the guards, ranks and curves do nothing.

use bandit_policies::{ArmId, Bandit, Round};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::simulation::{normal, teach};
use crate::textbook::assert_close;

const FEATURES: usize = 2;
const SIZE: usize = 1 + FEATURES;
const GAINS: [f64; 8] = [0.25, 0.0625, 1.0 / 64.0, 1.0 / 256.0, 1.0 / 1024.0, 1.0 / 4096.0, 1.0 / 16384.0, 0.0];
const SPEEDS: [f64; 4] = [4.0, 16.0, 64.0, 256.0];

type Vector = [f64; SIZE];
type Matrix = [Vector; SIZE];

fn vector(entry: impl Fn(usize) -> f64) -> Vector {
    std::array::from_fn(entry)
}

fn dot(a: Vector, b: Vector) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn times(matrix: Matrix, x: Vector) -> Vector {
    matrix.map(|row| dot(row, x))
}

/// By cofactors.
fn inverse(m: Matrix) -> Matrix {
    let cofactor = |i: usize, j: usize| {
        m[(i + 1) % 3][(j + 1) % 3] * m[(i + 2) % 3][(j + 2) % 3]
            - m[(i + 1) % 3][(j + 2) % 3] * m[(i + 2) % 3][(j + 1) % 3]
    };
    let determinant = dot(m[0], vector(|j| cofactor(0, j)));
    std::array::from_fn(|i| vector(|j| cofactor(j, i) / determinant))
}

/// E(s).
fn evidence(shift: f64, error: f64, precision: f64, kurtosis: f64) -> f64 {
    let limit = 2.0 * (precision / (kurtosis - 2.0)).sqrt();
    let stake = (shift * precision).clamp(-limit, limit);
    let gain = stake * error;
    (gain - stake * stake / (2.0 * precision)).min(gain / (1.0 + gain.max(0.0) / 2.0))
}

/// A challenger's lead, with the sums of p, s e p and s² p since it was last 0.
#[derive(Clone, Copy, Default)]
struct Lead([f64; 4]);

impl Lead {
    fn add(&mut self, shift: f64, error: f64, precision: f64, kurtosis: f64, overshoot: f64) {
        let terms = [
            evidence(shift, error, precision, kurtosis) - 4.0 * overshoot * overshoot,
            precision,
            shift * error * precision,
            shift * shift * precision,
        ];
        self.0 = std::array::from_fn(|at| self.0[at] + terms[at]);
        if self.0[0] <= 0.0 {
            *self = Self::default();
        }
    }
}

#[derive(Clone, Default)]
struct Arm {
    /// Each reward's context with a leading 1, its y and its weight.
    rows: Vec<(Vector, f64, f64)>,
    noise_ratio: f64,
    known_at: f64,
    last_level: f64,
    seen_at: f64,
    allowed_for: f64,
    variance: f64,
    last_error: f64,
    differences: [Vector; 4],
    leads: [Lead; 4],
}

impl Arm {
    fn sum(&self, term: impl Fn(Vector, f64) -> f64) -> f64 {
        self.rows.iter().map(|&(x, y, weight)| weight * term(x, y)).sum()
    }

    fn weight(&self) -> f64 {
        self.sum(|_, _| 1.0)
    }
}

#[derive(Clone)]
struct Prior {
    centres: Vector,
    units: Vector,
    means: Vector,
    ridges: Vector,
}

impl Prior {
    fn standardise(&self, x: Vector) -> Vector {
        vector(|j| (x[j] - self.centres[j]) / self.units[j])
    }

    /// C, b and θ.
    fn posterior(&self, arm: &Arm) -> (Matrix, Vector, Vector) {
        let z = |x: Vector, j: usize| self.standardise(x)[j];
        let entry = |i, j| arm.sum(|x, _| z(x, i) * z(x, j)) / arm.noise_ratio + f64::from(i == j) * self.ridges[i];
        let covariance = inverse(std::array::from_fn(|i| vector(|j| entry(i, j))));
        let products = vector(|j| arm.sum(|x, y| z(x, j) * y) / arm.noise_ratio);
        (covariance, products, times(covariance, vector(|j| products[j] + self.ridges[j] * self.means[j])))
    }
}

struct Plain {
    arms: Vec<Arm>,
    prior: Prior,
    /// σ², once two rewards have differed.
    noise: Option<f64>,
    origin: Option<f64>,
    /// The sums of 1, h e² and its square.
    tails: [f64; 3],
    until_refit: f64,
    candidates: [f64; 8],
    scores: [f64; 8],
    leader: usize,
    strays: (f64, f64),
    leads: [Lead; 4],
    correlation: (f64, f64),
    /// The least and the greatest reward, and the share o of predictions beyond them.
    range: (f64, f64),
    overshoot: f64,
    time: f64,
    changes: f64,
    changed_at: f64,
    change_squares: f64,
}

impl Plain {
    fn new(arms: usize) -> Self {
        Self {
            arms: vec![Arm { noise_ratio: 1.0, ..Arm::default() }; arms],
            prior: Prior { centres: [0.0; SIZE], units: [1.0; SIZE], means: [0.0; SIZE], ridges: [1.0; SIZE] },
            noise: None,
            origin: None,
            tails: [0.0; 3],
            until_refit: 0.0,
            candidates: [0.0; 8],
            scores: GAINS.map(|gain| if gain > 0.0 { -9.0 } else { 0.0 }),
            leader: 7,
            strays: (0.0, 0.0),
            leads: Default::default(),
            correlation: (0.0, 2000.0),
            range: (f64::MAX, f64::MIN),
            overshoot: 0.0,
            time: 0.0,
            changes: 0.0,
            changed_at: 0.0,
            change_squares: 0.0,
        }
    }

    fn level(&self) -> f64 {
        self.candidates[self.leader]
    }

    /// κ.
    fn kurtosis(&self) -> f64 {
        let [count, second, fourth] = self.tails;
        if second > 0.0 { count * fourth / (second * second) } else { count }.max(3.0)
    }

    /// k.
    fn coefficients(&self) -> f64 {
        let total: f64 = self.prior.ridges.iter().map(|ridge| 1.0 / ridge).sum();
        self.prior.ridges.iter().map(|ridge| (total * ridge).ln() / (total * ridge)).sum::<f64>().exp()
    }

    fn noise_of(&self, arm: usize) -> f64 {
        self.noise.unwrap_or(1.0) * self.arms[arm].noise_ratio
    }

    /// u.
    fn usual_variance(&self, arm: usize) -> f64 {
        self.noise_of(arm) * self.coefficients() / self.arms[arm].weight()
    }

    /// φ.
    fn unshared(&self) -> f64 {
        ((1.0 + self.strays.0.max(0.0)) / (1.0 + self.strays.1)).min(1.0)
    }

    /// D.
    fn doubt(&self, arm: &Arm) -> f64 {
        let idle = (self.time - arm.seen_at) * self.changes / self.time.max(1.0);
        self.change_squares - arm.allowed_for + 3.0 * arm.variance * idle
    }

    fn total_weight(&self) -> f64 {
        self.arms.iter().map(Arm::weight).sum()
    }

    fn discount(&mut self, arm: usize) {
        let growth = self.doubt(&self.arms[arm]) / self.usual_variance(arm);
        self.time += 1.0;
        self.arms[arm].seen_at = self.time;
        if growth > 0.15 {
            let kept = 1.0 - growth / (1.0 + growth) * self.arms[arm].weight() / self.total_weight();
            self.tails = self.tails.map(|sum| kept * sum);
            self.until_refit = (kept * self.until_refit).floor();
            let arm = &mut self.arms[arm];
            arm.rows.iter_mut().for_each(|row| row.2 /= 1.0 + growth);
            if arm.allowed_for < self.change_squares {
                arm.allowed_for = self.change_squares;
                arm.last_error = 0.0;
                arm.differences = Default::default();
                arm.leads = Default::default();
            }
        }
    }

    fn learn(&mut self, arm: usize, x: Vector, reward: f64) {
        self.discount(arm);
        let y = reward - *self.origin.get_or_insert(reward) - self.level();
        let (covariance, _, line) = self.prior.posterior(&self.arms[arm]);
        let z = self.prior.standardise(x);
        let gain = times(covariance, z).map(|entry| entry / self.arms[arm].noise_ratio);
        let share = 1.0 / (1.0 + dot(z, gain));
        let error = y - dot(z, line);
        self.arms[arm].rows.push((x, y, 1.0));
        if share > 0.5 {
            let square = share * error * error;
            self.tails = [self.tails[0] + 1.0, self.tails[1] + square, self.tails[2] + square * square];
        }
        self.until_refit -= 1.0;
        if self.noise.is_some() {
            self.follow_level(arm, error, share);
            // The challengers' coefficients are kept on the raw features, which no refit moves.
            let slopes = vector(|j| f64::from(j > 0) * gain[j] / self.prior.units[j]);
            let raw_gain = vector(|j| if j == 0 { gain[0] - dot(slopes, self.prior.centres) } else { slopes[j] });
            self.watch(arm, x, raw_gain, (error, share));
            self.range = (self.range.0.min(reward), self.range.1.max(reward));
            let is_beyond = !(self.range.0..=self.range.1).contains(&(reward - error));
            self.overshoot += (f64::from(is_beyond) - self.overshoot) / 512.0;
        }
        if self.until_refit <= 0.0 || self.noise.is_none() {
            self.until_refit = (0.15 * self.total_weight()).ceil();
            self.refit();
        }
    }

    fn follow_level(&mut self, arm: usize, error: f64, share: f64) {
        let precision = share / self.noise_of(arm);
        let level = self.level();
        let moved = level - self.arms[arm].known_at;
        let squared = moved * moved * precision;
        let doubt = self.unshared() * squared;
        let surprise = if error * moved < 0.0 { (error * error * precision - 1.0).max(0.0) } else { 0.0 };
        let settled = (doubt / (2.0 + doubt)).max(1.0 / (1.0 + self.arms[arm].weight()));
        self.arms[arm].known_at += moved * settled / (1.0 + surprise * squared / (1.0 + squared));
        let squared = squared.min((level - self.arms[arm].last_level).powi(2) * precision);
        self.arms[arm].last_level = level;
        let say = squared / (1.0 + squared);
        self.strays.0 += say * ((error * error * precision - 1.0) / (1.0 + squared)).min(4.0);
        self.strays.1 += say;

        for (at, gain) in GAINS.into_iter().enumerate() {
            let shift = self.candidates[at] - level;
            self.scores[at] += evidence(shift, error, precision, self.kurtosis());
            self.candidates[at] += gain * share * (error - shift);
        }
        self.leader = (0..8).fold(self.leader, |best, at| if self.scores[at] > self.scores[best] { at } else { best });
        let top = self.scores[self.leader];
        for at in 0..8 {
            if at > self.leader && self.scores[at] < top - 9.0 {
                self.candidates[at] = self.level();
            }
            self.scores[at] = (self.scores[at] - top).max(-9.0);
        }
    }

    fn watch(&mut self, index: usize, x: Vector, gain: Vector, (error, share): (f64, f64)) {
        let precision = share / self.noise_of(index);
        self.arms[index].variance = self.usual_variance(index);
        let level = self.level();
        let kurtosis = self.kurtosis();
        let arm = &mut self.arms[index];
        for (at, speed) in SPEEDS.into_iter().enumerate() {
            let shift = dot(arm.differences[at], x);
            arm.leads[at].add(shift, error, precision, kurtosis, self.overshoot);
            self.leads[at].add(shift, error, precision, kurtosis, self.overshoot);
            let step = speed * (error - shift) / (1.0 + speed * (1.0 / share - 1.0)) - error * share;
            arm.differences[at] = vector(|j| arm.differences[at][j] + step * gain[j]);
        }
        let standard_error = (error * precision.sqrt()).clamp(-3.0, 3.0);
        self.correlation.0 += standard_error * arm.last_error;
        arm.last_error = 15.0 / 16.0 * (arm.last_error + standard_error);
        self.correlation.1 += standard_error * standard_error;
        let rho = self.correlation.0.max(0.0) / self.correlation.1;
        let Lead([lead, precisions, products, squares]) =
            *arm.leads.iter().chain(&self.leads).max_by(|a, b| a.0[0].total_cmp(&b.0[0])).unwrap();
        if lead > (1.0 + 2.0 * rho) * if self.changes == 0.0 { 12.0 } else { 8.0 } {
            self.correlation = (0.0, 2000.0);
            self.changes += f64::from(self.changed_at < 0.95 * self.time);
            self.changed_at = self.time;
            let size = products * products / (squares * precisions);
            self.change_squares += size;
            if arm.leads.iter().any(|of_arm| of_arm.0[0] > lead - 1.0) {
                arm.allowed_for -= 1e4 * size;
            }
            self.tails = [0.0; 3];
            self.leads = Default::default();
            arm.leads = Default::default();
            arm.differences = Default::default();
            arm.known_at = level;
            self.candidates = [level; 8];
            self.scores = Self::new(0).scores;
            self.leader = 7;
        }
    }

    /// The prior with new centres and units, and its old ridge weights.
    fn restandardised(&self, arms: &[&Arm]) -> Prior {
        let pooled = |term: &dyn Fn(Vector) -> f64| {
            arms.iter().map(|arm| arm.sum(|x, _| term(x)) / (arm.weight() + 1.0).sqrt()).sum::<f64>()
        };
        let centres = vector(|j| if j == 0 { 0.0 } else { pooled(&|x| x[j]) / pooled(&|_| 1.0) });
        let variance = |j: usize| pooled(&|x| (x[j] - centres[j]).powi(2)) / pooled(&|_| 1.0);
        let units = vector(|j| if j == 0 { 1.0 } else { (variance(j) * (1.0 + 1.0 / self.total_weight())).sqrt() });
        let first_ridges = vector(|j| if j == 0 { 1.0 } else { FEATURES as f64 });
        Prior {
            centres,
            units,
            means: [0.0; SIZE],
            ridges: if self.noise.is_some() { self.prior.ridges } else { first_ridges },
        }
    }

    /// R. In the first refit no slope is common.
    fn common_ridges(&self, prior: &Prior, reward_variance: f64) -> Vector {
        let old_slopes = vector(|j| f64::from(j > 0) * self.prior.means[j] / self.prior.units[j] * prior.units[j]);
        let of_slopes = self.noise.unwrap_or(1e100) * SIZE as f64 / (dot(old_slopes, old_slopes) + reward_variance);
        vector(|j| f64::from(j > 0) * of_slopes)
    }

    /// μ.
    fn common_line(prior: &Prior, arms: &[&Arm], common_ridges: Vector) -> Vector {
        let ridges = prior.ridges;
        let mut information = [[0.0; SIZE]; SIZE];
        let mut target = [0.0; SIZE];
        for (covariance, products, _) in arms.iter().map(|arm| prior.posterior(arm)) {
            for i in 0..SIZE {
                information[i] =
                    vector(|j| information[i][j] + ridges[i] * (f64::from(i == j) - covariance[i][j] * ridges[j]));
                target[i] += ridges[i] * dot(covariance[i], products);
            }
        }
        (0..SIZE).for_each(|j| information[j][j] += common_ridges[j]);
        times(inverse(information), target)
    }

    fn refit(&mut self) {
        let mean = |power| self.arms.iter().map(|arm| arm.sum(|_, y| y.powi(power))).sum::<f64>() / self.total_weight();
        let reward_variance = mean(2) - mean(1).powi(2);
        if reward_variance == 0.0 {
            return;
        }
        let arms: Vec<&Arm> = self.arms.iter().filter(|arm| !arm.rows.is_empty()).collect();
        let mut prior = self.restandardised(&arms);
        let common_ridges = self.common_ridges(&prior, reward_variance);
        prior.means = Self::common_line(&prior, &arms, common_ridges);

        let mut squares = [0.0; SIZE];
        let mut determined = [0.0; SIZE];
        let mut squared_gammas = [0.0; SIZE];
        let mut misfits = Vec::new();
        for arm in &self.arms {
            let (covariance, _, line) = prior.posterior(arm);
            let gammas = vector(|j| 1.0 - prior.ridges[j] * covariance[j][j]);
            squares = vector(|j| squares[j] + (line[j] - prior.means[j]).powi(2));
            determined = vector(|j| determined[j] + gammas[j]);
            squared_gammas = vector(|j| squared_gammas[j] + gammas[j] * gammas[j]);
            let misfit = arm.sum(|x, y| (y - dot(prior.standardise(x), line)).powi(2));
            misfits.push((misfit, (arm.weight() - gammas.iter().sum::<f64>()).max(0.0)));
        }
        let kurtosis = self.kurtosis();
        let determined = vector(|j| {
            determined[j] - f64::from(j > 0) * squared_gammas[j] / (common_ridges[j] / prior.ridges[j] + determined[j])
        });
        let pooling = 10.0 * (kurtosis - 1.0);
        let noise = (reward_variance + misfits.iter().map(|misfit| misfit.0).sum::<f64>())
            / (1.0 + misfits.iter().map(|misfit| misfit.1).sum::<f64>());
        for (arm, (misfit, freedom)) in self.arms.iter_mut().zip(misfits) {
            arm.noise_ratio = (misfit / noise + pooling) / (freedom + pooling);
        }

        let step = |squares: f64, determined: f64, old: f64, usual: f64| {
            let slope = squares / old - determined - 1.5 * (old / usual).ln();
            old * (slope / ((squares / old).max(determined) + 1.5)).clamp(-1.0, 1.0).exp()
        };
        let old = prior.ridges.map(|ridge| self.noise.unwrap_or(noise) / ridge);
        let usual = 2.5 * reward_variance * 3.0 / kurtosis;
        let of_slopes = |values: Vector| values[1..].iter().sum::<f64>();
        let count = FEATURES as f64;
        let typical = step(of_slopes(squares), of_slopes(determined), of_slopes(old) / count, usual / count);
        let relevance = vector(|j| (squares[j] / typical + 6.0) / (determined[j] + 6.0));
        let mut variances = relevance.map(|one| typical * one * count / of_slopes(relevance));
        variances[0] = step(squares[0], determined[0], old[0], usual);
        self.prior = Prior { ridges: variances.map(|variance| noise / variance), ..prior };
        self.noise = Some(noise);
    }

    /// An arm's mean and bonus under this load, where all earlier loads were 1.
    fn score(&self, index: usize, x: Vector, load: f64) -> (f64, f64) {
        let arm = &self.arms[index];
        let (covariance, _, line) = self.prior.posterior(arm);
        let z = self.prior.standardise(x);
        let variance = self.noise.unwrap() * dot(z, times(covariance, z))
            + self.unshared() * (self.level() - arm.known_at).powi(2)
            + self.doubt(arm);
        let ahead = (self.time + 2000.0).min(self.changed_at.max(1.0) / self.changes + self.time - self.changed_at);
        let worth = 0.1 * ahead * self.coefficients().powf(-1.5) * 1.05 / ((load + 0.05) * (load + 0.0025));
        let lesson = worth * variance / (self.noise_of(index) + variance);
        (
            self.origin.unwrap() + self.level() + dot(z, line),
            (8.0 * variance * ((1.0 + lesson).powf(0.125) - 1.0)).sqrt(),
        )
    }
}

/// Three arms take turns. A tide sets in, and later the arms swap their slopes.
#[test]
fn the_formulas_of_its_page_give_the_scores_of_auto() {
    let rng = &mut ChaCha8Rng::seed_from_u64(1);
    let arms = ArmId::range(3);
    let mut policy = Bandit::auto(FEATURES).build().unwrap();
    policy.observe_load(1.0).unwrap();
    let mut plain = Plain::new(arms.len());
    for time in 0..1500 {
        let arm = time % 3;
        let x = [1.0, rng.random_range(-1.0..1.0), rng.random_range(2.0..5.0)];
        let tide = if time > 600 { (time as f64 / 50.0).sin() } else { 0.0 };
        let slope = (arm as f64 - 1.0) * if time > 1100 { -1.0 } else { 1.0 };
        let reward = 3.0 + tide + slope * x[1] + 0.2 * x[2] + (0.2 + 0.1 * arm as f64) * normal(rng);
        teach(&mut policy, arm, &x[1..], reward);
        plain.learn(arm, x, reward);
        if time >= 2 && time % 7 == 2 {
            let explained = policy.clone().select_explained(&Round::shared(&arms, &x[1..], 0.3).unwrap()).unwrap();
            for (index, score) in explained.scores().iter().enumerate() {
                let (mean, bonus) = plain.score(index, x, 0.3);
                assert_close(score.mean, mean, 1e-6);
                assert_close(score.bonus, bonus, 1e-6);
            }
        }
    }
    let health = policy.health().unwrap();
    assert!(health.changes > 0 && health.shared_level != 0.0, "{health:?}");
}
