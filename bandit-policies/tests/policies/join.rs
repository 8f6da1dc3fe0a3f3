//! The join of rewards to decisions, on a clock that the test moves.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bandit_policies::{Aggregation, Receipt, RewardJoin};

#[test]
fn decisions_come_out_in_order_however_their_rewards_arrive() {
    for (aggregation, second, total) in
        [(Aggregation::First, Receipt::Repeated, 1.0), (Aggregation::Sum, Receipt::Joined, 3.0)]
    {
        let now = Arc::new(AtomicU64::new(0));
        let clock = now.clone();
        let join =
            RewardJoin::new(Duration::from_secs(10)).clock(move || Duration::from_secs(clock.load(Ordering::Relaxed)));
        let mut join = join.aggregation(aggregation).default_reward(-1.0).unwrap();
        for (time, id) in [(0, "a"), (1, "b"), (5, "c")] {
            now.store(time, Ordering::Relaxed);
            join.add(id, time).unwrap();
        }
        assert_eq!(join.add("a", 99), Ok(&0));
        assert_eq!((join.reward("b", 1.0), join.reward("b", 2.0)), (Ok(Receipt::Joined), Ok(second)));
        assert!(join.reward("c", f64::NAN).is_err() && join.take_due().next().is_none());

        now.store(11, Ordering::Relaxed);
        assert_eq!(join.reward("a", 1.0), Ok(Receipt::Late));
        assert_eq!(join.take_due().map(|due| (due.decision, due.reward)).collect::<Vec<_>>(), [(0, -1.0), (1, total)]);
        assert_eq!((join.pending(), join.late()), (1, 1));
    }
}
