"""Lays out an attempt's folder: its copy of the case, its filled templates and its links."""

import fcntl
import os
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from orchestrator.simulation.logs import STDERR, STDOUT
from orchestrator.simulation.messages import Program
from orchestrator.simulation.placeholders import fill

WATCHED_FILES = 5000  # A change is noticed in so many files of a folder.
_FICLONE = 0x40049409  # Linux: share a file's blocks until one of the copies is written to
_NEVER_COPIED = ("__pycache__", ".git")


def lay_out(program: Program, values: Mapping[str, Any], folder: Path) -> None:
    if program.case:
        _copy_case(program.case, folder, left_out(program))
    for name in (*program.templates, *program.files):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, template in program.templates.items():
        text = fill(template.text, values, program.number_width)
        (folder / name).write_bytes(text.encode(errors="surrogateescape"))
        (folder / name).chmod(template.mode)
    for name, source in program.files.items():
        (folder / name).symlink_to(source)
    for name in (STDOUT, STDERR):
        (folder / name).touch()


def left_out(program: Program) -> set[str]:
    """Return what is not copied from the case. An old output could pass for a new one."""
    outputs = (reader.file for reader in program.outputs.readers.values() if reader.file)
    return {*map(os.path.normpath, outputs), *program.templates, *program.files, STDOUT, STDERR}


def contents(folder: Path, inside: str = "") -> Iterator[tuple[str, os.DirEntry[str]]]:
    """Yield all below `folder` by relative path, following the links that lead out of it.

    Campaigns' own results are not part of it, since a case may be the folder that holds them.
    """
    for entry in sorted(os.scandir(folder / inside), key=lambda entry: entry.name):
        name = os.path.join(inside, entry.name)
        is_folder = entry.is_dir()
        if entry.name in _NEVER_COPIED or (is_folder and _holds_results(Path(entry))):
            continue
        if is_folder or entry.is_file():  # not a broken link, a pipe or a socket
            yield name, entry
        if is_folder and not _link_within(entry, folder):
            yield from contents(folder, name)


def _holds_results(folder: Path) -> bool:
    has_begun = any((folder / name).exists() for name in ("journal.jsonl", "owner.1"))
    return has_begun or any((folder / "trial").glob("trial*.json"))


def _link_within(entry: os.DirEntry[str], folder: Path) -> bool:
    return entry.is_symlink() and Path(entry).resolve().is_relative_to(folder.resolve())


def _copy_case(case: Path, folder: Path, skipped: Collection[str]) -> None:
    """Copy the case with no link that leads out, so the program cannot change the user's files."""
    for name, entry in contents(case):
        if name in skipped or any(str(parent) in skipped for parent in Path(name).parents):
            continue
        if _link_within(entry, case):
            target = folder / Path(entry).resolve().relative_to(case.resolve())
            (folder / name).symlink_to(os.path.relpath(target, (folder / name).parent))
        elif entry.is_dir():
            (folder / name).mkdir()
        else:
            _copy_file(Path(entry), folder / name)


def _copy_file(source: Path, copy: Path) -> None:
    try:
        with source.open("rb") as old, copy.open("wb") as new:
            fcntl.ioctl(new, _FICLONE, old.fileno())
    except OSError:  # This file system cannot share blocks.
        shutil.copyfile(source, copy)
    status = source.stat()
    copy.chmod(status.st_mode & 0o777 | 0o600)
    os.utime(copy, ns=(status.st_atime_ns, status.st_mtime_ns))  # `make` compares these times.
