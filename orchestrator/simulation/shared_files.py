"""Notices a program that writes to the files which all runs share through `files`.

A look at each of thousands of files, twice an attempt, would be heavy on a metadata server. A
program that writes there nearly always does so in every run. So a slot looks at all of them until
one attempt has left them alone, and after that at a few, in turn. The check of the whole model at
the campaign's end covers the rest.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import islice
from pathlib import Path

from orchestrator.errors import Failure
from orchestrator.simulation.messages import Program
from orchestrator.simulation.workspace import WATCHED_FILES, contents

_FILES_AN_ATTEMPT = 100  # Of the files in shared folders, so many are checked in an attempt.

Stamps = dict[Path, tuple[int, int]]  # the size and the time of each


class _SharedFiles:
    def __init__(self, sources: Sequence[Path]) -> None:
        self._folders = [source for source in sources if source.is_dir()]
        self._named = [source for source in sources if source not in self._folders]
        # the files in the folders, once an attempt left them alone
        self._below: list[Path] | None = None
        self._attempts = 0

    def _list(self) -> list[Path]:
        below = (islice(contents(folder), WATCHED_FILES) for folder in self._folders)
        return [Path(entry) for entries in below for _, entry in entries if entry.is_file()]

    @contextmanager
    def guarding(self) -> Iterator[None]:
        if self._below is None:
            before = _stamps([*self._named, *self._list()])
            yield
            below = self._list()
            after = _stamps([*self._named, *below])
        else:
            below, first = (
                self._below,
                self._attempts * _FILES_AN_ATTEMPT % max(1, len(self._below)),
            )
            self._attempts += 1
            paths = [*self._named, *below[first : first + _FILES_AN_ATTEMPT]]
            before, folders_before = _stamps(paths), _stamps(self._folders)
            yield
            after = _stamps(paths)
            if _stamps(self._folders) != folders_before:  # A file was made or removed there.
                after |= dict.fromkeys(set(self._list()) ^ set(below), (-1, -1))
        changed = [path for path in before | after if before.get(path) != after.get(path)]
        self._below = None if changed else below
        if changed:
            raise Failure(
                f"{changed[0]} was written to, and all runs share it through 'files'. Check that "
                "it is intact. For a copy in each run, give its folder as 'case'."
            )


def _stamps(paths: Sequence[Path]) -> Stamps:
    found = {}
    for path in paths:
        with suppress(FileNotFoundError):
            status = os.stat(path)
            found[path] = status.st_size, status.st_mtime_ns
    return found


_shared_files = cache(_SharedFiles)


@contextmanager
def guarding_shared_files(program: Program) -> Iterator[None]:
    """Raise `Failure` if the program's steps, which run in here, change a shared file."""
    with _shared_files(tuple(program.files.values())).guarding():
        yield
