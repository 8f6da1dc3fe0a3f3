//! Whether a few rewards lie so far out that they decide every mean, as a code for "missing" such as 99999 would.

use bandit_core::running::RunningStats;
use bandit_envs::Log;

use crate::Finding;

/// At most so many rewards count as few, and at most one in so many.
const FEW: usize = 100;
/// They are far out at this many times the range of the others.
const REACH: f64 = 10.0;
/// They decide the means if they make up this share of the variance.
const DECISIVE: f64 = 0.3;

/// One value that keeps coming is a code if it lies this many times the range of the others beyond them, and makes up at
/// most this share of the rewards.
const CODE_REACH: f64 = 5.0;
const CODE_SHARE: f64 = 0.2;

/// A value, with its event's number and origin.
type Reward = (f64, u64, u64);

/// The greatest and the least rewards, from the outside in. The least are negated.
#[derive(Default)]
pub(super) struct Extremes {
    outermost: [Vec<Reward>; 2],
    ends: [End; 2],
}

/// How often the outermost value of one side came, and the next value inside it.
#[derive(Clone, Copy, Default)]
struct End {
    count: usize,
    next: Option<f64>,
}

impl End {
    #[inline]
    fn add(&mut self, value: f64, outermost: Option<f64>) {
        match outermost {
            Some(outermost) if value < outermost => self.next = Some(self.next.map_or(value, |next| next.max(value))),
            Some(outermost) if value == outermost => self.count += 1,
            _ => *self = Self { count: 1, next: outermost },
        }
    }
}

impl Extremes {
    #[inline]
    pub fn add(&mut self, reward: f64, number: u64, origin: u64) {
        for ((list, end), value) in self.outermost.iter_mut().zip(&mut self.ends).zip([reward, -reward]) {
            end.add(value, list.first().map(|outermost| outermost.0));
            if list.get(FEW).is_none_or(|last| value > last.0) {
                list.insert(list.partition_point(|reward| reward.0 >= value), (value, number, origin));
                list.truncate(FEW + 1);
            }
        }
    }

    /// The rewards that lie far beyond the rest, once so many are left out on each side. Also the range of that rest.
    fn beyond(&self, trimmed: usize) -> Option<(Vec<Reward>, [f64; 2])> {
        let edges = [self.outermost[0].get(trimmed)?.0, self.outermost[1].get(trimmed)?.0];
        let high = edges[0];
        let low = -edges[1];
        let far = |side: usize| {
            let sign = [1.0, -1.0][side];
            let reach = edges[side] + REACH * (high - low);
            self.outermost[side]
                .iter()
                .take_while(move |reward| reward.0 > reach)
                .map(move |reward| (sign * reward.0, reward.1, reward.2))
        };
        // A smooth long tail leaves no such gap.
        let has_gap = high > low && far(0).count().max(far(1).count()) + 1 >= trimmed;
        has_gap.then(|| (far(0).chain(far(1)).collect(), [low, high]))
    }

    /// The same for one far value that comes too often to be among the few. A reward of 0 is never taken for a code.
    fn code(&self, side: usize, rewards: f64) -> Option<(Vec<Reward>, [f64; 2])> {
        let End { count, next } = self.ends[side];
        let (value, number, origin) = *self.outermost[side].first()?;
        let next = next?;
        let other_end = -self.outermost[1 - side].first()?.0;
        let is_far = next > other_end && value - next > CODE_REACH * (next - other_end);
        let is_code = is_far && value != 0.0 && count > 1 && count as f64 <= CODE_SHARE * rewards;
        let (value, usual) = if side == 0 { (value, [other_end, next]) } else { (-value, [-next, -other_end]) };
        is_code.then(|| (vec![(value, number, origin); count], usual))
    }

    pub fn finding(&self, rewards: &RunningStats, log: &dyn Log) -> Option<Finding> {
        let few = (rewards.count as usize / FEW).clamp(2, FEW);
        let few_far = (2..=few).rev().find_map(|trimmed| self.beyond(trimmed));
        let code = || (0..2).find_map(|side| self.code(side, rewards.count));
        let (far, usual) = few_far.or_else(code).filter(|_| rewards.count >= 50.0)?;
        let square = |reward: &Reward| (reward.0 - rewards.mean).powi(2);
        let &(value, at, origin) = far.iter().rev().max_by(|a, b| square(a).total_cmp(&square(b)))?;
        if far.iter().map(square).sum::<f64>() <= DECISIVE * rewards.squares {
            return None;
        }
        let place = log.place(origin).unwrap_or_else(|| format!("event {}", at + 1));
        Some(Finding::FarRewards { place, value, count: far.len(), usual })
    }
}
