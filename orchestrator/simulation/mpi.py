"""Finds the MPI launcher, and what a command says of its own use of MPI."""

import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from orchestrator.schedulers.registry import current_scheduler

_LAUNCH = re.compile(r"(?<![\w.-])(?:mpirun|mpiexec|orterun|srun)(?:\.\w+)?(?![\w/-])(.*)")
_COUNT = re.compile(r"(?:--?np?|--ntasks)=?(\d+)?")
_TOKEN = re.compile(r"""[^\s'",\[\]]+(?:,[^\s'",\[\]]+)*""")  # in a shell's line or Python's list
# Launchers' options whose value may be the next word or two. After an option that is missing here,
# its value is taken for the program, and the number of ranks counts as unknown.
_TWO_VALUES = re.compile(r"--?(g?mca|prtemca|pmixmca|g?env)")
_ONE_VALUE = re.compile(
    r"-[HNcfoptwx]|--?(bind-to|map-by|rank-by|hosts?|hostfile|machinefile|rankfile|npernode|ppn"
    r"|perhost|wdir|wd|prefix|launcher|bootstrap|iface|mpi|nodes|cpus-per-task|cpu[-_]bind"
    r"|ntasks-per-\w+|gres|distribution)"
)
_NUMBER = re.compile(r"-?[\d.]+(?:[eE][-+]?\d+)?")
_WORD = re.compile(r"[\w./+-]+")
_DAEMONS = (
    "orted",
    "prte",
    "prted",
    "prterun",
    "hydra_pmi_proxy",
    "hydra_bstrap_proxy",
    "pmi_proxy",
)
_READ_BYTES = 2**20  # of each file; a program names its libraries near its start
_SCRIPT_DEPTH = 3  # of scripts that call scripts
_MOST_WORDS = 2000  # of a script, that are tried as names of programs
# A library that a program links, and the process manager that `srun` must offer it.
_PROCESS_MANAGERS = {b"libmpi.so.40": "pmix", b"libmpich": "pmi2", b"libmpi.so.12": "pmi2"}


@dataclass(frozen=True)
class MpiUse:
    """What a command and its scripts show of their use of MPI."""

    launched: bool = False  # whether a launcher is called
    ranks: int | None = None  # the most that any call starts, if each gives a plain number
    process_manager: str | None = None


def launcher_words(ranks: int, environment: Mapping[str, str]) -> list[str]:
    """Return the words of `{{run.mpi}}`. The launcher finds the run's hosts in the environment."""
    for folder in environment.get("PATH", os.defpath).split(os.pathsep):
        for name in ("mpirun", "mpiexec"):
            if folder and shutil.which(name, path=folder):
                return [name, "-n", str(ranks)]
    scheduler = current_scheduler()
    return [(scheduler and scheduler.launcher) or "mpirun", "-n", str(ranks)]


def outline(command: Sequence[str]) -> tuple[str, ...]:
    """Return the command without its values, so that `inspect` is not called for every run."""
    counts = (str(_ranks_in(rest)) for rest in _launches([" ".join(command)]))
    return *(_NUMBER.sub("", word) for word in command), *counts


def inspect(command: Sequence[str], folders: Sequence[Path], path: str) -> MpiUse:
    """Read the command, and the scripts and programs that it names, in `folders` or on `path`."""
    texts, managers = [" ".join(command)], []
    words, seen = [*command, *_WORD.findall(texts[0])], set[Path]()
    for depth in range(_SCRIPT_DEPTH):
        files = set(_files(words, folders, path if depth == 0 or _launches(texts) else "")) - seen
        seen |= files
        words = []
        for file in sorted(files):
            text, manager = _contents(file)
            if manager:
                managers.append(manager)
            if not _LAUNCH.match(file.name):  # a launcher may itself be a script
                texts.append(text)
                words += list(dict.fromkeys(_WORD.findall(text)))[:_MOST_WORDS]
    counts = [_ranks_in(rest) for rest in _launches(texts)]
    ranks = max(counts) if counts and all(counts) else None
    return MpiUse(bool(counts), ranks, managers[0] if managers else None)


def _launches(texts: Sequence[str]) -> list[str]:
    """Return the rest of each line that names a launcher."""
    return [rest for text in texts for rest in _LAUNCH.findall(text)]


def _ranks_in(arguments: str) -> int:
    """Return the ranks in a launcher's own options, or 0. The program may have an -n too."""
    words = _TOKEN.findall(arguments)
    while words and words[0].startswith("-"):
        option = words.pop(0)
        if found := _COUNT.fullmatch(option):
            count = re.match(r"\d*", found[1] or "".join(words[:1]))
            return int(count[0]) if count and count[0] else 0
        if _TWO_VALUES.fullmatch(option):
            del words[:2]
        elif _ONE_VALUE.fullmatch(option):
            del words[:1]
    return 0


def is_launcher(name: str) -> bool:
    """Say whether a process of this name is a launcher or one of its daemons."""
    return bool(_LAUNCH.match(name)) or name in _DAEMONS


def _files(words: Sequence[str], folders: Sequence[Path], path: str) -> Iterator[Path]:
    for word in words:
        # Of `$HERE/solver` only `HERE/solver` is seen, so the bare name is tried too.
        places = [folder / name for folder in folders for name in (word, os.path.basename(word))]
        if found := next(filter(os.path.isfile, places), None):
            yield found
        elif path and "/" not in word and (program := _which(word, path)):
            yield Path(program)


@lru_cache(maxsize=4096)
def _which(word: str, path: str) -> str | None:
    return shutil.which(word, path=path)


def _contents(file: Path) -> tuple[str, str | None]:
    """Return a script's text without comments, or else a compiled program's process manager."""
    with suppress(OSError), file.open("rb") as stream:
        start = stream.read(4)
        if start == b"\x7fELF":
            head = stream.read(_READ_BYTES)
            return "", next((name for lib, name in _PROCESS_MANAGERS.items() if lib in head), None)
        if start.startswith(b"#!") or file.suffix in (".sh", ".bash", ".py"):
            text = (start + stream.read(_READ_BYTES)).decode(errors="replace")
            return re.sub(r"(?m)(^|\s)#.*", "", text.replace("\\\n", " ")), None
    return "", None
