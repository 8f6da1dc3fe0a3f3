"""Our reader against Vowpal Wabbit's own, on generated lines.

The two number their features differently, so what is compared is every inner product between two actions.
"""

import json
import random

import numpy as np
import pytest
import vowpalwabbit

import adalinucb

WORDS = ["a", "b", "c:2", "c:-0.5", "d:1e-1", "item:sku:101", "item:sku:7", "k:v", ":0.5", ":3", "é", "e:0", "f:+2"]
TAGS = ["", "", "'tag ", "'t:1", "12:30", "#1", "id"]
pytestmark = pytest.mark.filterwarnings("ignore::adalinucb.BanditWarning")


class Recorder:
    def __init__(self):
        self.contexts, self.rewards = [], []

    def select(self, context, load, arms):
        self.contexts.extend(np.atleast_2d(context))
        return arms[0]

    def update(self, arm, context, reward, load):
        self.rewards.append(reward)


def ours(path, text, **flags):
    path.write_text(text, encoding="utf-8")
    result = adalinucb.replay(path, recorder := Recorder(), cross="none", repeats=0, **flags)
    return np.array(recorder.contexts), recorder.rewards, result


def theirs(examples):
    """Each example's features, with a constant."""
    vectors = [{"constant": 1.0} for _ in examples]
    for vector, example in zip(vectors, examples, strict=True):
        for space in range(example.num_namespaces()):
            for at in range(example.num_features_in(space) if example.namespace(space) != 128 else 0):
                key = example.feature(space, at)
                vector[key] = vector.get(key, 0) + example.feature_weight(space, at)
    keys = list({key for vector in vectors for key in vector})
    return np.array([[vector.get(key, 0) for key in keys] for vector in vectors])


def features(rng):
    spaces = rng.sample(["", "User", "Item", "Other:2"], rng.randint(1, 3))
    return " ".join(f"|{space} {' '.join(rng.choices(WORDS, k=rng.randint(1, 4)))}" for space in spaces)


def test_cb_adf_lines(tmp_path):
    rng, events = random.Random(1), []
    for _ in range(150):
        chosen, cost = rng.randrange(3), rng.choice([-1, 0, 0.25])
        labels = [f"{at}:{cost}:0.3333 " if at == chosen else rng.choice(["", f"{at} "]) for at in range(3)]
        events.append([label + rng.choice(TAGS) + features(rng) for label in labels])
    contexts, rewards, _ = ours(tmp_path / "log.vw", "\n\n".join(map("\n".join, events)))

    workspace = vowpalwabbit.Workspace("--cb_adf -b 26 --quiet")
    parsed = [workspace.parse(event) for event in events]
    vectors = theirs([example for event in parsed for example in event])
    np.testing.assert_allclose(contexts @ contexts.T, vectors @ vectors.T, atol=1e-5)
    first = [event[0].get_label(vowpalwabbit.LabelType.CONTEXTUAL_BANDIT).costs for event in parsed]
    assert rewards == [-cost.cost for costs in first for cost in costs if cost.probability > 0]
    for event in parsed:
        workspace.finish_example(event)


def test_one_line_format(tmp_path):
    rng = random.Random(2)
    lines = [f"{rng.randint(1, 3)}:{rng.choice([-1, 0])}:0.3333 {rng.choice(TAGS)}{features(rng)}" for _ in range(200)]
    contexts, rewards, _ = ours(tmp_path / "log.vw", "\n".join(lines))
    workspace = vowpalwabbit.Workspace("--cb 3 --cb_force_legacy -b 26 --quiet")
    parsed = [workspace.parse(line) for line in lines]
    vectors = theirs(parsed)
    np.testing.assert_allclose(contexts @ contexts.T, vectors @ vectors.T, atol=1e-5)
    costs = [example.get_label(vowpalwabbit.LabelType.CONTEXTUAL_BANDIT).costs[0] for example in parsed]
    assert rewards == [-cost.cost for cost in costs if cost.action == 1]
    for example in parsed:
        workspace.finish_example(example)


def test_dsjson(tmp_path):
    rng, values = random.Random(3), [1, 0.5, -2, "x", "y", True, False, [0.5, 2], {"deep": 3}]

    def action():
        return {
            space: {name: rng.choice(values) for name in rng.sample([space + key for key in "abcd"], 2)}
            for space in ("U", "I")
        }

    def event(chosen):
        label = {
            "_label_cost": -1 - chosen,
            "_label_probability": 0.5,
            "_label_Action": chosen + 1,
            "_labelIndex": chosen,
        }
        return label | {"a": [chosen + 1, 2 - chosen], "c": {"_multi": [action(), action()]}, "p": [0.5, 0.5]}

    lines = [json.dumps(event(at % 2)) for at in range(60)]
    contexts, rewards, _ = ours(tmp_path / "log.json", "\n".join(lines))
    workspace = vowpalwabbit.Workspace("--cb_adf --dsjson --chain_hash -b 26 --quiet")
    parsed = [workspace.parse(line) for line in lines]
    vectors = theirs([example for event in parsed for example in event[1:3]])
    np.testing.assert_allclose(contexts @ contexts.T, vectors @ vectors.T, atol=1e-5)
    assert rewards == [1] * 30
    for event in parsed:
        workspace.finish_example(event)
