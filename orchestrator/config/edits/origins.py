"""Tells whether a Python file is the user's own or a library's."""

import csv
import os
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

# Following the code of a package with more modules than this would hold up every start.
LARGE_PACKAGE = 200
_SITES = ("site-packages", "dist-packages")
_OURS = Path(__file__).resolve().parents[2]


class Library(NamedTuple):
    """A package or module outside `site-packages` whose code is not followed."""

    path: Path
    installed: bool  # If not, it is just large, and may be the user's.


def is_users(file: str | None) -> bool:
    """Say whether a module is the user's own, and not part of Python or of a library."""
    return bool(file) and not _is_in_installation(str(file)) and library_of(file) is None


@lru_cache(maxsize=4096)
def _is_in_installation(file: str) -> bool:
    """Say whether a file is in the standard library, in site-packages or in this package."""
    in_site = any(part in _SITES for part in Path(file).parts)
    return in_site or file.startswith((sysconfig.get_path("stdlib"), f"{_OURS}/", "<frozen"))


@lru_cache(maxsize=4096)
def library_of(file: str | None) -> Library | None:
    if not file or _is_in_installation(file) or not os.path.isfile(file):
        return None
    top = Path(os.path.abspath(file))
    while top.parent != top and (top.parent / "__init__.py").exists():
        top = top.parent
    return _library_at(top)


@lru_cache(maxsize=1024)
def _library_at(top: Path) -> Library | None:
    real = top.resolve()
    if _is_in_installation(str(real)) or real.name in _installed_in(real.parent):
        return Library(top, installed=True)
    is_large = any(islice(modules_of(top), LARGE_PACKAGE, None))
    return Library(top, installed=False) if is_large else None


def modules_of(package: Path) -> Iterator[Path]:
    """Yield the modules of a package and its subpackages. Other folders may hold runs."""
    yield from sorted(package.glob("*.py"))
    for init in sorted(package.glob("*/__init__.py")):
        if not init.parent.is_symlink():
            yield from modules_of(init.parent)


@lru_cache(maxsize=64)
def _installed_in(folder: Path) -> set[str]:
    """List what an installer, such as `pip install --target`, has recorded in this folder."""
    names: set[str] = set()
    for record in folder.glob("*.dist-info/RECORD"):
        with suppress(OSError, ValueError, csv.Error), record.open(encoding="utf-8") as file:
            names.update(row[0].partition("/")[0] for row in csv.reader(file) if row)
    return names
