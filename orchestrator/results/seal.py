"""Tells whether `summary.json` is what this release would make of the journal as it is now.

Making a summary fits every output again. An invocation that has ended therefore leaves one digest
of its code, its journal and its summary. If any of the three has changed, the summary is not used.
This file imports no NumPy, so that `status` can answer without it.
"""

import hashlib
import json
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from orchestrator import __version__, internal_packages
from orchestrator.formats.text import replacing
from orchestrator.store.journal import NAME as JOURNAL
from orchestrator.store.names import SEAL, SUMMARY


@cache
def code_digest() -> bytes:
    """A digest of the source, as a version alone does not tell two commits apart.

    Call it early, since the installed files may be upgraded while a campaign runs.
    """
    digest, root = hashlib.sha256(__version__.encode()), Path(__file__).parents[2]
    for package in ("orchestrator", *internal_packages.NAMES):
        for path in sorted((root / package).rglob("*.py")):
            with suppress(OSError):
                digest.update(path.read_bytes())
    return digest.digest()


def _digest(root: Path, summary: bytes) -> str:
    with (root / JOURNAL).open("rb") as file:
        journal = hashlib.file_digest(file, "sha256").digest()
    return hashlib.sha256(code_digest() + journal + summary).hexdigest() + "\n"


def seal_summary(root: Path) -> None:
    """Store the digest, while owning the folder. It only saves time, so an error is ignored."""
    with suppress(OSError):
        digest = _digest(root, (root / SUMMARY).read_bytes())
        with replacing(root / SEAL) as file:
            file.write(digest)


def sealed_summary(root: Path) -> dict[str, Any] | None:
    """Return the stored summary if it is current, and else None."""
    with suppress(OSError):
        seal, summary = (root / SEAL).read_bytes(), (root / SUMMARY).read_bytes()
        if seal == _digest(root, summary).encode():
            return dict(json.loads(summary))
    return None
