"""`train` with `auto` beside Vowpal Wabbit's `--cb`, on 500,000 simulated rows of 20 numbers and 5 arms.

    pip install pandas pyarrow vowpalwabbit
    cargo build --release --package bandit-bench
    python scripts/train_speed.py target/release/bandit-bench [FOLDER]

Each time is the median of three, taken in turns. Vowpal Wabbit runs in this process, so its start is not counted.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import vowpalwabbit

ROWS, FEATURES, ARMS = 500_000, 20, 5


def write_logs(folder: Path) -> None:
    rng = np.random.default_rng(1)
    contexts, arms = rng.normal(size=(ROWS, FEATURES)).round(4), rng.integers(0, ARMS, ROWS)
    clicks = (rng.random(ROWS) < 0.3 + 0.1 * contexts[np.arange(ROWS), arms]).astype(int)
    frame = pd.DataFrame(contexts).add_prefix("x").assign(arm=arms, click=clicks)
    frame.to_csv(folder / "log.csv", index=False)
    frame.to_parquet(folder / "log.parquet")
    line = "{}:{}:0.2 | " + " ".join(f"x{feature}:{{}}" for feature in range(FEATURES)) + "\n"
    with open(folder / "log.vw", "w") as file:
        rows = zip(arms.tolist(), clicks.tolist(), contexts.tolist(), strict=True)
        file.writelines(line.format(arm + 1, -click, *context) for arm, click, context in rows)


def main(program: str, folder: Path) -> None:
    write_logs(folder)

    def ours(name: str) -> Callable[[], object]:
        line = [program, "train", str(folder / name), "--arm=arm", "--reward=click", f"--save={folder / 'model.bin'}"]
        return lambda: subprocess.run(line, check=True, stdout=subprocess.DEVNULL)

    def peer() -> None:
        vowpalwabbit.Workspace(arg_list=["--cb", str(ARMS), "--quiet", "-d", str(folder / "log.vw")]).finish()

    runs = {"Vowpal Wabbit": peer, "CSV": ours("log.csv"), "Parquet": ours("log.parquet")}
    times: dict[str, list[float]] = {name: [] for name in runs}
    for name, run in [*runs.items()] * 3:
        start = time.perf_counter()
        run()
        times[name].append(time.perf_counter() - start)
    theirs = statistics.median(times["Vowpal Wabbit"])
    for name, own in times.items():
        print(f"{name}: {statistics.median(own):.2f} s, {theirs / statistics.median(own):.2f} times as fast")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as work:
        main(sys.argv[1], Path(sys.argv[2] if sys.argv[2:] else work))
