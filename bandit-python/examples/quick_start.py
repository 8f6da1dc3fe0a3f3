"""From a simulated log to a decision: replay it, train on it, and choose for a new record."""

import csv
import tempfile
from pathlib import Path

import numpy as np

import adalinucb


def write_simulated_log(path: Path, events: int) -> None:
    """Offers are chosen uniformly. Coupons work on the free plan, and trials on the paid one."""
    rng = np.random.default_rng(1)
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["simulated_age", "plan", "offer", "click"])
        for _ in range(events):
            plan, offer = rng.choice(["free", "paid"]), rng.choice(["coupon", "nothing", "trial"])
            chance = 0.5 if (plan, offer) in (("free", "coupon"), ("paid", "trial")) else 0.2
            rows.writerow([round(rng.uniform(18, 70)), plan, offer, int(rng.random() < chance)])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        log = Path(folder) / "log.csv"
        write_simulated_log(log, 6000)
        print("Simulated:", adalinucb.replay(log, ["auto", "random"], arm="offer", reward="click").answer)
        policy = adalinucb.train(log, arm="offer", reward="click")
    print(policy.select({"simulated_age": 31, "plan": "paid"}))


if __name__ == "__main__":
    main()
