"""How often `analyse` is right, on simulated logs whose truth is known.

    pip install pandas pyarrow ./bandit-python
    python scripts/analysis_coverage.py [LOGS [FIRST_SEED [KIND...]]]

Each kind of log is drawn LOGS times (default 200) with nothing to gain from personalising, and as often with a
gain of four standard errors. That error is the median one of 20 further logs.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import adalinucb

EVENTS, ARMS = 6000, np.array(["a", "b", "c"])
KINDS = ["uniform", "unequal", "targeted", "adaptive", "clustered", "moving level", "slates"]
WEIGHTS = np.array([1.0, 0.5])
Floats = NDArray[np.float64]


def contexts(rng: np.random.Generator, count: int) -> pd.DataFrame:
    numbers = {name: rng.uniform(-1, 1, count).round(3) for name in ("x", "y", "z")}
    return pd.DataFrame(numbers | {"plan": rng.choice(["free", "paid"], count)})


def rates(frame: pd.DataFrame, effect: float) -> Floats:
    """Arms a and b are equal on average, which is the hard case. With an effect, x tells them apart."""
    x, shared = frame["x"].to_numpy(), 0.4 + 0.08 * frame["y"].to_numpy()
    return np.stack([shared + effect * x, shared - effect * x, shared - 0.06], axis=1)


def draw(rng: np.random.Generator, chances: Floats) -> NDArray[np.intp]:
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def simulate(kind: str, effect: float, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    frame, rows = contexts(rng, EVENTS), np.arange(EVENTS)
    chances, level, flags = np.full((EVENTS, 3), 1 / 3), np.zeros(EVENTS), {}
    if kind == "unequal":
        chances[:] = [0.25, 0.15, 0.6]
    if kind == "targeted":
        odds = np.exp(np.outer(frame["y"], [1.0, 0.0, -1.0]))
        chances = odds / odds.sum(axis=1, keepdims=True)
    if kind == "moving level":
        level = 0.12 * np.sin(6 * np.pi * rows / EVENTS)
    arm = draw(rng, chances)
    if kind == "clustered":
        user = rng.integers(0, 1200, EVENTS)
        arm, level = rng.integers(0, 3, 1200)[user], rng.uniform(-0.12, 0.12, 1200)[user]
        frame["user"], flags = [f"u{own}" for own in user], {"user": "user"}
    seen = np.ones(EVENTS)
    if kind == "slates":
        frame = frame.iloc[rows // 2].reset_index(drop=True).assign(request=rows // 2, position=rows % 2)
        arm[1::2] = (arm[::2] + rng.integers(1, 3, EVENTS // 2)) % 3
        seen, flags = WEIGHTS[rows % 2], {"position": "position", "request": "request"}
    clicks = rng.random((EVENTS, 1)) < (rates(frame, effect) + level[:, None]) * seen[:, None]
    if kind == "adaptive":
        # Epsilon-greedy on the arms' means so far, in batches of 100.
        for start in range(100, EVENTS, 100):
            means = [clicks[:start, own][arm[:start] == own].mean() for own in range(3)]
            chances[start : start + 100] = 0.15 + 0.55 * (np.arange(3) == np.argmax(means))
            arm[start : start + 100] = draw(rng, chances[start : start + 100])
    if kind in ("targeted", "adaptive"):
        frame["p"], flags = chances[rows, arm], {"propensity": "p"}
    return frame.assign(arm=ARMS[arm], click=clicks[rows, arm].astype(int)), flags


def one_log(kind: str, effect: float, seed: int) -> dict[str, float]:
    warnings.simplefilter("ignore", adalinucb.BanditWarning)
    rng = np.random.default_rng([seed, KINDS.index(kind), int(effect > 0)])
    frame, flags = simulate(kind, effect, rng)
    result = adalinucb.analyse(frame, arm="arm", reward="click", jobs=1, **flags)
    if result.policy is None:
        return {"refused": 1}
    fresh = contexts(rng, 3000)
    # Mirrored, so that the means of x and y are exactly 0.
    fresh = pd.concat([fresh, fresh.assign(x=-fresh["x"], y=-fresh["y"])])
    truth, places = rates(fresh, effect), [list(ARMS).index(arm) for arm in result.policy.arms]
    ranking = np.argsort(-result.policy.scores(fresh), axis=1, kind="stable")
    weights = WEIGHTS if kind == "slates" else WEIGHTS[:1]
    earned = np.take_along_axis(truth[:, places], ranking, axis=1)[:, : len(weights)].mean(axis=0) @ weights

    def covers(interval: dict[str, float] | None, value: float) -> float:
        return np.nan if interval is None else float(interval["low"] <= value <= interval["high"])

    means, gain = dict(zip(ARMS, truth.mean(axis=0), strict=True)), result["personalised"]["gain"]
    return {
        "refused": 0,
        "arms": float(np.mean([covers(own["value"], means[own["arm"]]) for own in result["arms"]])),
        "model": covers(result["model"]["value"], earned),
        "claimed": result["answer"]["personalise"],
        "error": (gain["high"] - gain["low"]) / 3.92,
    }


def effect_of_four_errors(kind: str, run: Callable[[str, float, range], pd.DataFrame]) -> float:
    """The best policy gains effect × E|x| = effect / 2 in the first position, and loses a little in a second."""
    share = 0.5 if kind != "slates" else 0.25
    first = 4 * run(kind, 0.1, range(10**6, 10**6 + 10))["error"].median() / share
    return float(4 * run(kind, first, range(10**6, 10**6 + 20))["error"].median() / share)


def main(logs: str = "200", first: str = "2020", *kinds: str) -> None:
    seeds = range(int(first), int(first) + int(logs))
    print("Simulated logs. Coverage of 95% intervals, and how often a gain was claimed, in percent.\n")
    print("| kind | arms | model, no gain | model, with a gain | false claims | gain found | refused |")
    print("|---|" + "--:|" * 6)
    with ProcessPoolExecutor() as pool:

        def run(kind: str, effect: float, seeds: range) -> pd.DataFrame:
            return pd.DataFrame(pool.map(one_log, [kind] * len(seeds), [effect] * len(seeds), seeds))

        for kind in kinds or KINDS:
            none, some = run(kind, 0, seeds).mean(), run(kind, effect_of_four_errors(kind, run), seeds).mean()
            both = (none + some) / 2
            shares = [both["arms"], none["model"], some["model"], none["claimed"], some["claimed"], both["refused"]]
            print(f"| {kind} |", " | ".join(f"{100 * share:.1f}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
