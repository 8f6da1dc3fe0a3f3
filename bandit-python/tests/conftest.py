import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def log() -> pd.DataFrame:
    """A simulated uniform log. Coupons work on the free plan, and trials on the paid one."""
    rng, events = np.random.default_rng(1), 4000
    frame = pd.DataFrame({"age": rng.uniform(18, 70, events), "plan": rng.choice(["free", "paid"], events)})
    frame["offer"] = rng.choice(["coupon", "nothing", "trial"], events)
    suits = frame["offer"] == np.where(frame["plan"] == "free", "coupon", "trial")
    return frame.assign(click=(rng.random(events) < 0.2 + 0.4 * suits).astype(int))


@pytest.fixture
def command(tmp_path: Path) -> Callable[..., Any]:
    """Runs the `bandit-bench` that the wheel installed, and gives its JSON."""

    def run(*words: object) -> Any:
        line = [Path(sys.executable).with_name("bandit-bench"), *map(str, words), "--json"]
        return json.loads(subprocess.run(line, cwd=tmp_path, check=True, capture_output=True).stdout)

    return run


@pytest.fixture
def data() -> Path:
    return Path(os.environ["BANDIT_DATA"])
