"""Resolves the paths in a campaign file. `home` is the folder that holds that file."""

import os
from pathlib import Path

from orchestrator.config.document import Place, Problem
from orchestrator.errors import suggest


def resolved(name: str, home: Path) -> Path:
    """Make a path absolute. It may start at `home` or at `~`, and have Windows's backslashes."""
    return Path(os.path.abspath(home / os.path.expanduser(name.replace("\\", "/"))))


def existing(name: str, home: Path, place: Place) -> Path:
    """Resolve a path, and refuse it with a suggestion if there is no such file."""
    path = resolved(name, home)
    if not os.path.exists(path):
        beside = os.listdir(path.parent) if os.path.isdir(path.parent) else []
        advice = (
            suggest(path.name, beside) if beside else "Paths are relative to the campaign file."
        )
        raise Problem(place, f"there is no {path}. {advice}")
    return path
