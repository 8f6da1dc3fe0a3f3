"""The commands, with their flags as keywords."""

import html
import json
import os
import signal
import sys
import tempfile
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import _frames, _native
from ._bandit import Bandit
from ._inputs import BanditWarning

_YES_OR_NO = ("header", "outlier_filter", "outage_detector", "drift_detector")
# These flags take one list with commas. The others are repeated.
_LISTS = {"features", "arm_features", "categorical", "rewards", "beta", "alphas", "ridges", "shares"}
_LISTS |= {"text", "ignore", "numeric"}
_ESTIMATES = ("dr", "ips", "snips", "replay")


def _is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def _columns(keywords: Mapping[str, Any], *flags: str) -> list[str]:
    """The columns that these flags name."""
    values = [keywords.get(flag) for flag in flags]
    lists = [[value, *value.split(",")] if isinstance(value, str) else value for value in values]
    return [str(name) for names in lists if isinstance(names, list | tuple) for name in names]


def _file(value: Any, folder: Path, name: str, keywords: Mapping[str, Any]) -> str:
    """A path as it is, or that of a temporary copy of a frame or a policy."""
    path = folder / name
    if _is_path(value):
        return str(os.fspath(value))
    if isinstance(value, Bandit):
        value.save(path := path.with_suffix(".bin"))
        return str(path)
    spelt = _columns(keywords, "arm", "label", "choice", "categorical", "arm_key")
    for column, kind in _frames.write(value, path, spelt).items():
        problem = f"the column {column!r} has the type {kind}, which is not read"
        if column in _columns(keywords, *keywords):
            raise TypeError(f"{problem}; convert it to numbers or text")
        if keywords.get("features") is None:
            warnings.warn(f"{problem}, so it was left out", BanditWarning, stacklevel=4)
    return str(path)


def _flags(keywords: Mapping[str, Any], folder: Path) -> list[str]:
    flags = []
    for name, value in keywords.items():
        flag = "--" + name.replace("_", "-")
        if value is None or value is False and name not in _YES_OR_NO:
            continue
        if name in _YES_OR_NO and isinstance(value, bool):
            yes, no = ("yes", "no") if name == "header" else ("on", "off")
            flags.append(f"{flag}={yes if value else no}")
        elif value is True:
            flags.append(flag)
        elif name in ("trace", "arm_table", "resume") or _is_path(value):
            flags.append(f"{flag}={_file(value, folder, name, keywords)}")
        elif isinstance(value, Mapping):
            flags.append(f"{flag}={','.join(f'{arm}={amount}' for arm, amount in value.items())}")
        elif not isinstance(value, Iterable):
            flags.append(f"{flag}={value}")
        elif name in _LISTS:
            flags.append(f"{flag}={','.join(map(str, value))}")
        else:
            flags.extend(f"{flag}={item}" for item in value)
    return flags


def _run(
    command: str, log: Any, keywords: Mapping[str, Any], folder: Path, own: Iterable[tuple[str, object]] = ()
) -> tuple[str, dict[str, Any]]:
    logs = log if isinstance(log, list | tuple) else [log]
    files = [_file(part, folder, f"frame{number or ''}", keywords) for number, part in enumerate(logs)]
    try:
        text, data, doubts = _native.call(["bandit-bench", command, *_flags(keywords, folder), "--", *files], list(own))
    except ValueError as error:
        message = str(error).replace(f"{folder}{os.sep}", "")
        if message.startswith("unexpected argument"):
            raise TypeError(message.splitlines()[0].replace("--", "").replace("-", "_")) from None
        if message != str(error):
            raise ValueError(message) from None
        raise
    for doubt in doubts:
        warnings.warn(doubt.replace(f"{folder}{os.sep}", ""), BanditWarning, stacklevel=3)
    return "".join(line for line in text.splitlines(keepends=True) if str(folder) not in line), json.loads(data)


class _Report(dict[str, Any]):
    def __init__(self, data: Mapping[str, Any], text: str, page: str) -> None:
        super().__init__(data)
        self._text = text
        self.html: str = page
        """The report, as one self-contained page."""

    @property
    def answer(self) -> str:
        """The conclusion, in words."""
        return str(self["answer"]["text"])

    def __repr__(self) -> str:
        return self._text

    def _repr_html_(self) -> str:
        # In a frame of its own, the page's style leaves the notebook's alone.
        return f'<iframe sandbox srcdoc="{html.escape(self.html)}" style="width:100%;height:48rem;border:0"></iframe>'


class Replay(_Report):
    """What a replay found: the command's JSON, as a dict.

    It prints as the command's tables, and shows as its report in a notebook.
    """

    def rows(self) -> list[dict[str, Any]]:
        """One flat dict for each policy. What the log cannot support is None."""
        rows = []
        for policy in self["policies"]:
            row = {"policy": policy["policy"]}
            intervals = {name: policy["estimates"][name] for name in _ESTIMATES}
            intervals |= {
                "difference": (policy["difference"] or {}).get("dr"),
                "gain_from_load": policy["gain_from_load"],
            }
            for name, interval in intervals.items():
                for suffix, key in (("", "value"), ("_low", "low"), ("_high", "high")):
                    row[name + suffix] = interval and interval[key]
            counts = (
                "events",
                "matches",
                "live_rounds",
                "reward",
                "actual_reward",
                "effective_sample_size",
                "unsupported",
            )
            rows.append(row | {name: policy[name] for name in counts})
        return rows

    def to_pandas(self) -> Any:
        """The rows as a pandas frame."""
        import pandas

        return pandas.DataFrame(self.rows())

    def to_polars(self) -> Any:
        """The rows as a Polars frame."""
        import polars

        return polars.DataFrame(self.rows())


class Analysis(_Report):
    """What an analysis found: the command's JSON, as a dict.

    It prints as the command's tables, and shows as its report in a notebook.
    """

    def __init__(self, data: Mapping[str, Any], text: str, page: str, policy: Bandit | None) -> None:
        super().__init__(data, text, page)
        self.policy: Bandit | None = policy
        """The recommended model, trained on every event. It is None if the log supports no estimate."""


def analyse(log: Any, policy: str | None = None, **flags: Any) -> Analysis:
    """Finds the best arm of a log, whether personalising beats it, and who should get what.

    It takes the log as `replay` does, and the flags of `bandit-bench analyse`. `cost` and `shares` may be
    dicts by arm. Files are written only with `out` and `save`.
    """
    with tempfile.TemporaryDirectory() as folder:
        out = Path(flags.pop("out", None) or folder)
        wanted = flags.pop("save", None)
        file = Path(wanted or Path(folder) / "model.bin")
        own = {"policy": policy, "out": out, "save": file, "save_if_any": wanted is None}
        text, data = _run("analyse", log, flags | own, Path(folder))
        page = (out / "analysis.html").read_text(encoding="utf-8")
        return Analysis(data, text, page, Bandit.load(file) if file.exists() else None)


def replay(log: Any, policy: Any = None, **flags: Any) -> Replay:
    """Estimates what policies would have earned on a log.

    Args:
        log: A path, a pandas or Polars frame, or a list of those.
        policy: A name, a policy of your own, a list of those, or a dict of your own by name. Your own
            needs `select(context, load, arms)` and `update(arm, context, reward, load)`, as a `Bandit`
            has them. It is left trained, and copied with `copy.deepcopy` for the repeats.
        **flags: Those of `bandit-bench replay`, with `_` for `-`. `trace` and `arm_table` may be
            frames, and `resume` a `Bandit`. Files are written only with `out`.

    Each doubt about the result is a `BanditWarning`.
    """
    listed = policy if isinstance(policy, list | tuple) else [] if policy is None else [policy]
    names = [entry for entry in listed if isinstance(entry, str)]
    own: dict[str, object] = {}
    for entry in listed:
        if not isinstance(entry, str):
            usual = f"own {entry.name}" if isinstance(entry, Bandit) else type(entry).__name__
            for name, one in (entry if isinstance(entry, Mapping) else {usual: entry}).items():
                if not (hasattr(one, "select") and hasattr(one, "update")):
                    raise TypeError(f"a policy is a name, or has select and update; {name} is neither")
                own[f"{name} {len(own) + 1}" if name in own or name in names else name] = one
    with tempfile.TemporaryDirectory() as folder:
        out = Path(flags.pop("out", None) or folder)
        text, data = _run("replay", log, flags | {"policy": names, "out": out}, Path(folder), own.items())
        return Replay(data, text, (out / "replay.html").read_text(encoding="utf-8"))


def train(log: Any, policy: str | None = None, **flags: Any) -> Bandit:
    """Teaches a policy, `auto` by default, every event of a log.

    It takes the log and the flags as `replay` does. The policy that it returns takes dicts of the log's
    features, and is also written to `save` if that is given.
    """
    with tempfile.TemporaryDirectory() as folder:
        file = flags.pop("save", None) or Path(folder) / "trained.bin"
        _run("train", log, flags | {"policy": policy, "save": file}, Path(folder))
        return Bandit.load(file)


def tune(log: Any, policy: str | Iterable[str] | None = None, **flags: Any) -> dict[str, Any]:
    """Chooses each policy's settings on the first part of a log, and reports them on the rest.

    It takes the log as `replay` does, and the flags of `bandit-bench tune`. It returns that command's JSON.
    """
    names = [policy] if isinstance(policy, str) else list(policy or [])
    with tempfile.TemporaryDirectory() as folder:
        return _run("tune", log, {"out": folder} | flags | {"policy": names}, Path(folder))[1]


def bounds(*, simulate: bool = False, **flags: Any) -> dict[str, Any]:
    """The theorems' values, such as `theorem1`, for the flags of `bandit-bench bounds`.

    With `simulate`, they are also held against measured regret.
    """
    with tempfile.TemporaryDirectory() as folder:
        return _run("bounds", [], {"no_simulate": not simulate, "out": folder} | flags, Path(folder))[1]


def main() -> int:
    """The `bandit-bench` command."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    return _native.main(["bandit-bench", *sys.argv[1:]])
