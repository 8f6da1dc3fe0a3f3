"""`analyse` beside econml's DRPolicyTree on three real experiments, for held-out value and for time.

    pip install econml pyarrow ./bandit-python
    python scripts/policy_tree.py DATA_FOLDER

Both learn from the same rows and are scored on others, by inverse propensity weighting. Starbucks has its own test
file. The other two are split in half at random. The last lines time `analyse` on a simulated log and one ten times
as long.
"""

import re
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from econml.policy import DRPolicyTree

import adalinucb


def experiments(folder: Path) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """Each as rows to learn from and rows to score on, with the columns `arm` and `reward`."""

    def read(name: str, arm: str, reward: str, *unused: str) -> pd.DataFrame:
        frame = pd.read_csv(folder / "experiments" / f"{name}.csv.gz")
        return frame.rename(columns={arm: "arm", reward: "reward"}).drop(columns=list(unused))

    def profit(name: str) -> pd.DataFrame:
        frame = read(name, "Promotion", "purchase", "ID")
        return frame.assign(reward=10 * frame["reward"] - 0.15 * (frame["arm"] == "Yes"))

    def halves(frame: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        shuffled = frame.sample(frac=1, random_state=2020)
        return shuffled.iloc[::2], shuffled.iloc[1::2]

    return {
        "Starbucks, profit": (profit("starbucks_train"), profit("starbucks_test")),
        "Hillstrom, visits": halves(read("hillstrom", "segment", "visit", "conversion", "spend")),
        "social pressure, votes": halves(read("social", "messages", "primary2006")),
    }


def gain(test: pd.DataFrame, choices: np.ndarray, single: str) -> str:
    weighted = test["reward"] / test["arm"].map(test["arm"].value_counts(normalize=True))
    differences = weighted * ((test["arm"] == choices).astype(float) - (test["arm"] == single))
    return f"{differences.mean():.4f} ± {differences.sem():.4f}"


def theirs(train: pd.DataFrame, test: pd.DataFrame) -> tuple[np.ndarray, float]:
    features = pd.get_dummies(pd.concat([train, test]).drop(columns=["arm", "reward"])).to_numpy(float)
    arms, codes = np.unique(train["arm"], return_inverse=True)
    start = time.perf_counter()
    tree = DRPolicyTree(max_depth=2, random_state=1).fit(train["reward"].to_numpy(), codes, X=features[: len(train)])
    seconds = time.perf_counter() - start
    return arms[tree.predict(features[len(train) :])], seconds


def peak_memory(process: subprocess.Popen[bytes]) -> float:
    """In MB, on Linux. The figure of `wait4` would count the memory that the child had from Python."""
    peak = 0.0
    while process.poll() is None:
        for kilobytes in re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text()):
            peak = int(kilobytes) / 1000
        time.sleep(0.01)
    return peak


def growth() -> None:
    program = str(Path(sys.executable).with_name("bandit-bench"))
    with tempfile.TemporaryDirectory() as folder:
        for events in (300_000, 3_000_000):
            subprocess.run([program, "generate", "offers", "log.csv", f"--events={events}"], cwd=folder, check=True)
            start, line = time.perf_counter(), [program, "analyse", "log.csv", "--arm=offer", "--reward=click"]
            peak = peak_memory(subprocess.Popen(line, cwd=folder, stdout=subprocess.DEVNULL))
            print(f"{events:,} simulated events: {time.perf_counter() - start:.1f} s, {peak:.0f} MB")


def main(folder: str) -> None:
    warnings.simplefilter("ignore")
    print("| experiment | our gain over the best arm | the tree's | our seconds | its seconds | times as fast |")
    print("|---|" + "--:|" * 5)
    for name, (train, test) in experiments(Path(folder)).items():
        start = time.perf_counter()
        result = adalinucb.analyse(train, arm="arm", reward="reward")
        seconds, single = time.perf_counter() - start, result["best_arm"]
        assert result.policy is not None
        choices, their_seconds = theirs(train, test)
        gains = f"{gain(test, result.policy.select_many(test).arms, single)} | {gain(test, choices, single)}"
        print(f"| {name} | {gains} | {seconds:.1f} | {their_seconds:.1f} | {their_seconds / seconds:.0f} |", flush=True)
    growth()


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(sys.argv[1])
