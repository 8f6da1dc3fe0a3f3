"""Joining rewards to the decisions that earned them."""

import datetime
import time
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from . import _native


class Joined(NamedTuple):
    """A decision whose wait is over: its id, what was kept with it, and what it earned."""

    id: str
    decision: Any
    reward: float


class RewardJoin:
    """Decisions that wait for their rewards, in memory.

    Clicks come at once and their absence never does. So each decision waits for the same time, and
    `take_due` then gives them in the order in which they were made.

    Args:
        wait: How long a decision waits, in seconds or as a `timedelta`.
        default_reward: What it earns if no reward comes.
        rewards: What it earns if several come: the `"first"`, or their `"sum"`.
        clock: Gives the time in seconds.
    """

    def __init__(
        self,
        wait: float | datetime.timedelta,
        *,
        default_reward: float = 0.0,
        rewards: Literal["first", "sum"] = "first",
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        if rewards not in ("first", "sum"):
            raise ValueError(f'rewards must be "first" or "sum", not {rewards!r}')
        seconds = wait.total_seconds() if isinstance(wait, datetime.timedelta) else wait
        self._join = _native.NativeJoin(seconds, default_reward, rewards == "sum")
        self._clock, self._start = clock, clock()

    def _now(self) -> float:
        return self._clock() - self._start

    def add(self, id: str | int, decision: Any) -> Any:
        """Starts a decision's wait and returns it. If one with this id is waiting, it returns that one instead."""
        return self._join.add(self._now(), str(id), decision)

    def reward(self, id: str | int, reward: float) -> Literal["joined", "repeated", "late"]:
        """Reports a reward, and tells what became of it. Only one that is `"joined"` counts."""
        return self._join.reward(self._now(), str(id), reward)

    def take_due(self) -> list[Joined]:
        """Takes out the decisions whose wait is over, oldest first. Call it regularly."""
        return [Joined(*entry) for entry in self._join.take_due(self._now())]

    @property
    def pending(self) -> int:
        """The number of decisions that have not been taken out."""
        return self._join.counts()[0]

    @property
    def late(self) -> int:
        """The number of rewards that found no waiting decision. If it grows, the wait is too short."""
        return self._join.counts()[1]
