//! The rivals' features: standardised with the moments of a whole run, and with an intercept.

use bandit_core::{Error, Round};
use bandit_envs::{Environment, Slot};

/// Each feature's running moments.
#[derive(Debug, Clone, Default)]
pub(super) struct Scales {
    count: f64,
    /// The mean, the sum of squares around it, and whether every value was 0 or 1.
    features: Vec<(f64, f64, bool)>,
}

impl Scales {
    pub fn add(&mut self, round: &Round<'_>) {
        self.features.resize(round.dim(), (0.0, 0.0, true));
        for context in round.values().chunks_exact(round.dim()) {
            self.count += 1.0;
            for ((mean, squares, is_indicator), &value) in self.features.iter_mut().zip(context) {
                let before = value - *mean;
                *mean += before / self.count;
                *squares += before * (value - *mean);
                *is_indicator &= value == 0.0 || value == 1.0;
            }
        }
    }

    pub fn standardiser(&self) -> Standardiser {
        let map = |&(mean, squares, is_indicator): &(f64, f64, bool)| match squares / self.count {
            0.0 => (0.0, 0.0),
            // Scaling would make a rare category loom large.
            _ if is_indicator => (0.0, 1.0),
            variance => (mean, variance.sqrt().recip()),
        };
        Standardiser { maps: self.features.iter().map(map).collect(), values: Vec::new() }
    }
}

#[derive(Debug, Clone)]
pub(super) struct Standardiser {
    /// Each feature's centre and factor.
    maps: Vec<(f64, f64)>,
    values: Vec<f64>,
}

impl Standardiser {
    pub fn dim(&self) -> usize {
        self.maps.len() + 1
    }

    pub fn apply<'a>(&'a mut self, round: &Round<'a>) -> Result<Round<'a>, Error> {
        self.values.clear();
        for context in round.values().chunks_exact(self.maps.len()) {
            self.values.push(1.0);
            self.values
                .extend(context.iter().zip(&self.maps).map(|(value, (centre, factor))| (value - centre) * factor));
        }
        (if round.is_shared() { Round::shared } else { Round::per_arm })(round.arms(), &self.values, round.load())
    }
}

/// An environment as the rivals see it.
pub(super) struct Standardised<'a>(pub Box<dyn Environment + 'a>, pub Standardiser);

impl Environment for Standardised<'_> {
    fn dim(&self) -> usize {
        self.1.dim()
    }

    fn next_slot(&mut self, load: f64) -> Result<Slot<'_>, Error> {
        let slot = self.0.next_slot(load)?;
        Slot::new(self.1.apply(slot.round())?, slot.means(), slot.noise())
    }

    fn change_truth(&mut self, arms: std::ops::Range<usize>, share: f64) -> Result<(), Error> {
        self.0.change_truth(arms, share)
    }

    fn renew_arm(&mut self, index: usize) -> Result<(), Error> {
        self.0.renew_arm(index)
    }
}
