"""Keeps a second copy of each result where it arises, in case its worker or controller dies.

The controller deletes a batch's receipt once the journal has its results on disk.
"""

import json
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrator.simulation.messages import AttemptResult

FOLDER = "receipts"
# The folder may be the user's too, so these names tell what is ours.
_SUFFIX = ".orchestrate"
_MADE_BY_US = f".folder{_SUFFIX}"
_LONGEST_LINE = 2**24  # characters

Save = Callable[[Iterable[AttemptResult]], None]


@contextmanager
def writing(root: Path, key: str) -> Iterator[Save]:
    """Yield a function that appends results. A full disk is no error, as this is only a copy."""

    def save(results: Iterable[AttemptResult]) -> None:
        with suppress(OSError):
            file.write("".join(f"{json.dumps(result.to_json())}\n" for result in results).encode())

    try:
        file = _path(root, key).open("ab", buffering=0)
    except OSError:
        file = Path(os.devnull).open("ab", buffering=0)  # noqa: SIM115
    with file:
        yield save


def _path(root: Path, key: str) -> Path:
    return root / FOLDER / f"{key}{_SUFFIX}"


def read(root: Path, key: str) -> list[AttemptResult]:
    """Return the latest result of each run of the batch."""
    return _results_in(_path(root, key))


def _results_in(path: Path) -> list[AttemptResult]:
    latest = {}
    with suppress(OSError, ValueError, TypeError, LookupError), path.open() as file:
        while line := file.readline(_LONGEST_LINE):
            result = AttemptResult.from_json(json.loads(line))
            latest[result.id] = result
    return list(latest.values())


def left_by(root: Path, invocation: int) -> list[AttemptResult]:
    """Return the results in the receipts of that invocation."""
    return [result for path in _all(root, f"{invocation}-") for result in _results_in(path)]


def _all(root: Path, prefix: str = "") -> list[Path]:
    """List the receipts. Before format 3 they had no suffix, so those are known by content."""
    paths = sorted(path for path in (root / FOLDER).glob(f"{prefix}*") if path.is_file())
    return [
        path
        for path in paths
        if re.fullmatch(r"\d+-\d+", path.name.removesuffix(_SUFFIX))
        and (path.suffix == _SUFFIX or _results_in(path))
    ]


def remove(root: Path, keys: Iterable[str]) -> None:
    for key in keys:
        with suppress(OSError):
            _path(root, key).unlink()


def prepare_folder(root: Path) -> None:
    """Make the folder, or clear it of the receipts of earlier invocations."""
    with suppress(FileExistsError):
        (root / FOLDER).mkdir()
        (root / FOLDER / _MADE_BY_US).touch()
    for path in _all(root):
        path.unlink(missing_ok=True)


def remove_folder(root: Path) -> None:
    """Remove the folder if we made it and it is empty."""
    with suppress(OSError):
        if os.listdir(root / FOLDER) == [_MADE_BY_US]:
            (root / FOLDER / _MADE_BY_US).unlink()
            (root / FOLDER).rmdir()
