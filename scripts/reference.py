"""Writes the reference of commands and flags, from the programs' own help.

cargo build --package bandit-bench --package bandit-server
python3 scripts/reference.py target/debug > docs/commands.md
"""

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

OPENING = """# Commands and flags

This page lists every command and flag. `scripts/reference.py` generates it from `--help`.

In a checkout, write `cargo xtask` for `bandit-bench`, and `cargo xtask serve` for `bandit-server`. Results go to
standard output, and warnings to standard error. A command exits with 0, or with 2 and a message on bad input.
"""


def sections(folder: Path, words: list[str], shown: dict[str, str]) -> Iterator[str]:
    """A command's help, and then its subcommands'. `shown` tells under which command a group of flags stands."""
    name = " ".join(words)
    text = subprocess.run([folder / words[0], *words[1:], "-h"], check=True, capture_output=True, text=True).stdout
    own, shared, commands = [], [], []
    for group in text.strip().split("\n\n"):
        if group.startswith("Commands:"):
            commands = [command for command in re.findall(r"^  (\S+)", group, re.MULTILINE) if command != "help"]
        heading, flags = group.split("\n")[0], " ".join(group.split())
        if heading.endswith(":") and heading not in ("Options:", "Arguments:") and flags in shown:
            shared.append(f'- "{heading[:-1].split(" (")[0]}", as in `{shown[flags]}`')
        else:
            shown[flags] = name
            own.append(re.sub(r" +$", "", group, flags=re.MULTILINE))
    yield f"## {name}\n\n```text\n" + "\n\n".join(own) + "\n```\n"
    if shared:
        yield "It also takes these groups of flags:\n\n" + "\n".join(shared) + "\n"
    for command in commands:
        yield from sections(folder, [*words, command], shown)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    pages = [page for name in ("bandit-bench", "bandit-server") for page in sections(Path(sys.argv[1]), [name], {})]
    print(OPENING, *pages, sep="\n", end="")
