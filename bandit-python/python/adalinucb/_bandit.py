"""The policies."""

import json
import numbers
import operator
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _inputs, _native
from ._inputs import Arm, Context, Floats, Key
from ._native import Decision

_WORDS = ("model", "ties", "kernel")


def policies() -> dict[str, dict[str, Any]]:
    """For each policy's name, its `summary` and its `settings` with their defaults."""
    return {entry.pop("name"): entry for entry in json.loads(_native.catalogue())}


class ArmScore(NamedTuple):
    """An arm's estimated reward, and what exploring it is worth. The best sum is chosen."""

    arm: Arm
    mean: float
    bonus: float


class Explanation(NamedTuple):
    """A decision, and the score of each arm on offer."""

    decision: Decision
    scores: list[ArmScore]


class Decisions(Sequence[Decision]):
    """Many decisions: a sequence of them, and the arrays `arms`, `indices` and `probabilities`.

    Thompson sampling's probabilities are NaN.
    """

    def __init__(self, offered: list[Arm], indices: NDArray[np.uintp], probabilities: Floats) -> None:
        self._offered = offered
        self.indices: NDArray[np.intp] = indices.view(np.intp)
        self.probabilities: Floats = probabilities

    @property
    def arms(self) -> NDArray[Any]:
        """The chosen arms."""
        are_numbers = all(isinstance(arm, int) for arm in self._offered)
        return np.array(self._offered, dtype=np.int64 if are_numbers else object)[self.indices]

    def __len__(self) -> int:
        return len(self.indices)

    @overload
    def __getitem__(self, row: int) -> Decision: ...
    @overload
    def __getitem__(self, row: slice) -> "Decisions": ...
    def __getitem__(self, row: int | slice) -> "Decision | Decisions":
        if isinstance(row, slice):
            return Decisions(self._offered, self.indices[row].view(np.uintp), self.probabilities[row])
        index, probability = int(self.indices[row]), float(self.probabilities[row])
        return Decision(self._offered[index], index, None if np.isnan(probability) else probability)

    def __repr__(self) -> str:
        return f"Decisions(arms={self.arms!r})"


def _whole(value: Any, what: str) -> int:
    if not 0 <= operator.index(value) < 2**64:
        raise ValueError(f"{what} is {value}, but must be from 0 to 2**64 - 1")
    return operator.index(value)


def _field(name: str, kind: Any) -> tuple[str, list[str] | None, int | None]:
    if kind in (float, int, bool):
        return name, None, None
    if isinstance(kind, int):
        return name, None, _whole(kind, f"the length of {name!r}")
    if isinstance(kind, Iterable) and not isinstance(kind, str):
        return name, ["" if category is None else str(category) for category in kind], None
    raise TypeError(f"the feature {name!r} must be float, a list of categories, or the length of a list")


def _kernel(settings: dict[str, Any]) -> dict[str, Any]:
    """The kernel as the flags give it, in the form of an experiment file."""
    name = str(settings.pop("kernel", "gaussian")).capitalize()
    if name == "Polynomial":
        return {name: {"degree": settings.pop("degree", 2), "offset": settings.pop("offset", 1.0)}}
    return {name: {"gamma": settings.pop("gamma", 2.0)}}


def _blank(kind: type["Bandit"]) -> "Bandit":
    """Pickles call this, so it keeps its name."""
    return kind.__new__(kind)


class Bandit(_native.NativeBandit):
    """A policy: `select` chooses an arm, and `update` learns its reward.

    Args:
        policy: A name from `policies()`.
        arms: The usual arms, as strings or integers. Any call may list others.
        features: For contexts that are dicts. It maps each name to `float`, to a list of categories,
            or to the length of a list of numbers. By default the first context decides.
        intercept: Whether to append a constant 1 to those features.
        dim: The length of a context. By default the first context decides.
        seed: The seed of all random choices.
        **settings: As in an experiment file, such as `alpha=0.8`, `model="joint"` or `floor=0.05`.

    A call that raises `ValueError` or `TypeError` has changed nothing. Threads may share a policy.
    """

    def __init__(
        self,
        policy: str = "auto",
        arms: Iterable[Arm] = (),
        *,
        features: Mapping[str, Any] | None = None,
        intercept: bool = False,
        dim: int | None = None,
        seed: int = 0,
        **settings: Any,
    ) -> None:
        if not isinstance(policy, str):
            raise TypeError(f"policy must be a name, one of {', '.join(policies())}")
        if intercept and features is None or dim is not None and features is not None:
            raise ValueError("intercept goes with features, and dim without; to numbers, append a 1 yourself")
        settings = {name: value for name, value in settings.items() if value is not None}
        if settings.keys() & {"kernel", "gamma", "degree", "offset"} and not isinstance(settings.get("kernel"), dict):
            settings["kernel"] = _kernel(settings)
        spec = {"policy": policy} | {name: settings.pop(name) for name in _WORDS if name in settings}
        known = {name for entry in policies().values() for name in entry["settings"]}
        for name, value in settings.items():
            if name not in known:
                raise TypeError(f"there is no setting {name!r}; the settings are {', '.join(sorted(known))}")
            if not isinstance(value, numbers.Real):
                raise TypeError(f"{name} must be a number, not {value!r}")
        fields = None if features is None else ([_field(name, kind) for name, kind in features.items()], intercept)
        amounts = [(name, float(_inputs.floats(value, name))) for name, value in settings.items()]
        size = None if dim is None else _whole(dim, "dim")
        self._set_up(arms, json.dumps(spec), amounts, _whole(seed, "the seed"), size, fields)

    @classmethod
    def load(cls, path: str | os.PathLike[str], *, seed: int | None = None) -> "Bandit":
        """Opens a snapshot from `save`, from `train` or from Rust.

        It carries on with the saved policy's random draws, so two copies make the same ones. To serve
        from several, give each its own `seed`, or give each decision a `key`.
        """
        policy = cls.__new__(cls)
        policy._load(path)
        if seed is not None:
            policy._reseed(_whole(seed, "the seed"))
        return policy

    def _fact(self, name: str) -> Any:
        return json.loads(self._facts())[name]

    @property
    def name(self) -> str:
        """The policy's name."""
        return str(self._fact("name"))

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that have an effect."""
        return dict(self._fact("settings"))

    @property
    def dim(self) -> int | None:
        """The length of a context, once it is known."""
        dim: int | None = self._fact("dim")
        return dim

    @property
    def updates(self) -> int:
        """How many rewards it has received."""
        return int(self._fact("updates"))

    @property
    def health(self) -> dict[str, float] | None:
        """For the `auto` policies, the counts of stray records, changes and unanswered decisions."""
        health: dict[str, float] | None = self._fact("health")
        return health

    def explain(self, context: Context, load: float | None = None, arms: Iterable[Arm] | None = None) -> Explanation:
        """Makes a decision, just as `select` does, and tells each arm's mean and bonus."""
        decision, scores = self._explain(context, load, arms)
        return Explanation(decision, [ArmScore(*score) for score in scores])

    def _rows(self, contexts: Any, arms: list[Arm] | None, chosen: bool) -> Floats:
        """Contexts as an array. Named values go through the encoder."""
        columns, fields = _inputs.columns_of(contexts), self._fact("fields")
        are_unnamed = fields[:1] == ["1"] and "1" not in (columns or [])
        if columns is not None and not are_unnamed:
            if lacking := [name for name in fields if name not in columns]:
                raise ValueError(f"the frame lacks the columns {lacking}")
            records = list(_inputs.records_of(contexts, fields or columns))
        elif isinstance(contexts, Sequence) and len(contexts) > 0 and isinstance(contexts[0], Mapping):
            records = [dict(record) for record in contexts]
        else:
            array = _inputs.floats(contexts, "the contexts")
            if array.ndim < 2 and array.size > 0:
                raise ValueError(f"the contexts need one row for each round, but have the shape {array.shape}")
            return array if array.ndim > 1 else array.reshape(0, 1)
        if not records:
            return np.empty((0, 1))
        values, per_record = self._encode(records, arms, chosen)
        return values.reshape(len(records), *([] if per_record is None else [per_record]), -1)

    def _loads(self, loads: ArrayLike | None, count: int) -> Floats:
        return _inputs.per_row(self._fact("load_unit") if loads is None else loads, count, "the loads")

    def _restoring(self) -> tuple[str, int, list[Arm], bytes | None] | None:
        """The state to go back to if a first batch is refused, since encoding it fixes the features."""
        return self.__getstate__() if self.dim is None else None

    def scores(self, contexts: Any, load: ArrayLike | None = None, arms: Iterable[Arm] | None = None) -> Floats:
        """The expected rewards, with a row for each context and a column for each arm. It changes nothing.

        It takes `contexts` as `select_many` does. The columns are in the order of `arms`.
        """
        if self.dim is None:
            raise ValueError("the policy has seen no context yet, so its size is unknown; give dim= or features=")
        listed = arms if arms is None or isinstance(arms, str) else list(arms)
        rows = self._rows(contexts, None if listed is None else list(listed), chosen=False)
        scores, count = self._scores(rows, self._loads(load, len(rows)), listed)
        return scores.reshape(len(rows), count)

    def coefficients(self) -> dict[Arm, dict[str, float]]:
        """For each usual arm, its `intercept` and what a unit of each feature adds, in the units of the log.

        A category is named like `plan=paid`. A model that is not a line in the features raises `ValueError`.
        """
        lines = [(arm, intercept, dict(features)) for arm, intercept, features in self._coefficients()]
        return {arm: {"(intercept)" if "intercept" in own else "intercept": level} | own for arm, level, own in lines}

    def select_many(
        self,
        contexts: Any,
        load: ArrayLike | None = None,
        arms: Iterable[Arm] | None = None,
        *,
        keys: Iterable[Key] | None = None,
    ) -> Decisions:
        """The decisions that `select` would make one by one, but faster.

        `contexts` is an array of rounds × features or of rounds × arms × features, a sparse matrix, a data
        frame, or a list of dicts. `load` is one number, or one for each round, as are `keys`.
        """
        if isinstance(keys, str | bytes):
            raise TypeError("keys must hold one key for each round, not one string")
        listed, before = arms if arms is None or isinstance(arms, str) else list(arms), self._restoring()
        try:
            rows = self._rows(contexts, None if listed is None else list(listed), chosen=False)
            return Decisions(*self._select_many(rows, self._loads(load, len(rows)), listed, None if keys is None else list(keys)))
        except BaseException:
            if before is not None:
                self.__setstate__(before)
            raise

    def update_many(
        self,
        arms: Iterable[Arm],
        contexts: Any,
        rewards: ArrayLike,
        load: ArrayLike | None = None,
        *,
        weights: ArrayLike | None = None,
    ) -> None:
        """Learns from all of these rewards, or from none if one is refused or the call is interrupted."""
        if isinstance(arms, str):
            raise TypeError("arms must hold one arm for each reward, not one string")
        chosen, before = arms.tolist() if isinstance(arms, np.ndarray) else list(arms), self._restoring()
        count = contexts.shape[0] if _inputs.is_sparse(contexts) else len(contexts)
        if len(chosen) != count:
            raise ValueError(f"there are {count} contexts, but {len(chosen)} arms")
        places: dict[Arm, int] = {}
        choices = np.fromiter((places.setdefault(arm, len(places)) for arm in chosen), np.uintp, len(chosen))
        try:
            rows = self._rows(contexts, chosen, chosen=True)
            paid = _inputs.per_row(rewards, len(rows), "the rewards")
            counts = None if weights is None else _inputs.per_row(weights, len(rows), "the weights")
            self._update_many(list(places), choices, rows, paid, self._loads(load, len(rows)), counts)
        except BaseException:
            if before is not None:
                self.__setstate__(before)
            raise

    def __reduce__(self) -> tuple[Any, ...]:
        state = self.__getstate__()
        # A subclass's attributes follow the policy's own four entries.
        return _blank, (type(self),), (*state, vars(self)) if vars(self) else state

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        super().__setstate__(state[:4])
        vars(self).update(*state[4:])

    def __repr__(self) -> str:
        settings = "".join(f", {name}={value!r}" for name, value in self.settings.items())
        return f"Bandit({self.name!r}, arms={self.arms!r}{settings})"
