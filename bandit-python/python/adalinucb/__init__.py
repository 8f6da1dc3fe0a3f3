"""Contextual bandits that learn when mistakes are cheap and exploit when they are dear.

>>> policy = Bandit("linucb", arms=["a", "b"], alpha=0.8)
>>> decision = policy.select([1.0, 0.3])
>>> policy.update(decision.arm, [1.0, 0.3], reward=1.0)
"""

from ._bandit import ArmScore, Bandit, Decisions, Explanation, Slate, policies
from ._commands import Analysis, Replay, analyse, bounds, replay, train, tune
from ._inputs import BanditWarning
from ._join import Joined, RewardJoin
from ._native import VERSION, Decision

__version__ = VERSION
analyze = analyse
__all__ = [
    "Analysis",
    "ArmScore",
    "Bandit",
    "BanditWarning",
    "Decision",
    "Decisions",
    "Explanation",
    "Joined",
    "Replay",
    "RewardJoin",
    "Slate",
    "analyse",
    "analyze",
    "bounds",
    "policies",
    "replay",
    "train",
    "tune",
]
