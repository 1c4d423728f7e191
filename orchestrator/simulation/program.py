"""Lays out an attempt's folder for an external program."""

import re
from collections.abc import Container, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from orchestrator.simulation.messages import Failure, Program, Run

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\n]{1,200}?)[ \t]*\}\}")
RUN_FIELDS = ("run.id", "run.seed")


def new_folder(root: Path, run: Run) -> Path:
    """An empty folder for this attempt, among at most 1,000 runs' folders."""
    parent = root / "runs" / f"{run.id // 1000:03}"
    parent.mkdir(parents=True, exist_ok=True)
    for again in count():  # an attempt that was killed unrecorded leaves its name taken
        folder = parent / f"{run.id:06}-{run.attempt}{f'.{again}' if again else ''}"
        try:
            folder.mkdir()
            break
        except FileExistsError:
            continue
    return folder


def prepare(program: Program, run: Run, folder: Path) -> list[str]:
    """Fill `folder` and give the command's arguments."""
    values = run.values | dict(zip(RUN_FIELDS, (run.id, run.seed), strict=True))
    for name in (*program.templates, *program.files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, (text, mode) in program.templates.items():
        (folder / name).write_text(fill(text, values), encoding="utf-8")
        (folder / name).chmod(mode)
    for name, source in program.files.items():
        (folder / name).symlink_to(source)
    return [fill(argument, values) for argument in program.command]


def parse_placeholder(text: str, names: Container[str]) -> tuple[str, str]:
    """The name and the format in `x` or `x:10.4f`."""
    name, _, spec = (text, "", "") if text in names or ":" not in text else text.rpartition(":")
    return name.strip(), spec


def fill(text: str, values: Mapping[str, Any]) -> str:
    """One pass, so that a value is never read as a placeholder. Floats round-trip exactly."""

    def spell(found: re.Match[str]) -> str:
        name, spec = parse_placeholder(found[1], values)
        if name not in values:
            return found[0]
        value = values[name]
        try:
            return format(str(value).lower() if isinstance(value, bool) else value, spec)
        except ValueError as error:
            raise Failure(f"{found[0]} cannot format {value!r}: {error}.") from None

    return PLACEHOLDER.sub(spell, text)
