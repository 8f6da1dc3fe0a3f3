"""Trains on each partition of a Parquet log with Dask, and merges the models.

    python dask_train.py [LOG.parquet [SCHEDULER]]

The log has the columns age, plan, offer and click. Without one it is simulated, and without a
scheduler's address two local workers do the work.
"""

import sys
import tempfile
from pathlib import Path

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.distributed import Client, LocalCluster

import adalinucb


def blank_policy(log: dd.DataFrame) -> adalinucb.Bandit:
    """Models merge only if they encode alike, so the categories and arms come from the whole log."""
    plans, offers = dask.compute(log["plan"].unique(), log["offer"].unique())
    features = {"age": float, "plan": sorted(plans)}
    return adalinucb.Bandit("linucb", arms=sorted(offers), features=features, intercept=True, alpha=0.5)


def learn(part: pd.DataFrame, blank: adalinucb.Bandit) -> adalinucb.Bandit:
    return adalinucb.train(part, arm="offer", reward="click", resume=blank) if len(part) else blank


def merged(models: list[adalinucb.Bandit]) -> adalinucb.Bandit:
    total = adalinucb.Bandit("linucb", alpha=0.5)
    for model in models:
        total.merge(model)
    return total


def train_in_parts(path: Path, client: Client) -> adalinucb.Bandit:
    log = dd.read_parquet(path)
    blank = blank_policy(log)
    models = [dask.delayed(learn)(part, blank) for part in log.to_delayed()]
    while len(models) > 1:
        models = [dask.delayed(merged)(models[start : start + 8]) for start in range(0, len(models), 8)]
    return client.compute(models[0]).result()


def write_simulated_log(path: Path, events: int) -> None:
    rng = np.random.default_rng(1)
    log = pd.DataFrame({"age": rng.uniform(18, 70, events), "plan": rng.choice(["free", "paid"], events)})
    log["offer"] = rng.choice(["coupon", "nothing", "trial"], events)
    suits = log["offer"] == np.where(log["plan"] == "free", "coupon", "trial")
    log["click"] = (rng.random(events) < 0.2 + 0.3 * suits).astype(int)
    dd.from_pandas(log.sort_values("plan"), npartitions=6, sort=False).to_parquet(
        path, write_index=False, compute_kwargs={"scheduler": "sync"}
    )


def local_client() -> Client:
    return Client(LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None))


def main(arguments: list[str]) -> None:
    with tempfile.TemporaryDirectory() as folder, Client(arguments[1]) if arguments[1:] else local_client() as client:
        path = Path(arguments[0] if arguments else folder)
        if not arguments:
            write_simulated_log(path, 60_000)
        policy = train_in_parts(path, client)
    print(
        f"{policy.updates} {'' if arguments else 'simulated '}events learnt;",
        policy.select({"age": 31, "plan": "paid"}),
    )


if __name__ == "__main__":
    main(sys.argv[1:])
