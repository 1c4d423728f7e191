"""Finds the file of an output in an attempt's folder, through placeholders and wildcards."""

import glob
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from orchestrator.errors import FinalFailure, MissingOutput
from orchestrator.formats.formatting import listed
from orchestrator.simulation.logs import STDERR, STDOUT
from orchestrator.simulation.messages import Program
from orchestrator.simulation.placeholders import fill


def find_file(program: Program, folder: Path, values: Mapping[str, Any], given: str) -> Path:
    """Return the one file that `given` names. A value that is filled in is never a wildcard."""
    pieces = program.file_names.get(given, (given,))
    filled = [fill((piece,), values, program.number_width) for piece in pieces]
    name = "".join(filled)
    if os.path.isabs(name) or ".." in Path(name).parts:
        raise FinalFailure(f"{name} lies outside the attempt's folder")
    has_wildcard = any(glob.escape(piece) != piece for piece in pieces if isinstance(piece, str))
    if name == given and (not has_wildcard or (folder / name).exists()):
        return folder / name
    parts = (
        x if isinstance(piece, str) else glob.escape(x)
        for x, piece in zip(filled, pieces, strict=True)
    )
    matches = glob.glob("".join(parts), root_dir=folder, recursive=True)
    found = sorted(match for match in matches if _is_written(program, folder, match))
    if not found:
        filled_in = f"\nIt is {name}." if name != given else ""
        raise MissingOutput(f"the program did not write it{filled_in}")
    if len(found) > 1:
        raise FinalFailure(
            f"several files match, and one must. Narrow the name\nThey are {listed(found, 5)}."
        )
    return folder / found[0]


def _is_written(program: Program, folder: Path, name: str) -> bool:
    """Say whether this attempt wrote the file. An input or an earlier result could match too."""
    path = folder / name
    is_shared = any(Path(name).is_relative_to(link) for link in program.files)
    if is_shared or name in (STDOUT, STDERR, "error.txt", *program.templates) or not path.is_file():
        return False
    original = program.case / name if program.case else None
    if original is None or not original.is_file():
        return True
    return original.stat().st_mtime_ns != path.stat().st_mtime_ns  # a copy keeps the time
