"""One attempt of an external program: lay out its folder, run its steps, read its outputs."""

import errno
import re
import shlex
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.errors import Failure, FinalFailure, MissingOutput
from orchestrator.formats.text import open_text
from orchestrator.reading.blocks import GAP, lines_of
from orchestrator.reading.outputs import read_outputs, source_of
from orchestrator.reading.remarks import Doubt, remarks_of, with_remarks
from orchestrator.reading.time_limit import time_limit
from orchestrator.simulation.attempts import Attempt
from orchestrator.simulation.checkpoints import expecting_new_outputs
from orchestrator.simulation.logs import STDERR, STDOUT, solver_error
from orchestrator.simulation.messages import Pieces, Placeholder, Program, Run
from orchestrator.simulation.output_files import find_file
from orchestrator.simulation.placeholders import RUN_FIELDS, fill, written
from orchestrator.simulation.shared_files import guarding_shared_files
from orchestrator.simulation.workspace import lay_out

_LAUNCHER: Pieces = (Placeholder("run.mpi", ""),)
# This file in an attempt's folder keeps the warning for when its outputs are read again.
_LEFT_RUNNING = "left-running.txt"

# This function runs a command to its end, with a file as its standard input. It returns the
# names of the processes that the command left running.
RunCommand = Callable[[list[str], Path | None], list[str]]


def execute(
    program: Program,
    attempt: Attempt,
    run_command: RunCommand,
    launcher: Sequence[str] = (),
) -> dict[str, float]:
    """Make one attempt and return its outputs. `launcher` has the words of `{{run.mpi}}`."""
    run, folder = attempt.runs[0], attempt.folder
    values = placeholder_values(run, launcher)
    sources = _sources(program, folder, values)
    attempt.whole_logs = {STDOUT, STDERR} if program.fail_on else sources
    if not attempt.checkpoint:
        lay_out(program, values, folder)
    with guarding_shared_files(program), expecting_new_outputs(attempt, sources):
        for number, step in enumerate(program.steps, 1):
            with _naming_step(program, number):
                stdin = folder / program.stdin if program.stdin and number == 1 else None
                _run_step(command_of(step, values, launcher, program), stdin, run_command, folder)
                if number < len(program.steps):
                    _check_logs(program.fail_on, folder)
    attempt.unread = True
    outputs = read_attempt(program, folder, run)
    if not program.keep_all:
        attempt.drop_folder()
    return outputs


def _sources(program: Program, folder: Path, values: Mapping[str, Any]) -> set[str]:
    """Return the files that outputs are read from, as far as they are known before the run."""
    found = set()
    for name in map(source_of, program.outputs.readers.values()):
        with suppress(Failure):
            name = str(find_file(program, folder, values, name).relative_to(folder))
        found.add(name)
    return found


def read_attempt(program: Program, folder: Path, run: Run) -> dict[str, float]:
    """Read the outputs of an attempt whose steps have all exited with 0."""
    with _naming_step(program, len(program.steps)):
        _check_logs(program.fail_on, folder)
    left_running = _left_running(folder)
    find = partial(find_file, program, folder, placeholder_values(run, ()))
    try:
        outputs = read_outputs(folder, program.outputs, run.values, find)
    except MissingOutput as failure:
        if said := solver_error(folder):  # some solvers exit with 0 after an error
            raise Failure(f"{said}\n{failure}") from None
        if left_running:
            raise Failure(f"{failure}\nAlso, {left_running[0].cause}.") from None
        raise
    return with_remarks(outputs, [*(remarks_of(outputs) or ()), *left_running])


@contextmanager
def _naming_step(program: Program, number: int) -> Iterator[None]:
    try:
        yield
    except Failure as failure:
        if len(program.steps) == 1:
            raise
        words = [written(word) for word in program.steps[number - 1] if word != _LAUNCHER]
        name = " ".join(Path(word).name for word in words)
        raise type(failure)(f"Step {number} ({name:.40}): {failure}") from None


def placeholder_values(run: Run, launcher: Sequence[str]) -> dict[str, Any]:
    fields = run.id, run.seed, shlex.join(launcher)
    return run.values | dict(zip(RUN_FIELDS, fields, strict=True))


def command_of(
    step: Sequence[Pieces], values: Mapping[str, Any], launcher: Sequence[str], program: Program
) -> list[str]:
    words: list[str] = []
    for word in step:
        words += launcher if word == _LAUNCHER else [fill(word, values, program.number_width)]
    return words


def _run_step(
    command: list[str], stdin: Path | None, run_command: RunCommand, folder: Path
) -> None:
    try:
        left_running = run_command(command, stdin)
    except OSError as error:
        if error.errno not in (errno.ENOENT, errno.ENOEXEC, errno.EACCES):
            raise
        cause = start_problem(folder / command[0]) or f"cannot be started ({error.strerror})."
        raise Failure(f"{command[0]} {cause}") from None
    if left_running:
        with (folder / _LEFT_RUNNING).open("a", encoding="utf-8", errors="replace") as file:
            file.writelines(f"{name}\n" for name in left_running)


def _left_running(folder: Path) -> list[Doubt]:
    """Return a doubt if a command ended before all that it had started."""
    if not (folder / _LEFT_RUNNING).exists():
        return []
    names = sorted(set((folder / _LEFT_RUNNING).read_text("utf-8").splitlines()))
    cause = (
        f"the command returned while {', '.join(map(repr, names))} still ran, which was then "
        "ended. If that is the solver, its outputs are cut short: let the script `wait` for it"
    )
    return [Doubt("process_left_running", cause)]


def start_problem(script: Path) -> str | None:
    """Say why the system cannot start this file, where its own message would mislead."""
    try:
        with script.open("rb") as file:
            first = file.readline(256)
    except OSError:
        return None
    if first.startswith(b"\xef\xbb\xbf#!"):
        return "starts with a byte-order mark. Save it as UTF-8 without one."
    if first.startswith(b"#!") and first.endswith(b"\r\n"):
        return "has Windows line ends (CRLF). Convert it, as with dos2unix."
    return None


def _check_logs(fail_on: str | None, folder: Path) -> None:
    if fail_on is None:
        return
    search = re.compile(fail_on).search
    for log in (STDERR, STDOUT):
        with open_text(folder / log) as file, time_limit(folder / log):
            for number, line in lines_of(file):
                if search(line):
                    raise Failure(f"{line.strip():.200}\nfail_on matches line {number} of {log}")
                if GAP.match(line):
                    raise FinalFailure(
                        f"The middle of {log} was not kept, so fail_on cannot pass it"
                    )
