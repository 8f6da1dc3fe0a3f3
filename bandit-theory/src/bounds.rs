//! The theorems, as printed. They take ln T, so that horizons beyond `f64` can be compared too.

use serde::Serialize;

use crate::{Assumption, LoadSplit, Parameters};

/// A bound on regret, which holds with probability 1 − δ, and how far to trust it.
#[derive(Debug, Clone, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Bound {
    /// The bound.
    pub value: f64,
    /// Its two parts, for Theorems 1 and 2.
    pub parts: Option<Parts>,
    /// The regret of always choosing the worst arm, in the same units and slots.
    pub worst_regret: f64,
    /// Whether the bound is above that, and so says nothing.
    pub vacuous: bool,
    /// Whether it rests on the (log T)² term where that is [unreliable](Parameters::is_small_noise).
    pub small_noise: bool,
    /// The assumptions that the parameters break.
    pub failed_assumptions: Vec<Assumption>,
}

/// The regret allowed in the two kinds of slot.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Parts {
    /// Under low load.
    pub low_load: f64,
    /// Under high load.
    pub high_load: f64,
}

/// The factors of (log T)² in Remark 3.
#[derive(Debug, Clone, Copy, PartialEq, Serialize)]
#[non_exhaustive]
pub struct LeadingCoefficients {
    /// In AdaLinUCB's bound.
    pub ada_linucb: f64,
    /// In LinUCB's bound.
    pub linucb: f64,
}

/// ln(1 + eˣ), without overflow.
pub(crate) fn ln_1p_exp(x: f64) -> f64 {
    x.max(0.0) + (-x.abs()).exp().ln_1p()
}

impl Parameters {
    fn ln_horizon(&self) -> f64 {
        (self.horizon() as f64).ln()
    }

    /// 16 C_noise² C_theta² / Δ_min.
    pub(crate) fn log_squared_factor(&self) -> f64 {
        16.0 * (self.noise() * self.theta_norm()).powi(2) / self.gap_min()
    }

    /// 64 C_noise² C_theta² C_context / Δ_min².
    fn noise_ratio(&self) -> f64 {
        4.0 * self.log_squared_factor() * self.context_norm() / self.gap_min()
    }

    /// d ln(1 + t C_context² / d), the bound of Lemma 3 on ln det A.
    fn ln_det(&self, ln_t: f64) -> f64 {
        let d = self.dim() as f64;
        d * ln_1p_exp(ln_t + (self.context_norm().powi(2) / d).ln())
    }

    /// The expression in square brackets that Theorems 1, 2, 3 and 5 square. It grows with t, and can be negative:
    ///
    /// ln(C t) + 2 ln(1/δ) + (d − 1) (2 ln(d ln(1 + t C² / d) + 2 ln(1/δ)) + ln R),
    ///
    /// where C is the contexts' norm and R the [noise ratio](Self::noise_ratio).
    pub(crate) fn bracket(&self, ln_t: f64, delta: f64) -> f64 {
        let others = (self.dim() - 1) as f64;
        let confidence = -2.0 * delta.ln();
        let growth = 2.0 * (self.ln_det(ln_t) + confidence).ln() + self.noise_ratio().ln();
        self.context_norm().ln() + ln_t + confidence + others * growth
    }

    pub(crate) fn radius(&self, ln_t: f64, delta: f64) -> f64 {
        let ln_ratio = ln_1p_exp(ln_t + 2.0 * self.context_norm().ln()) - delta.ln();
        self.noise() * (self.dim() as f64).sqrt() * ln_ratio.sqrt() + self.theta_norm()
    }

    /// Δ_max C_slots + 4 d (N − 1) / Δ_min, the factor of α_T² in the high-load part.
    pub(crate) fn high_load_factor(&self, rho: f64) -> f64 {
        let others = (self.contexts() - 1) as f64;
        self.gap_max() * self.c_slots_for(rho).value() + 4.0 * self.dim() as f64 * others / self.gap_min()
    }

    fn bound(&self, value: f64, mean_load: f64, uses_bracket: bool) -> Bound {
        let worst_regret = self.horizon() as f64 * self.gap_max() * mean_load;
        Bound {
            value,
            parts: None,
            worst_regret,
            vacuous: value > worst_regret,
            small_noise: uses_bracket && self.is_small_noise(),
            failed_assumptions: self.failed_assumptions(),
        }
    }

    fn log_squared_term(&self, delta: f64) -> f64 {
        self.log_squared_factor() * self.bracket(self.ln_horizon(), delta).powi(2)
    }

    fn potential(&self, alpha: f64) -> f64 {
        8.0 * alpha * alpha * self.ln_det(self.ln_horizon()) / self.gap_min()
    }

    /// Whether the (log T)² term of Theorems 1, 2, 3 and 5 cannot be trusted.
    ///
    /// The term tends to 0 with the noise, although α_T ≥ C_theta keeps the policy exploring. This is
    /// a rule of thumb: it holds if 64 C_noise² C_theta² C_context < Δ_min², if the bracket is not
    /// positive, or if the term is below d · max(C_theta, C_noise)² / Δ_min, the order of the regret
    /// that such an α causes by itself.
    pub fn is_small_noise(&self) -> bool {
        let unavoidable = self.dim() as f64 * self.theta_norm().max(self.noise()).powi(2) / self.gap_min();
        self.noise_ratio() < 1.0
            || self.bracket(self.ln_horizon(), self.delta()) <= 0.0
            || self.log_squared_term(self.delta()) < unavoidable
    }

    /// Lemma 1: with probability 1 − δ, ‖θ_t − θ*‖ in the norm of A_t is within this radius at every t.
    pub fn confidence_radius(&self, t: u64) -> f64 {
        self.radius((t as f64).ln(), self.delta())
    }

    /// The α that Theorems 1 and 2 assume for AdaLinUCB: Lemma 1's radius at T, with δ/2.
    pub fn alpha_t(&self) -> f64 {
        self.radius(self.ln_horizon(), self.delta() / 2.0)
    }

    /// The α that Theorems 3, 4 and 5 assume for LinUCB: Lemma 1's radius at T.
    pub fn linucb_alpha_t(&self) -> f64 {
        self.confidence_radius(self.horizon())
    }

    /// Theorem 1: AdaLinUCB's actual regret under the binary load.
    pub fn theorem1(&self) -> Bound {
        self.theorem2(&self.binary_load())
    }

    /// Theorem 2: AdaLinUCB's actual regret with one threshold. `load` takes the place of ρ, ε0 and ε1.
    pub fn theorem2(&self, load: &LoadSplit) -> Bound {
        let parts = Parts {
            low_load: load.low_mean * self.log_squared_term(self.delta() / 2.0),
            high_load: load.high_mean * self.high_load_factor(load.rho) * self.alpha_t().powi(2),
        };
        Bound { parts: Some(parts), ..self.bound(parts.low_load + parts.high_load, load.mean(), true) }
    }

    /// Theorem 3: LinUCB's actual regret under the binary load.
    pub fn theorem3(&self) -> Bound {
        self.theorem3_under(&self.binary_load())
    }

    /// Theorem 3 under another load.
    pub fn theorem3_under(&self, load: &LoadSplit) -> Bound {
        self.bound(load.mean() * self.log_squared_term(self.delta()), load.mean(), true)
    }

    /// Theorem 4: LinUCB's nominal regret, of order √T whatever the gaps.
    pub fn theorem4(&self) -> Bound {
        let root = (8.0 * self.horizon() as f64 * self.ln_det(self.ln_horizon())).sqrt();
        self.bound(root * self.linucb_alpha_t(), 1.0, false)
    }

    /// Theorem 5: LinUCB's nominal regret, of order (log T)².
    pub fn theorem5(&self) -> Bound {
        self.bound(self.log_squared_term(self.delta()), 1.0, true)
    }

    /// The potential bound on LinUCB's actual regret under the binary load: the mean load times
    /// 8 α_T² d ln(1 + T C_context² / d) / Δ_min. It holds for any noise, and needs no single
    /// optimal context.
    pub fn potential_bound(&self) -> Bound {
        let mean_load = self.binary_load().mean();
        self.bound(mean_load * self.potential(self.linucb_alpha_t()), mean_load, false)
    }

    /// The potential bound on AdaLinUCB's nominal regret in the low-load slots, with δ/2 in α_T.
    pub fn low_load_potential_bound(&self) -> Bound {
        self.bound(self.potential(self.alpha_t()), self.rho(), false)
    }

    /// Remark 3's coefficients, with the mean load right for any ρ.
    pub fn leading_coefficients(&self, load: &LoadSplit) -> LeadingCoefficients {
        let factor = self.log_squared_factor();
        LeadingCoefficients { ada_linucb: load.low_mean * factor, linucb: load.mean() * factor }
    }
}
