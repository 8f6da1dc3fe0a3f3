"""Halves and doubles each constant of `auto`, and prints what that does to its regret on generated worlds.

    python scripts/sensitivity.py [--worlds N] [--runs N] [--seed N] [--rivals suite.json]

It builds the commands once with the feature `sensitivity`, which reads a factor for each constant from the environment.
"""

import argparse
import json
import os
import re
import subprocess
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("worlds", 100), ("runs", 4), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--rivals", type=Path, help="an earlier suite.json, which saves tuning the rivals")
    args = parser.parse_args()
    build = "cargo build --release --package bandit-bench --package bandit-core --features bandit-core/sensitivity"
    subprocess.run(build.split(), cwd=ROOT, check=True)
    program = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release" / "bandit-bench"
    names = re.findall(r"^    (\w+) = ", (ROOT / "bandit-core/src/constants.rs").read_text(encoding="utf-8"), re.M)

    with tempfile.TemporaryDirectory() as folder:
        flags = f"suite --part worlds --worlds {args.worlds} --runs {args.runs} --seed {args.seed} --json".split()

        def mean(out: str, rivals: Path | None, factors: dict[str, str]) -> float:
            line = [program, *flags, "--out", Path(folder) / out, *(["--rivals", rivals] if rivals else [])]
            output = subprocess.run(line, env=os.environ | factors, check=True, stdout=subprocess.PIPE).stdout
            return float(json.loads(output)["rival"]["geometric_mean"])

        base, rivals = mean("base", args.rivals, {}), Path(folder) / "base" / "suite.json"
        print(f"Regret over the rival's on {args.worlds} simulated worlds: {base:.3f}")
        print(f"{'constant':20}{'halved':>8}{'doubled':>9}")
        for name in names:
            half, double = (mean("moved", rivals, {f"BANDIT_SCALE_{name}": factor}) for factor in ("0.5", "2"))
            print(f"{name:20}{half / base - 1:+8.1%}{double / base - 1:+9.1%}", flush=True)


if __name__ == "__main__":
    main()
