//! Kernel ridge regression with an incremental Cholesky factor.
//!
//! n visits to one point equal one visit with their mean reward and a ridge weight of λ/n, so each
//! distinct point is stored once. The factor is that of K + λ · diag(1/n).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Learn;
use crate::cholesky::{Cholesky, dot, lower_entries, triangle};
use crate::error::{check_stored, require};
use crate::estimates::Spread;
use crate::limits::{MAX_KERNEL_POINTS, check_arms, check_memory};
use crate::regression::{EVERY_ARM, Scratch, check_ascending};
use crate::round::{Observation, Offer, Rows};
use crate::{ArmId, Error, Estimates, Kernel};

/// Forgetting drops a point once its weight is this small.
const FORGOTTEN: f64 = 1e-9;
/// A factor is rebuilt after this many downdates, or as many as it has points if that is more.
const REFRESH_EVERY: usize = 256;

#[derive(Debug, Clone, Copy)]
pub(crate) struct Settings {
    pub kernel: Kernel,
    pub dim: usize,
    pub ridge: f64,
    pub tolerance: f64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Regression {
    points: Vec<f64>,
    weights: Vec<f64>,
    /// Each point's mean reward.
    targets: Vec<f64>,
    /// L, packed row by row.
    factor: Vec<f64>,
    downdates_since_refresh: usize,
    /// L⁻¹ · targets.
    #[serde(skip)]
    whitened: Vec<f64>,
}

/// Replaces `vector` with L⁻¹ · `vector`.
fn forward_substitute(factor: &[f64], vector: &mut [f64]) {
    for i in 0..vector.len() {
        let row = &factor[triangle(i)..][..=i];
        vector[i] = (vector[i] - dot(&row[..i], vector)) / row[i];
    }
}

impl Regression {
    fn len(&self) -> usize {
        self.weights.len()
    }

    /// Writes L⁻¹k to `projected` and returns the variance at `x`.
    fn project(&self, settings: Settings, x: &[f64], projected: &mut Vec<f64>) -> f64 {
        projected.clear();
        projected.extend(self.points.chunks_exact(settings.dim).map(|point| settings.kernel.between(point, x)));
        forward_substitute(&self.factor, projected);
        let variance = settings.kernel.between(x, x) - dot(projected, projected);
        // Not `max`, which would hide the NaN of an overflow.
        if variance < 0.0 { 0.0 } else { variance }
    }

    /// The stored point that `x` merges into.
    fn merge_target(&self, settings: Settings, x: &[f64]) -> Option<usize> {
        let mut points = self.points.chunks_exact(settings.dim);
        if settings.tolerance == 0.0 {
            return points.position(|point| point == x);
        }
        let k = |a, b| settings.kernel.between(a, b);
        let squared_norm = k(x, x);
        let distances = points.map(|point| squared_norm + k(point, point) - 2.0 * k(point, x)).enumerate();
        let nearest = distances.min_by(|a, b| a.1.total_cmp(&b.1))?;
        (nearest.1 <= settings.tolerance).then_some(nearest.0)
    }

    fn append(&mut self, settings: Settings, x: &[f64], reward: f64, weight: f64, scratch: &mut Vec<f64>) {
        let pivot = (self.project(settings, x, scratch) + settings.ridge / weight).sqrt();
        self.whitened.push((reward - dot(scratch, &self.whitened)) / pivot);
        self.factor.extend(scratch.iter().chain([&pivot]));
        self.points.extend_from_slice(x);
        self.weights.push(weight);
        self.targets.push(reward);
    }

    fn revisit(&mut self, settings: Settings, index: usize, reward: f64, weight: f64, scratch: &mut Buffers) {
        let before = self.weights[index];
        let after = self.weights[index] + weight;
        self.weights[index] = after;
        self.targets[index] += (reward - self.targets[index]) * weight / after;
        self.downdates_since_refresh += 1;
        let due = self.downdates_since_refresh >= REFRESH_EVERY.max(self.len());
        if due || !self.downdate(index, settings.ridge * weight / (before * after), &mut scratch.rotations) {
            self.refactorise(settings, &mut scratch.cholesky);
        } else {
            self.whiten();
        }
    }

    /// Takes `amount` off diagonal entry `index` by hyperbolic rotations. Fails if a pivot vanishes.
    fn downdate(&mut self, index: usize, amount: f64, rotations: &mut Vec<(f64, f64)>) -> bool {
        rotations.clear();
        for i in index..self.len() {
            let row = &mut self.factor[triangle(i)..][index..=i];
            let mut carry = if i == index { amount.sqrt() } else { 0.0 };
            for (entry, &(cosine, sine)) in row.iter_mut().zip(&*rotations) {
                *entry = (*entry - sine * carry) / cosine;
                carry = cosine * carry - sine * *entry;
            }
            let pivot = &mut row[i - index];
            let sine = carry / *pivot;
            if sine * sine > 1.0 - 1e-6 {
                return false;
            }
            let cosine = (1.0 - sine * sine).sqrt();
            *pivot *= cosine;
            rotations.push((cosine, sine));
        }
        true
    }

    fn refactorise(&mut self, settings: Settings, cholesky: &mut Cholesky) {
        let point = |i: usize| &self.points[i * settings.dim..][..settings.dim];
        cholesky.factorise(self.len(), |i, j| {
            settings.kernel.between(point(i), point(j)) + if i == j { settings.ridge / self.weights[i] } else { 0.0 }
        });
        self.factor.clear();
        self.factor.extend(lower_entries(self.weights.len()).map(|entry| cholesky.lower()[entry]));
        self.downdates_since_refresh = 0;
        self.whiten();
    }

    fn whiten(&mut self) {
        self.whitened.clone_from(&self.targets);
        forward_substitute(&self.factor, &mut self.whitened);
    }

    fn observations(&self, dim: usize) -> impl Iterator<Item = (&[f64], f64, f64)> {
        self.points.chunks_exact(dim).zip(&self.targets).zip(&self.weights).map(|((x, &r), &w)| (x, r, w))
    }
}

#[derive(Debug, Clone, Default)]
struct Buffers {
    cholesky: Cholesky,
    rotations: Vec<(f64, f64)>,
    projected: Vec<f64>,
}

#[derive(Debug, Clone)]
pub(crate) struct KernelRidge {
    settings: Settings,
    joint: bool,
    regressions: BTreeMap<ArmId, Regression>,
    row: Vec<f64>,
    scratch: Buffers,
}

impl KernelRidge {
    pub fn new(settings: Settings, joint: bool) -> Self {
        Self { settings, joint, regressions: BTreeMap::new(), row: Vec::new(), scratch: Buffers::default() }
    }

    fn key(&self, arm: ArmId) -> ArmId {
        if self.joint { EVERY_ARM } else { arm }
    }

    fn stored_floats(&self) -> u64 {
        self.regressions.values().map(|r| (r.factor.len() + r.points.len() + 3 * r.len()) as u64).sum()
    }
}

impl Learn for KernelRidge {
    fn estimate(
        &self,
        Offer { arms, rows }: Offer<'_>,
        spread: &mut Spread<'_>,
        scratch: &mut Scratch,
        out: &mut Estimates,
    ) -> Result<(), Error> {
        if let Spread::Draw(_) = spread {
            return Err(Error::Incompatible("kernel regression gives widths, not posterior draws".into()));
        }
        out.resize(arms.len());
        let untrained = Regression::default();
        let projected = &mut scratch.vector;
        for (position, &arm) in arms.iter().enumerate() {
            let regression = self.regressions.get(if self.joint { &EVERY_ARM } else { &arm }).unwrap_or(&untrained);
            let variance = regression.project(self.settings, rows.whole(position, &mut scratch.row), projected);
            out.means[position] = dot(projected, &regression.whitened);
            out.spreads[position] = if spread.is_wanted() { variance.sqrt() } else { 0.0 };
        }
        Ok(())
    }

    fn learn(&mut self, Observation { arm, row, reward, weight }: Observation<'_>) -> Result<(), Error> {
        if weight < FORGOTTEN {
            return Ok(());
        }
        let key = self.key(arm);
        let settings = self.settings;
        let floats = self.stored_floats();
        let x = row.whole(0, &mut self.row);
        if !settings.kernel.between(x, x).is_finite() {
            return Err(Error::Overflow);
        }
        let known = self.regressions.get(&key);
        let target = known.and_then(|regression| regression.merge_target(settings, x));
        if target.is_none() {
            let points = known.map_or(0, Regression::len);
            if points >= MAX_KERNEL_POINTS {
                return Err(Error::DictionaryFull { limit: MAX_KERNEL_POINTS });
            }
            check_arms(self.regressions.len() + usize::from(known.is_none()))?;
            check_memory(floats + (points + x.len()) as u64)?;
        }
        let regression = self.regressions.entry(key).or_default();
        match target {
            Some(index) => regression.revisit(settings, index, reward, weight, &mut self.scratch),
            None => regression.append(settings, x, reward, weight, &mut self.scratch.projected),
        }
        Ok(())
    }

    fn decay(&mut self, factor: f64) {
        for regression in self.regressions.values_mut() {
            let mut kept = Regression::default();
            for (x, reward, weight) in regression.observations(self.settings.dim) {
                if weight * factor >= FORGOTTEN {
                    kept.points.extend_from_slice(x);
                    kept.targets.push(reward);
                    kept.weights.push(weight * factor);
                }
            }
            kept.refactorise(self.settings, &mut self.scratch.cholesky);
            *regression = kept;
        }
    }

    fn arms(&self) -> Vec<ArmId> {
        self.regressions.keys().copied().filter(|_| !self.joint).collect()
    }

    fn arm_count(&self) -> usize {
        if self.joint { 0 } else { self.regressions.len() }
    }

    fn remove(&mut self, arm: ArmId) -> bool {
        !self.joint && self.regressions.remove(&arm).is_some()
    }

    fn floats(&self, _: usize) -> u64 {
        self.stored_floats()
    }
}

impl KernelRidge {
    pub fn merge(&mut self, other: &Self) -> Result<(), Error> {
        for (&arm, regression) in &other.regressions {
            for (x, reward, weight) in regression.observations(self.settings.dim) {
                self.learn(Observation { arm, row: Rows::single(x, None), reward, weight })?;
            }
        }
        Ok(())
    }

    /// Pads every point with zeros, which changes no value of the kernel.
    pub fn extend(&mut self, added: usize) {
        for regression in self.regressions.values_mut() {
            let points = regression.points.chunks_exact(self.settings.dim);
            regression.points = points.flat_map(|point| [point, &vec![0.0; added]].concat()).collect();
        }
        self.settings.dim += added;
    }

    pub fn state(&self) -> Vec<(ArmId, Regression)> {
        self.regressions.clone().into_iter().collect()
    }

    pub fn restore(&mut self, state: &[(ArmId, Regression)]) -> Result<(), Error> {
        check_ascending(state.iter().map(|(arm, _)| *arm))?;
        for (arm, stored) in state {
            let n = stored.len();
            require(self.key(*arm) == *arm, || "a joint model has one regression".into())?;
            let within_limits = n.max(stored.downdates_since_refresh) <= MAX_KERNEL_POINTS;
            require(within_limits, || format!("arm {arm} has too many points or downdates"))?;
            check_stored("points", &stored.points, n * self.settings.dim)?;
            check_stored("weights", &stored.weights, n)?;
            check_stored("targets", &stored.targets, n)?;
            check_stored("factor", &stored.factor, triangle(n))?;
            let positive = (0..n).all(|i| stored.weights[i] > 0.0 && stored.factor[triangle(i) + i] > 0.0);
            require(positive, || format!("arm {arm} has a weight or pivot that is not positive"))?;
            self.regressions.entry(*arm).insert_entry(stored.clone()).get_mut().whiten();
        }
        Ok(())
    }
}
