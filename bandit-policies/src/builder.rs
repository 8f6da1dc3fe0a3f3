//! The policies by name, and their options.

use bandit_core::{Error, Kernel, Model, SimdLevel};

use crate::catalogue::Algorithm;
use crate::config::Config;
use crate::{Bandit, Shares, Thresholds, Ties};

/// Each constructor takes the number of features in a context. Below, w is an arm's width
/// √(xᵀA⁻¹x), L the load, and L̃ the load scaled from 0 to 1 between the thresholds.
impl Bandit {
    /// AdaLinUCB (Guo, Wang and Liu, 2019): the best mean + α √(1 − L̃) w.
    #[doc(alias = "AdaLinUCB")]
    pub fn ada_linucb(dim: usize, thresholds: Thresholds) -> Builder {
        Builder::new(Algorithm::AdaLinUcb(thresholds), dim)
    }

    /// E-AdaLinUCB: AdaLinUCB with thresholds taken from the loads of earlier rounds. It needs no
    /// known range, uses bounded memory, and acts as LinUCB under a constant load.
    #[doc(alias = "E-AdaLinUCB", alias = "EAdaLinUCB")]
    pub fn e_ada_linucb(dim: usize, shares: Shares) -> Builder {
        Builder::new(Algorithm::EAdaLinUcb(shares), dim)
    }

    /// LinUCB (Li et al., 2010), the paper's LinUCBExtracted: the best mean + α w, whatever the load.
    #[doc(alias = "LinUCB", alias = "LinUCBExtracted")]
    pub fn linucb(dim: usize) -> Builder {
        Builder::new(Algorithm::LinUcb, dim)
    }

    /// LinUCBMultiply: LinUCB on the context L · x and the actual reward.
    #[doc(alias = "LinUCBMultiply")]
    pub fn linucb_multiply(dim: usize) -> Builder {
        Builder::new(Algorithm::LinUcbMultiply, dim)
    }

    /// LinUCBCombine: LinUCB on the context (L, x) and the actual reward.
    #[doc(alias = "LinUCBCombine")]
    pub fn linucb_combine(dim: usize) -> Builder {
        Builder::new(Algorithm::LinUcbCombine, dim)
    }

    /// KernelUCB (Valko et al., 2013) on the context (L, x) and the nominal reward, per arm or joint.
    ///
    /// A decision costs O(n²) per arm for n stored points. Past
    /// [`MAX_KERNEL_POINTS`](crate::limits::MAX_KERNEL_POINTS) an update is refused; see
    /// [`Builder::dictionary_tolerance`].
    #[doc(alias = "KernelUCB")]
    pub fn kernel_ucb(dim: usize, kernel: Kernel) -> Builder {
        Builder::new(Algorithm::KernelUcb(kernel), dim)
    }

    /// Any arm, uniformly.
    pub fn random(dim: usize) -> Builder {
        Builder::new(Algorithm::Random, dim)
    }

    /// The best mean.
    pub fn greedy(dim: usize) -> Builder {
        Builder::new(Algorithm::Greedy, dim)
    }

    /// Any arm with probability `epsilon`, else the best mean.
    pub fn epsilon_greedy(dim: usize, epsilon: f64) -> Builder {
        Builder::new(Algorithm::EpsilonGreedy(epsilon), dim)
    }

    /// Linear Thompson sampling: the best arm under coefficients drawn from N(θ, α² A⁻¹).
    #[doc(alias = "LinTS")]
    pub fn lints(dim: usize) -> Builder {
        Builder::new(Algorithm::LinTs, dim)
    }

    /// Linear Thompson sampling with its spread scaled by √(1 − L̃).
    pub fn ada_lints(dim: usize, thresholds: Thresholds) -> Builder {
        Builder::new(Algorithm::AdaLinTs(thresholds), dim)
    }

    /// Context-free UCB1: each arm once, then the best average + α √(ln t / n), where the arm has
    /// n of the t updates. The classic rule has α = √2.
    pub fn ucb1(dim: usize) -> Builder {
        Builder::new(Algorithm::Ucb1, dim)
    }

    /// UCB1 with its bonus scaled by √(1 − L̃), the idea of Wu, Guo and Liu (2018).
    #[doc(alias = "AdaUCB")]
    pub fn ada_ucb(dim: usize, thresholds: Thresholds) -> Builder {
        Builder::new(Algorithm::AdaUcb(thresholds), dim)
    }

    /// An opportunistic policy with no α, ridge weight or thresholds.
    ///
    /// It learns the rewards' level and noise, what the arms have in common and the load's
    /// distribution, and weighs the cost of a trial against what it would teach. The units of
    /// reward and load do not matter, and features need no scaling. It spreads its trials while
    /// rewards are late, relearns when they change, and sets stray records aside; see [`health`](Self::health).
    /// The paper's theorems do not cover it, and its choices may improve from release to release.
    pub fn auto(dim: usize) -> Builder {
        Builder::new(Algorithm::Auto, dim)
    }

    /// [`auto`](Self::auto) for curved rewards. Where they prove to be so, it adds features of a Gaussian
    /// kernel on a bounded set of [landmarks](Builder::landmarks). Its choices, too, may improve.
    pub fn auto_kernel(dim: usize) -> Builder {
        Builder::new(Algorithm::AutoKernel, dim)
    }
}

/// The options of a [`Bandit`]. All are checked by [`build`](Self::build); a policy ignores those
/// that its rule does not mention.
#[derive(Debug, Clone)]
#[must_use]
pub struct Builder {
    config: Config,
    simd: SimdLevel,
}

impl Builder {
    fn new(algorithm: Algorithm, dim: usize) -> Self {
        Self::of(Config::new(algorithm, dim))
    }

    pub(crate) fn of(config: Config) -> Self {
        Self { config, simd: SimdLevel::default() }
    }

    /// The weight of exploration, at least 0. The default is the paper's 1.5.
    pub fn alpha(mut self, alpha: f64) -> Self {
        self.config.alpha = alpha;
        self
    }

    /// The ridge weight λ in A = λ I + Σ x xᵀ, above 0. The default is 1.
    pub fn ridge(mut self, ridge: f64) -> Self {
        self.config.ridge = ridge;
        self
    }

    /// Which coefficients the arms share. The default is [`Model::Disjoint`].
    pub fn model(mut self, model: Model) -> Self {
        self.config.model = model;
        self
    }

    /// How ties are broken. The default is [`Ties::First`].
    pub fn ties(mut self, ties: Ties) -> Self {
        self.config.ties = ties;
        self
    }

    /// The seed of all the policy's random choices. The default is 0; give each replica its own.
    pub fn seed(mut self, seed: u64) -> Self {
        self.config.seed = seed;
        self
    }

    /// Forgets old rewards: their weight halves every `updates` updates, counted over all arms.
    ///
    /// The decay is applied in 16 steps per half-life, each of which refactorises every arm. The
    /// ridge weight does not decay, so an arm or direction without data returns to the prior.
    pub fn half_life(mut self, updates: f64) -> Self {
        self.config.half_life = Some(updates);
        self
    }

    /// Makes E-AdaLinUCB and `auto` forget old loads: their weight halves every `rounds` rounds.
    pub fn load_half_life(mut self, rounds: f64) -> Self {
        self.config.load_half_life = Some(rounds);
        self
    }

    /// Makes KernelUCB merge a point into a stored one within this squared distance in the kernel's
    /// feature space. That bounds time and memory on bounded inputs. The default, 0, is exact.
    pub fn dictionary_tolerance(mut self, tolerance: f64) -> Self {
        self.config.dictionary_tolerance = tolerance;
        self
    }

    /// Gives each arm at least the probability `floor` / arms, by choosing uniformly that often. The
    /// policy's log can then evaluate other policies. The default is 0.
    pub fn floor(mut self, floor: f64) -> Self {
        self.config.floor = floor;
        self
    }

    /// The most landmarks, from 1 to 1,024. `auto-kernel` has 128 by default. A ridge policy has none,
    /// and with this gets the same features. A decision then costs O((d + `landmarks`)²) for each arm.
    pub fn landmarks(mut self, landmarks: usize) -> Self {
        self.config.landmarks = Some(landmarks);
        self
    }

    /// Tells the `auto` policies how many rounds they will have in all, counted from their first reward. They then
    /// explore more early on and less towards the end. Without it they expect the future to be about as long as the past.
    pub fn horizon(mut self, rounds: f64) -> Self {
        self.config.horizon = Some(rounds);
        self
    }

    /// Whether the `auto` policies hold back rewards, and discount features, that lie far beyond all others. It is on by default.
    pub fn outlier_filter(mut self, is_on: bool) -> Self {
        self.config.outlier_filter = is_on;
        self
    }

    /// Whether the `auto` policies pass over rewards that are stuck at one value. It is on by default.
    pub fn outage_detector(mut self, is_on: bool) -> Self {
        self.config.outage_detector = is_on;
        self
    }

    /// Whether the `auto` policies forget old rewards when an arm's have changed. It is on by default.
    pub fn drift_detector(mut self, is_on: bool) -> Self {
        self.config.drift_detector = is_on;
        self
    }

    /// The instruction set, for tests and benchmarks. The default is the widest that the machine has.
    pub fn simd(mut self, level: SimdLevel) -> Self {
        self.simd = level;
        self
    }

    /// Checks the options and makes the policy.
    pub fn build(self) -> Result<Bandit, Error> {
        Bandit::new(self.config, self.simd)
    }
}
