/// A mean and a spread for each arm of a round, in the round's order.
#[derive(Debug, Clone, Default)]
pub struct Estimates {
    pub(crate) means: Vec<f64>,
    pub(crate) spreads: Vec<f64>,
    /// Empty if it equals `spreads`.
    pub(crate) awaited: Vec<f64>,
    pub(crate) noises: Vec<f64>,
    pub(crate) probe: Option<usize>,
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

    /// The widths that will be left once all rewards that the estimator
    /// [expects](crate::Estimator::expect) have come.
    #[inline]
    pub fn awaited_widths(&self) -> &[f64] {
        if self.awaited.is_empty() { &self.spreads } else { &self.awaited }
    }

    /// The variance of each arm's noise, if the method estimates it and widths were asked for. Else it is empty.
    #[inline]
    pub fn noise_variances(&self) -> &[f64] {
        &self.noises
    }

    /// The place of an arm that must be tried whatever its score, to test what the model cannot see:
    /// whether an outage is only a few broken arms, or whether rewards bend between the best arms.
    #[inline]
    pub fn probe(&self) -> Option<usize> {
        self.probe
    }

    #[inline]
    pub(crate) fn clear_extras(&mut self) {
        self.awaited.clear();
        self.noises.clear();
        self.probe = None;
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

/// A contest among arms whose score is their mean plus a bonus.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Rising<'a> {
    /// Given a scale, it turns awaited widths into bonuses, with the noises' variances. They rise with scale and width.
    pub bonuses: fn(f64, &mut [f64], &[f64]),
    /// The number of places, and the least and the greatest scale.
    pub count: usize,
    pub scales: (f64, f64),
    /// For the arm at each place, the trials that [`Workspace::awaiting`](crate::Workspace::awaiting) will be told of.
    pub trials: Option<&'a dyn Fn(usize) -> f64>,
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
