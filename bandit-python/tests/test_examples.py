import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import adalinucb

PACKAGE = Path(__file__).parents[1]


@pytest.mark.filterwarnings("ignore::adalinucb.BanditWarning")
@pytest.mark.parametrize("page", ["README.md", "../docs/python.md"])
def test_the_examples_in_the_docs_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```python\n(.*?)```", (PACKAGE / page).read_text(encoding="utf-8"), re.DOTALL)
    names = {}
    exec("\n".join(blocks), names)
    assert names["policy"].updates > 0


@pytest.mark.parametrize("example", ["quick_start.py", "dask_train.py"])
def test_an_example_finds_the_right_offer(example):
    run = subprocess.run([sys.executable, PACKAGE / "examples" / example], check=True, capture_output=True, text=True)
    assert "arm='trial'" in run.stdout


def test_two_dask_workers_learn_what_one_pass_does(tmp_path):
    example = runpy.run_path(str(PACKAGE / "examples/dask_train.py"))
    example["write_simulated_log"](tmp_path, 6000)
    with example["local_client"]() as client, client.cluster:
        assert len(client.scheduler_info()["workers"]) == 2
        merged = example["train_in_parts"](tmp_path, client)
    whole = adalinucb.train(tmp_path, "linucb", arm="offer", reward="click", intercept=True, alpha=0.5)
    assert merged.updates == whole.updates == 6000
    for record in pd.read_parquet(tmp_path).sample(20, random_state=1).to_dict("records"):
        np.testing.assert_allclose(
            *([score[1:] for score in one.explain(record).scores] for one in (merged, whole)), rtol=1e-6
        )
