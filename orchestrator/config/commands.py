"""Splits a command into words, and finds the programs and scripts that it names."""

import os
import re
import shlex
import shutil
import sys
from collections.abc import Collection, Mapping
from pathlib import Path

from orchestrator.config.document import Place, Problem
from orchestrator.config.paths import existing
from orchestrator.simulation.placeholders import PLACEHOLDER
from orchestrator.simulation.program import start_problem

SCRIPTS = (".py", ".sh", ".jl", ".r", ".m", ".pl", ".rb", ".js", ".jar", ".tcl", ".lua")
_SHELL = re.compile(r"\d?>>?.*|<.*|\|\|?|&&?|;")
# Each path that an attempt's folder starts with, and the user's file or folder that it comes from.
StartFiles = Mapping[str, Path]


def words_of(command: str | list[str], place: Place) -> list[str]:
    """Split a command as a shell would. Pipes and redirections are refused, as no shell runs it."""
    if isinstance(command, str):
        # Placeholders may hold spaces and quotes, so they are masked during the split.
        placeholders = iter([found[0] for found in PLACEHOLDER.finditer(command)])
        masked = PLACEHOLDER.sub("\0", command)
        try:
            words = shlex.split(masked)
        except ValueError as error:
            raise Problem(place, f"{str(error).lower()}. Mend it, or give a list.") from None
        for word in re.sub(r"'[^']*'|\"(\\.|[^\"\\])*\"|\\.", "_", masked).split():
            if _SHELL.fullmatch(word):
                advice = (
                    "List the commands under 'steps'"
                    if word in ("&&", ";")
                    else "Write sh -c '...', or a script"
                )
                raise Problem(place, f"'{word}' needs a shell, and there is none. {advice}.")
        command = [re.sub("\0", lambda _: next(placeholders, "\0"), word) for word in words]
    if not command or any("\0" in word for word in command):
        raise Problem(place, "name the program to run.")
    return command


def program_position(words: list[str]) -> int:
    """Return which word is the program: the first, or the one after `{{run.mpi}}`."""
    found = PLACEHOLDER.fullmatch(words[0])
    return 1 if found and found[1] == "run.mpi" and len(words) > 1 else 0


def source_in(start_files: StartFiles, word: str) -> Path | None:
    """Return the user's file that a path in the attempt's folder comes from, if there is one."""
    for name, source in start_files.items():
        inside = Path(word).is_relative_to(name) and not os.path.isabs(word)
        if inside and (name != "." or os.path.lexists(source / word)):
            return source / Path(word).relative_to(name)
    return None


def resolve_word(word: str, home: Path, start_files: StartFiles, is_program: bool) -> str:
    """Rewrite a program or a script so that it is found from the attempt's folder.

    Other words stay as they are. That includes data files, because one that a solver writes would
    otherwise be shared by all runs.
    """
    if ".." not in Path(word).parts and (source := source_in(start_files, word)):
        return f"./{word}" if is_program and "/" not in word and source.is_file() else word
    path = home / word
    if os.path.isfile(path) and (os.access(path, os.X_OK) or path.suffix.lower() in SCRIPTS):
        return os.path.abspath(path)
    return word


def find_on_path(word: str) -> str | None:
    """Find a program as a simulation would, whose PATH ends with the folder of this Python."""
    return shutil.which(word) or shutil.which(word, path=Path(sys.executable).parent)


def check_program(
    word: str,
    home: Path,
    start_files: StartFiles,
    templates: Collection[Path],
    place: Place,
    may_be_built: bool,
) -> None:
    """Refuse a program that cannot start. With `may_be_built`, an earlier step may yet make it."""
    if PLACEHOLDER.search(word):
        return
    if "/" not in word:
        if not find_on_path(word):
            raise Problem(place, f"'{word}' is not on the PATH. Give its path, such as ./{word}.")
        return
    source = source_in(start_files, word)
    if may_be_built and not os.path.isabs(word) and not (source or home / word).exists():
        return
    path = existing(str(source or word), home, place)
    if not os.access(path, os.X_OK):
        raise Problem(place, f"{path} is not executable. Run chmod +x on it.")
    # A template gets Unix line ends when it is copied, so its own do not matter.
    if path not in templates and (cause := start_problem(path)):
        raise Problem(place, f"{path} {cause}")
