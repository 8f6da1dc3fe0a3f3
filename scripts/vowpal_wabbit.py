"""Vowpal Wabbit's mistakes on the nine classification sets, beside ours on the same rows.

    pip install vowpalwabbit ./bandit-python
    python scripts/vowpal_wabbit.py DATA_FOLDER [SET...]

Each set is shuffled once. Vowpal Wabbit gets standardised features, and ours the raw ones.
"""

import re
import sys
from pathlib import Path

import numpy as np
import vowpalwabbit
from numpy.typing import NDArray

import adalinucb

SETS = {
    "letter": "letter.dat",
    "pen digits": "penbased.dat",
    "shuttle": "shuttle.trn",
    "mushroom": "agaricus-lepiota.data",
    "optical digits": "optdigits.dat",
    "magic": "magic.dat",
    "segment": "segment.dat",
    "phoneme": "phoneme.dat",
    "texture": "texture.dat",
}
ALGORITHMS = {"defaults": "", "SquareCB": "--cb_explore_adf --squarecb", "RegCB": "--cb_explore_adf --regcb"}
Floats = NDArray[np.float64]


def read(path: Path) -> tuple[Floats, list[int]]:
    """The features and the classes, shuffled."""
    rows = [re.split(r"[,\s]+", line.strip()) for line in path.read_text().splitlines() if line.strip()]
    if path.name == SETS["mushroom"]:
        table = np.array(rows[1:])
        labels = table[:, 0]
        features = np.hstack([column[:, None] == np.unique(column) for column in table[:, 1:].T]).astype(float)
    else:
        table = np.array(rows)
        labels, features = table[:, -1], table[:, :-1].astype(float)
    order = np.random.default_rng(2020).permutation(len(table))
    return features[order], np.unique(labels, return_inverse=True)[1][order].tolist()


def ours(name: str, features: Floats, labels: list[int]) -> float:
    policy, mistakes = adalinucb.Bandit(name, arms=range(max(labels) + 1)), 0
    for context, label in zip(features, labels, strict=True):
        arm = policy.select(context).arm
        policy.update(arm, context, arm == label)
        mistakes += arm != label
    return mistakes / len(labels)


def theirs(flags: str, features: Floats, labels: list[int]) -> float:
    """Its own reduction plays the bandit game, and counts the mistakes as its loss."""
    is_graded = ~np.isin(features, (0, 1)).all(axis=0)
    scaled = np.where(is_graded, (features - features.mean(axis=0)) / np.maximum(features.std(axis=0), 1e-12), features)
    # Names that are integers, or too few bits, would make features collide.
    learner = vowpalwabbit.Workspace(f"--cbify {max(labels) + 1} -b 22 --quiet --random_seed 1 {flags}")
    for context, label in zip(scaled, labels, strict=True):
        learner.learn(f"{label + 1} |x " + " ".join(f"f{at}:{value:.6g}" for at, value in enumerate(context) if value))
    mistakes = float(learner.get_sum_loss())
    learner.finish()
    return mistakes / len(labels)


def main(folder: str, *names: str) -> None:
    variants = {
        name + mark: f"{flags} {cross}"
        for name, flags in ALGORITHMS.items()
        for mark, cross in (("", ""), (", quadratic", "-q xx"))
    }
    print("| set | `auto` | `auto-kernel` |", " | ".join(variants), "|")
    print("|---|" + "--:|" * (2 + len(variants)))
    for name in names or SETS:
        features, labels = read(Path(folder) / "uci" / SETS[name])
        shares = [ours(policy, features, labels) for policy in ("auto", "auto-kernel")]
        shares += [theirs(flags, features, labels) for flags in variants.values()]
        print(f"| {name} |", " | ".join(f"{100 * share:.1f}" for share in shares), "|", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(*sys.argv[1:])
