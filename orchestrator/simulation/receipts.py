"""Results written where they arise, so that they outlive a lost worker or controller.

The controller deletes a batch's receipt once the journal has its results on disk.
"""

import json
import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrator.simulation.messages import AttemptResult

FOLDER = "receipts"


Save = Callable[[Iterable[AttemptResult]], None]


@contextmanager
def writing(root: Path, key: str) -> Iterator[Save]:
    """A second copy only, so a full disk is no error here."""

    def save(results: Iterable[AttemptResult]) -> None:
        with suppress(OSError):
            file.write("".join(f"{json.dumps(result.to_json())}\n" for result in results).encode())

    try:
        file = (root / FOLDER / key).open("ab", buffering=0)
    except OSError:
        file = Path(os.devnull).open("ab", buffering=0)  # noqa: SIM115
    with file:
        yield save


def read(root: Path, key: str) -> list[AttemptResult]:
    """The latest result of each run of the batch."""
    latest = {}
    with suppress(OSError, ValueError), (root / FOLDER / key).open() as file:
        for line in file:
            result = AttemptResult.from_json(json.loads(line))
            latest[result.id] = result
    return list(latest.values())


def keys(root: Path) -> list[str]:
    return sorted(path.name for path in root.glob(f"{FOLDER}/*"))


def remove(root: Path, keys: Iterable[str]) -> None:
    for key in keys:
        with suppress(OSError):
            (root / FOLDER / key).unlink()
