//! Every constant that bears on the choices of `auto`, with its reason. `docs/auto.md` has the formulas.
//!
//! There are 25. `scripts/sensitivity.py` halves and doubles each in turn. `auto-kernel` has more, in `landmarks/`.

macro_rules! constants {
    ($($(#[$doc:meta])+ $name:ident = $value:expr;)*) => {$(
        $(#[$doc])+
        #[inline(always)]
        pub fn $name() -> f64 {
            #[cfg(feature = "sensitivity")]
            {
                static FACTOR: std::sync::LazyLock<f64> = std::sync::LazyLock::new(|| {
                    let factor = std::env::var(concat!("BANDIT_SCALE_", stringify!($name)));
                    factor.map_or(1.0, |factor| factor.parse().expect("a factor is a number"))
                });
                $value * *FACTOR
            }
            #[cfg(not(feature = "sensitivity"))]
            {
                $value
            }
        }
    )*};
}

/// Each set of competing learning rates has this many, a grid step apart, and the shared level twice as many.
/// A shared curve has four times as many knots, and is backfitted this many times. It is the length of arrays, so it is
/// fixed when the crate is compiled; `grid_step` moves the rates' reach.
pub const RATES: usize = 4;

constants! {
    /// Before the data says otherwise, arms are thought to differ in level, and again through their slopes,
    /// by this multiple of the rewards' variance. Too little would stop the exploration that corrects it.
    usual_spread = 2.5;
    /// The precision of that belief on a log scale. It is weak: one deviation is about a factor of 3.
    belief_precision = 0.75;
    /// The variance of all slopes counts as this many arms in that of one feature's slopes, so that a few
    /// arms cannot rule a feature out.
    relevance_pooling = 6.0;
    /// The noise of all arms counts as this many Gaussian rewards in that of one arm, which fix a variance to a third.
    noise_pooling = 20.0;
    /// The prior is refitted when the data has grown by this share, so refits cost O(log T) in all.
    refit_growth = 0.15;
    /// One update may spend this many multiply-adds on a refit, or what a decision costs if that is more. That keeps
    /// pauses near a millisecond.
    work_per_update = 4e6;
    /// Wherever a number is chosen from a grid, each point is this many times the last, so none is off by more than 2.
    grid_step = 4.0;
    /// The log of the likelihood ratio that counts as proof: e⁻⁹ is one chance in 8,000.
    evidence = 9.0;
    /// Forgetting is confirmed or undone at this log-likelihood ratio. It is lower, since either can be reversed.
    verdict_evidence = 5.0;
    /// The share of the changes seen so far that is expected to go on unseen in a played arm, which shows the rest.
    ageing = 0.03;
    /// While changes go on, an idle arm's rewards fade as this power of time. Each doubling of the run then leaves an eighth,
    /// so it costs about as many trials as the start did.
    idle_fading = 3.0;
    /// A change must have a mean square of this many noise variances for each share of impossible predictions,
    /// which is about the bias of a line through classes.
    misfit_allowance = 25.0;
    /// A value that has come this many times is part of the data, however large it is. Faults seldom repeat so often.
    company = 6.0;
    /// A value is an outlier at this many times the range of the others beyond that range, where noise hardly reaches.
    outlier_reach = 8.0;
    /// So many first records are kept, to find outliers and shared curves in them, and the features' ranks to about 2%.
    first_records = 512.0;
    /// A feature has a long tail above this kurtosis, which is that of the exponential distribution.
    long_tail = 9.0;
    /// A reward is written off once this many times the whole backlog has been answered without it. At 1, an even
    /// delay would look like a loss.
    patience = 2.0;
    /// A lesson applies to a share of later rounds: this, over the number of coefficients to the 3/2.
    lesson_reach = 0.16;
    /// With no horizon, the future is taken to be as long as the past and this much more: a short run.
    rounds_ahead = 2000.0;
    /// The squared bonus grows as this power of a lesson's worth. At 0 it would be the usual logarithm; a little
    /// more keeps a wrong prior from ruling an arm out for good. It is one over a power of 2.
    bonus_power = 0.125;
    /// A load is cheap at this quantile, since such a round is never far off.
    cheap_share = 0.2;
    /// Loads are compared after adding this share of their mean, so that tiny ones count as alike.
    load_softening = 0.05;
    /// The highest loads are this share of all. Faults are rarer than that.
    high_load_share = 0.03;
    /// In the mean, a load counts for at most this many times the least of those, so that a stray one does bounded harm.
    load_ceiling = 5.0;
}
