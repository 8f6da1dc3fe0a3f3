"""One select and one update from Python, beside NumPy and MABWiser, on simulated contexts.

    python bandit-python/benches/decisions.py

`select_many` is set against the same case in `cargo xtask bench batches`, which this runs.
"""

import json
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from mabwiser.mab import MAB, LearningPolicy
from numpy.typing import NDArray

import adalinucb

Floats = NDArray[np.float64]
Step = Callable[[Floats], None]
ALPHA = 1.5


def ours(arms: int, dim: int) -> Step:
    policy = adalinucb.Bandit("linucb", arms=range(arms), alpha=ALPHA)

    def step(x: Floats) -> None:
        arm = policy.select(x).arm
        policy.update(arm, x, x[int(arm) % dim])

    return step


def numpy_linucb(arms: int, dim: int) -> Step:
    """All arms in one product, and Sherman-Morrison for the update."""
    inverses, sums, thetas = np.tile(np.eye(dim), (arms, 1, 1)), np.zeros((arms, dim)), np.zeros((arms, dim))
    stacked = inverses.reshape(arms * dim, dim)

    def step(x: Floats) -> None:
        gains = (stacked @ x).reshape(arms, dim)
        squares = gains @ x
        arm = int((thetas @ x + ALPHA * np.sqrt(squares)).argmax())
        inverses[arm] -= np.outer(gains[arm], gains[arm] / (1 + squares[arm]))
        sums[arm] += x[arm % dim] * x
        thetas[arm] = inverses[arm] @ sums[arm]

    return step


def mabwiser(arms: int, dim: int) -> Step:
    model = MAB(list(range(arms)), LearningPolicy.LinUCB(alpha=ALPHA))
    model.fit(list(range(arms)), [0] * arms, np.zeros((arms, dim)))

    def step(x: Floats) -> None:
        arm = model.predict(x[None])
        model.partial_fit([arm], [x[arm % dim]], x[None])

    return step


def microseconds(step: Step, contexts: list[Floats]) -> float:
    start = time.perf_counter()
    for x in contexts:
        step(x)
    return 1e6 * (time.perf_counter() - start) / len(contexts)


def one_by_one(rng: np.random.Generator) -> None:
    print("arms  d   ours, µs  NumPy, µs  times as fast  MABWiser, µs  times as fast")
    for arms, dim in ((20, 6), (20, 36)):
        steps = [(ours(arms, dim), 2000), (numpy_linucb(arms, dim), 2000), (mabwiser(arms, dim), 20)]
        turns = [
            [microseconds(step, list(rng.random((count, dim)) * (3 / dim) ** 0.5)) for step, count in steps]
            for _ in range(25)
        ]
        own, numpy, peer = map(statistics.median, zip(*turns, strict=True))
        print(f"{arms:4} {dim:2} {own:10.2f} {numpy:10.1f} {numpy / own:14.1f} {peer:13.0f} {peer / own:14.0f}")


def in_batches(rng: np.random.Generator) -> None:
    arms, dim = 100, 64
    policy = adalinucb.Bandit("linucb", arms=range(arms), alpha=ALPHA)
    for x in rng.random((500 * arms, dim)) * (3 / dim) ** 0.5:
        arm = policy.select(x).arm
        policy.update(arm, x, x[int(arm) % dim] + rng.random() - 0.5)
    batch = rng.random((256, dim)) * (3 / dim) ** 0.5
    own = (
        statistics.median(microseconds(lambda rows: policy.select_many(rows) and None, [batch] * 10) for _ in range(50))
        / 256
    )
    command = ["cargo", "xtask", "bench", "batches", "--json", "--quick"]
    report = subprocess.run(command, cwd=Path(__file__).parent, check=True, capture_output=True, text=True).stdout
    rust = next(iter(json.loads(report)["tables"].values()))[-1]["select_many, ns"] / 1000
    print(f"select_many, 256 contexts, {arms} arms, d = {dim}: {own:.2f} µs each, {own / rust:.2f} times Rust's time")


if __name__ == "__main__":
    one_by_one(np.random.default_rng(1))
    in_batches(np.random.default_rng(2))
