"""Chooses names for the files that a campaign replaces or removes, so that none is the user's."""

import os
import re
from contextlib import suppress
from itertools import count
from pathlib import Path

MARK = "Written by lhs-orchestrator"
_HEAD_BYTES = 2**16


def own_path(path: Path, mark: str = MARK) -> Path:
    """Return `path` if it is free or holds a file of ours, and else such a numbered name beside it.

    A file is ours if the regular expression `mark` is found near its start.
    """
    numbered = (path if n == 1 else path.with_stem(f"{path.stem}-{n}") for n in count(1))
    return next(name for name in numbered if not os.path.lexists(name) or _is_ours(name, mark))


def write_private(path: Path, text: str) -> None:
    """Make a file that only its owner can read, at a `path` from `own_path`."""
    path.unlink(missing_ok=True)
    with open(
        path, "x", errors="surrogateescape", opener=lambda name, flags: os.open(name, flags, 0o600)
    ) as file:
        file.write(f"# {MARK}\n{text}")


def _is_ours(path: Path, mark: str) -> bool:
    with suppress(OSError):
        if path.is_file() and not path.is_symlink():
            with path.open("rb") as file:
                return bool(re.search(mark.encode(), file.read(_HEAD_BYTES)))
    return False
