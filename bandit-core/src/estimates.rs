/// A mean and a spread for each arm of a round, in the round's order.
#[derive(Debug, Clone, Default)]
pub struct Estimates {
    pub(crate) means: Vec<f64>,
    pub(crate) spreads: Vec<f64>,
    pub(crate) noises: Vec<f64>,
    pub(crate) trials: Vec<Trials>,
    pub(crate) winner: Option<usize>,
}

/// The rewards that one arm has had.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
#[non_exhaustive]
pub struct Trials {
    /// Their number, however much of them is forgotten.
    pub count: f64,
    /// Whether they were all the same, so that nothing is known of the arm's noise.
    pub are_alike: bool,
    /// Once the world has changed: the number of other arms' rewards since the last, or more if that hinted at a change.
    pub idle: f64,
}

impl Estimates {
    /// The estimated rewards.
    #[inline]
    pub fn means(&self) -> &[f64] {
        &self.means
    }

    /// The widths or the sampled deviations, whichever was asked for; zeros if neither was.
    #[inline]
    pub fn spreads(&self) -> &[f64] {
        &self.spreads
    }

    /// The variance of each arm's noise, if the method estimates it and widths were asked for. Else it is empty.
    #[inline]
    pub fn noise_variances(&self) -> &[f64] {
        &self.noises
    }

    /// Each arm's trials, likewise. A joint model keeps no count of them.
    #[inline]
    pub fn trials(&self) -> &[Trials] {
        &self.trials
    }

    /// The place of the arm that wins a [`Rising`] contest, if bounds alone have shown that. The spreads are then of no use.
    #[doc(hidden)]
    #[inline]
    pub fn winner(&self) -> Option<usize> {
        self.winner
    }

    #[inline]
    pub(crate) fn clear_extras(&mut self) {
        self.winner = None;
        self.noises.clear();
        self.trials.clear();
    }

    /// Copies entries of `source`, each from the first place to the second.
    #[inline]
    pub(crate) fn gather(&mut self, source: &Self, places: impl Iterator<Item = (u32, u32)>) {
        for (from, to) in places {
            self.means[to as usize] = source.means[from as usize];
            self.spreads[to as usize] = source.spreads[from as usize];
        }
    }

    #[inline(always)]
    pub(crate) fn resize(&mut self, arms: usize) {
        for values in [&mut self.means, &mut self.spreads] {
            // Most rounds have as many arms as the last, and this spares them a call.
            if values.len() != arms {
                values.resize(arms, 0.0);
            }
        }
    }
}

/// What to put in [`Estimates::spreads`].
#[non_exhaustive]
pub enum Spread<'a> {
    /// Zeros, which is the least work.
    Zero,
    /// Each arm's width.
    Width,
    /// Widths, as far as they decide which arms have the best `gain` · mean + `scale` · width, where `scale`
    /// is above 0. An arm may get a larger number, if that leaves the same arms best.
    Contending {
        /// What the means are multiplied by.
        gain: f64,
        /// What the widths are multiplied by.
        scale: f64,
    },
    /// The width of each arm that might be among the `count` best, for some scale in a range. Any other arm may get an
    /// upper bound, with which it is still not among them.
    Leading {
        /// The number of places.
        count: usize,
        /// The weight of the mean.
        gain: f64,
        /// The least and the greatest weight of the width.
        scales: (f64, f64),
    },
    /// One posterior draw, made from this source of standard normal numbers.
    Draw(&'a mut dyn FnMut() -> f64),
    /// Like `Leading`, for the self-tuning method, whose bonus is no multiple of the width. Other methods give all widths.
    #[doc(hidden)]
    Rising(Rising<'a>),
}

/// Given a scale, it turns the widths of the arms from some place on into bonuses, with the variances of their noises.
/// A bonus rises with the scale and the width.
type Bonuses<'a> = dyn Fn(f64, usize, &mut [f64], &[f64]) + 'a;

/// A contest among arms whose score is their mean plus a bonus.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Rising<'a> {
    /// The rule's bonuses.
    pub bonuses: &'a Bonuses<'a>,
    /// The number of places.
    pub count: usize,
    /// The least and the greatest scale.
    pub scales: (f64, f64),
    /// Whether the arms' trials are wanted too.
    pub with_trials: bool,
}

impl Spread<'_> {
    #[inline]
    pub(crate) fn is_wanted(&self) -> bool {
        !matches!(self, Self::Zero)
    }

    #[inline]
    pub(crate) fn is_width(&self) -> bool {
        matches!(self, Self::Width | Self::Contending { .. } | Self::Leading { .. } | Self::Rising(_))
    }

    /// Turns widths into draws if draws are wanted. Right for arms whose posteriors are independent.
    #[inline]
    pub(crate) fn draw_independently(&mut self, widths: &mut [f64]) {
        if let Self::Draw(normal) = self {
            widths.iter_mut().for_each(|width| *width *= normal());
        }
    }
}
