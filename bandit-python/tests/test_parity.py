"""One path from a value to a feature, on simulated tables."""

import datetime
import decimal
import json
import pickle
import uuid

import deltalake
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet
import pytest

import adalinucb

ROLES = {"arm": "offer", "reward": "click"}
FLAGS = ["--arm", "offer", "--reward", "click"]
pytestmark = pytest.mark.filterwarnings("ignore::adalinucb.BanditWarning")

NAMES = ["2023", "7", "a b", "größe", "x.y", "None", "=sum", "price ($)"]
ARMS = [["5%", "10%", "none"], ["007", "7", "07"], ["1.1", "1.10", "1"], ["True", "é", "a,b"]]
KINDS = {
    "float": lambda level: level * 0.37 - 1,
    "single": lambda level: (level * 0.1).astype("float32"),
    "int": lambda level: level * 1000,
    "bool": lambda level: level > 1,
    "text": lambda level: np.array(["free", "a, b", "None", "ünï"])[level],
    "zip": lambda level: np.array(["01234", "1234", "00001", "99999"])[level],
    "spelt": lambda level: np.array(["True", "False"])[level // 2],
    "codes": lambda level: pd.Categorical(level * 10),
    "long ids": lambda level: pd.Categorical([str(2**63 + int(own)) for own in level]),
    "decimal": lambda level: [decimal.Decimal(int(own)) / 4 for own in level],
    "list": lambda level: [[float(own), 0.5] for own in level],
    "struct": lambda level: [{"n": int(own), "plan": "ab"[own % 2]} for own in level],
}


def random_table(seed):
    rng, rows = np.random.default_rng(seed), 600
    kinds = np.roll(list(KINDS), 3 * seed)[:3]
    levels, arm = rng.integers(0, 4, (3, rows)), rng.integers(0, 3, rows)
    names = rng.choice(NAMES, 3, replace=False).tolist()
    frame = pd.DataFrame({name: KINDS[kind](level) for name, kind, level in zip(names, kinds, levels, strict=True)})
    suits = (levels[arm, np.arange(rows)] > 1).astype(float)
    return frame.assign(offer=np.array(ARMS[seed % 4])[arm], click=suits + rng.normal(0, 0.1, rows))


@pytest.mark.parametrize("seed", range(12))
def test_every_format_and_caller_makes_the_same_decisions(seed, command, tmp_path):
    frame = random_table(seed)
    frame.to_parquet(tmp_path / "log.parquet")
    frame.to_csv(tmp_path / "log.csv", index=False)
    records = json.loads(json.dumps(frame.to_dict("records"), default=float))
    (tmp_path / "log.jsonl").write_text("".join(json.dumps(record) + "\n" for record in records))
    is_flat = not any(isinstance(value, dict) for value in records[0].values())
    files = ["log.parquet", "log.jsonl", *(["log.csv"] if is_flat else [])]

    for source in [*files, frame]:
        adalinucb.train(
            tmp_path / source if isinstance(source, str) else source, "greedy", **ROLES, save=tmp_path / "m.bin"
        )
        policy = adalinucb.Bandit.load(tmp_path / "m.bin")
        expected = [str(arm) for arm in policy.select_many(frame[frame.columns[::-1]]).arms]
        assert set(map(str, policy.arms)) == set(frame["offer"]) and len(set(expected)) > 1
        for file in files:
            assert [own["arm"] for own in command("predict", "m.bin", file)["decisions"]] == expected
        for form in (
            records,
            pl.read_parquet(tmp_path / "log.parquet"),
            pa.parquet.read_table(tmp_path / "log.parquet"),
        ):
            assert [str(arm) for arm in policy.select_many(form).arms] == expected
        assert str(policy.select(frame.iloc[0]).arm) == expected[0]


def test_frames_with_bins_maps_loads_and_columns_that_are_not_read(log, tmp_path):
    frame = log.assign(age=pd.cut(log["age"], 3), store=pd.Categorical(np.arange(len(log)) % 3), busy=log["age"] / 70)
    frame = frame.assign(took=datetime.timedelta(1), at=datetime.time(1), blob=b"\xff", who=uuid.UUID(int=7))
    with pytest.warns(adalinucb.BanditWarning, match="'took'.*left out"):
        policy = adalinucb.train(frame, "ada-linucb", **ROLES, load="busy", alpha=2000)
    assert {"store=2", "plan=paid"} <= policy.coefficients()["trial"].keys()
    own = policy.select_many(frame).arms
    assert list(own) == list(policy.select_many(frame, frame["busy"]).arms) != list(policy.select_many(frame, 0).arms)
    with pytest.warns(adalinucb.BanditWarning, match="'plan'"):
        policy.select_many(frame.assign(plan="gold"))
    with pytest.raises(TypeError, match="took"):
        adalinucb.train(frame, **ROLES, features=["took"])

    pairs = [[("y", age), ("x", 1.0)][:: 1 if row % 2 else -1] for row, age in enumerate(log["age"])]
    table = pa.table(
        {"f": pa.array(pairs, pa.map_(pa.string(), pa.float64())), "offer": log["offer"], "click": log["click"]}
    )
    pa.parquet.write_table(table, tmp_path / "log.parquet")
    plain = log.assign(x=1.0, y=log["age"])[["x", "y", "offer", "click"]]
    expected = adalinucb.train(plain, "linucb", **ROLES).scores(plain)
    for source in (table, tmp_path / "log.parquet"):
        assert adalinucb.train(source, "linucb", **ROLES).scores(table) == pytest.approx(expected)


def test_days_are_those_of_the_column_s_zone(log, tmp_path):
    # Each event is in the small hours of 2 March in Tokyo, when it is still 1 March in UTC.
    frame = log.assign(ts=pd.Timestamp("2024-03-02 03:00", tz="Asia/Tokyo"))
    frame.to_parquet(tmp_path / "log.parquet")
    trace = pd.DataFrame({"date": ["2024-03-01", "2024-03-02", "2024-03-03"], "sales": [1, 5, 10]})
    for source in (frame, tmp_path / "log.parquet"):
        result = adalinucb.replay(source, "linucb", **ROLES, time="ts", trace=trace)
        assert result["logging_policy"]["value"] == pytest.approx(log["click"].mean() / 2)


def test_a_delta_table_is_read_by_its_log(log, tmp_path):
    deltalake.write_deltalake(tmp_path / "table", log)
    table = deltalake.DeltaTable(tmp_path / "table")
    table.delete("offer = 'nothing'")
    for _ in range(2):
        policy = adalinucb.train(tmp_path / "table", "linucb", **ROLES)
        assert (policy.arms, policy.updates) == (["coupon", "trial"], (log["offer"] != "nothing").sum())
        table.create_checkpoint()
        (tmp_path / "table" / "_delta_log" / f"{0:020}.json").unlink(missing_ok=True)


def test_saving_keeps_the_usual_arms_and_a_joint_model_does_not_grow(tmp_path):
    policy = adalinucb.Bandit("linucb", ["a", "b"])
    policy.update("guest", [1.0], 5.0)
    policy.save(tmp_path / "m.bin")
    for copy in (adalinucb.Bandit.load(tmp_path / "m.bin"), pickle.loads(pickle.dumps(policy))):
        assert copy.arms == ["a", "b"] and copy.select([1.0], arms=["a", "guest"]).arm == "guest"
    joint = adalinucb.Bandit("linucb", model="joint", dim=1)
    size = len(pickle.dumps(joint))
    joint.select(np.ones((5000, 1)), arms=[f"item {number}" for number in range(5000)])
    assert len(pickle.dumps(joint)) == size
