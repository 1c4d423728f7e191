"""Lays out an attempt's folder for an external program."""

import re
import shlex
from collections.abc import Callable, Container, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.simulation.attempts import Attempt
from orchestrator.simulation.logs import STDERR, STDOUT
from orchestrator.simulation.messages import Failure, Program, Run
from orchestrator.simulation.outputs import read_outputs

PLACEHOLDER = re.compile(r"\{\{[ \t]*([^{}\n]{1,200}?)[ \t]*\}\}")
RUN_FIELDS = ("run.id", "run.seed", "run.mpi")


def execute(
    program: Program,
    attempt: Attempt,
    run_command: Callable[[list[str]], None],
    launcher: Sequence[str] = (),
) -> dict[str, float]:
    """Lay out the attempt's folder, run the program in it, and read its outputs.

    `launcher` holds the words that `{{run.mpi}}` stands for.
    """
    command = prepare(program, attempt.runs[0], attempt.folder, launcher)
    for name in (STDOUT, STDERR):
        (attempt.folder / name).touch()
    run_command(command)
    attempt.unread = True
    outputs = read_outputs(attempt.folder, program.outputs)
    if not program.keep_all:
        attempt.drop_folder()
    return outputs


def prepare(program: Program, run: Run, folder: Path, launcher: Sequence[str]) -> list[str]:
    """Fill `folder` and give the command's arguments."""
    values = run.values | dict(
        zip(RUN_FIELDS, (run.id, run.seed, shlex.join(launcher)), strict=True)
    )
    for name in (*program.templates, *program.files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, (text, mode) in program.templates.items():
        (folder / name).write_text(fill(text, values), encoding="utf-8")
        (folder / name).chmod(mode)
    for name, source in program.files.items():
        (folder / name).symlink_to(source)
    words: list[str] = []
    for word in program.command:
        is_launcher = (found := PLACEHOLDER.fullmatch(word)) and found[1] == "run.mpi"
        words += launcher if is_launcher else [fill(word, values)]
    return words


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
