"""Contextual bandits that learn when mistakes are cheap and exploit when they are dear.

>>> policy = Bandit("linucb", arms=["a", "b"], alpha=0.8)
>>> decision = policy.select([1.0, 0.3])
>>> policy.update(decision.arm, [1.0, 0.3], reward=1.0)
"""

from ._bandit import ArmScore, Bandit, Decisions, Explanation, policies
from ._commands import BanditWarning, Replay, bounds, replay, train, tune
from ._native import VERSION, Decision

__version__ = VERSION
__all__ = [
    "ArmScore",
    "Bandit",
    "BanditWarning",
    "Decision",
    "Decisions",
    "Explanation",
    "Replay",
    "bounds",
    "policies",
    "replay",
    "train",
    "tune",
]
