"""From the `simulation` of a campaign file to what workers run."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from orchestrator.config import schema
from orchestrator.config.document import Place, Problem
from orchestrator.errors import InputError, suggest
from orchestrator.formats.text import read_text
from orchestrator.simulation.logs import STDERR, STDOUT
from orchestrator.simulation.messages import Failure, Function, Program, Reader, Simulation
from orchestrator.simulation.program import PLACEHOLDER, RUN_FIELDS, fill, parse_placeholder

MAX_TEMPLATE_BYTES = 16 * 2**20
_SCRIPTS = (".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".jar", ".tcl", ".lua")
_SHELL = re.compile(r"\d?>>?.*|<.*|\|\|?|&&?|;")


def build_simulation(
    given: schema.Simulation, example: Mapping[str, Any], home: Path, runs_here: bool
) -> Simulation:
    """`example` has a value of each parameter."""
    model = _program(given, example, home, runs_here) if given.command else _function(given, home)
    return Simulation(model, home, given.timeout, given.cores)


def _function(given: schema.Simulation, home: Path) -> Function:
    if callable(given.function):
        search = tuple(os.path.abspath(folder) for folder in sys.path)
        return Function(given=given.function, search=search, vectorized=given.vectorized)
    place = ("simulation", "function" if given.command is None else "command")
    module, _, name = (part.strip() for part in (given.function or "").rpartition(":"))
    if not module or not name:
        raise Problem(place, "write model.py:function or package.module:function.")
    search = (str(home),)
    if module.endswith(".py"):
        file = _existing(module, home, place)
        module, search = str(file), (str(file.parent), *search)
    return Function(module, name, search=search, vectorized=given.vectorized)


def _existing(name: str, home: Path, place: Place) -> Path:
    path = Path(os.path.abspath(home / os.path.expanduser(name.replace("\\", "/"))))
    if not os.path.exists(path):
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        advice = (
            suggest(path.name, beside) if beside else "Paths are relative to the campaign file."
        )
        raise Problem(place, f"there is no {path}. {advice}")
    return path


def _program(
    given: schema.Simulation, example: Mapping[str, Any], home: Path, runs_here: bool
) -> Program:
    known = {**example, **dict.fromkeys(RUN_FIELDS, 1)}
    laid: dict[str, dict[str, Any]] = {"templates": {}, "files": {}}
    taken = [Path(STDOUT), Path(STDERR)]
    for kind, paths in (("templates", given.templates), ("files", given.files)):
        for i, name in enumerate(paths):
            place = ("simulation", kind, i)
            path = _existing(name, home, place)
            inside = path.relative_to(home) if home in path.parents else Path(path.name)
            # A template inside a linked folder would be written into the user's own files.
            if any(inside.is_relative_to(other) or other.is_relative_to(inside) for other in taken):
                raise Problem(place, f"'{inside}' overlaps another file of the attempt's folder.")
            taken.append(inside)
            laid[kind][str(inside)] = _template(path, known) if kind == "templates" else path
    command = _arguments(given.command or "", known)
    command = [_located(word, home, taken, i == 0) for i, word in enumerate(command)]
    if runs_here:
        _check_executable(command[0], home, taken)
    readers = {name: _reader(name, output) for name, output in given.outputs.items()}
    return Program(tuple(command), laid["templates"], laid["files"], readers, given.keep == "all")


def _bad_placeholders(text: str, known: Mapping[str, Any]) -> Iterator[tuple[int, str]]:
    """Their lines, with a message. Braces around anything but a name are the solver's own."""
    for found in PLACEHOLDER.finditer(text):
        name, _ = parse_placeholder(found[1], known)
        try:
            if name not in known and re.fullmatch(r"[^\W\d][\w.-]*", name):
                raise Failure(f"{found[0]} is no parameter. {suggest(name, known)}")
            fill(found[0], known)
        except Failure as failure:
            yield text.count("\n", 0, found.start()) + 1, str(failure)


def unused(simulation: Simulation, names: Sequence[str]) -> list[str]:
    """The parameters that never reach a program."""
    if not isinstance(program := simulation.model, Program):
        return []
    texts = [*program.command, *(text for text, _ in program.templates.values())]
    used = {parse_placeholder(p, names)[0] for text in texts for p in PLACEHOLDER.findall(text)}
    return [name for name in names if name not in used]


def _template(path: Path, known: Mapping[str, Any]) -> tuple[str, int]:
    text = read_text(path, MAX_TEMPLATE_BYTES)
    for line, message in _bad_placeholders(text, known):
        raise InputError(f"{path}, line {line}: {message}")
    return text, path.stat().st_mode & 0o777 | 0o600


def _arguments(command: str | list[str], known: Mapping[str, Any]) -> list[str]:
    place = ("simulation", "command")
    if isinstance(command, str):
        # Placeholders may hold spaces and quotes, so they sit out the splitting.
        held = iter([found[0] for found in PLACEHOLDER.finditer(command)])
        masked = PLACEHOLDER.sub("\0", command)
        try:
            words = shlex.split(masked)
        except ValueError as error:
            raise Problem(place, f"{str(error).lower()}. Mend it, or give a list.") from None
        for word in re.sub(r"'[^']*'|\"(\\.|[^\"\\])*\"|\\.", "_", masked).split():
            if _SHELL.fullmatch(word):
                raise Problem(
                    place, f"'{word}' needs a shell, and there is none. Put the line in a script."
                )
        command = [re.sub("\0", lambda _: next(held), word) for word in words]
    if not command or any("\0" in word for word in command):
        raise Problem(place, "name the program to run.")
    for _, message in _bad_placeholders("\n".join(command), known):
        raise Problem(place, message)
    return command


def _located(word: str, home: Path, laid: Sequence[Path], first: bool) -> str:
    """Programs and scripts beside the campaign file are found from the attempt's folder.

    Data files are not: one that a solver writes would be shared by all runs.
    """
    path = home / word
    if any(Path(word).is_relative_to(name) for name in laid):
        return f"./{word}" if first and "/" not in word else word
    if os.path.isfile(path) and (os.access(path, os.X_OK) or path.suffix.lower() in _SCRIPTS):
        return os.path.abspath(path)
    return word


def _check_executable(word: str, home: Path, laid: Sequence[Path]) -> None:
    place = ("simulation", "command")
    if PLACEHOLDER.search(word):
        return
    if "/" not in word:
        if not (shutil.which(word) or shutil.which(word, path=Path(sys.executable).parent)):
            raise Problem(place, f"'{word}' is not on the PATH. Give its path, such as ./{word}.")
    elif (Path(word) not in laid or (home / word).exists()) and not os.access(
        path := _existing(word, home, place), os.X_OK
    ):
        raise Problem(place, f"{path} is not executable. Run chmod +x on it.")


def _reader(name: str, output: schema.Output) -> Reader:
    place = ("simulation", "outputs", name)
    if output.file and (os.path.isabs(output.file) or ".." in Path(output.file).parts):
        raise Problem((*place, "file"), "must lie in the attempt's folder, or runs would share it.")
    try:
        re.compile(output.regex or "")
    except re.error as error:
        raise Problem((*place, "regex"), f"not a valid regular expression: {error}.") from None
    return Reader(output.file, output.regex, output.key_, output.column)
