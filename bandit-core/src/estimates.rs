/// A mean and a spread for each arm of a round, in the round's order.
#[derive(Debug, Clone, Default)]
pub struct Estimates {
    pub(crate) means: Vec<f64>,
    pub(crate) spreads: Vec<f64>,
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

    #[inline]
    pub(crate) fn resize(&mut self, arms: usize) {
        self.means.resize(arms, 0.0);
        self.spreads.resize(arms, 0.0);
    }
}

/// What to put in [`Estimates::spreads`].
pub(crate) enum Spread<'a> {
    Zero,
    Width,
    /// One posterior draw, made from this source of standard normal numbers.
    Draw(&'a mut dyn FnMut() -> f64),
}

impl Spread<'_> {
    #[inline]
    pub fn is_wanted(&self) -> bool {
        !matches!(self, Self::Zero)
    }

    /// Turns widths into draws if draws are wanted. Right for arms whose posteriors are independent.
    #[inline]
    pub fn draw_independently(&mut self, widths: &mut [f64]) {
        if let Self::Draw(normal) = self {
            widths.iter_mut().for_each(|width| *width *= normal());
        }
    }
}
