"""Allows one controller in a folder. It uses no file locks, as NFS may not honour them.

The owner is whoever made the highest-numbered claim, a file `owner.N`. A successor to a dead owner
makes the next number with O_EXCL, so only one of two can win. The owner touches its claim as a
heartbeat. Hosts' clocks may disagree, so an owner on another host counts as dead only after its
claim has been watched and has not changed.
"""

import json
import os
import re
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from orchestrator.errors import InputError
from orchestrator.schedulers.registry import current_job
from orchestrator.simulation.processes import is_alive

HEARTBEAT = 3.0  # seconds
# After these seconds without a beat, an owner on another host or in a container counts as dead.
SILENCE = 30.0
_SAME_START = 2.0  # seconds within which two readings of a process's start agree
_CLAIM_BYTES = 4096
_CLAIM_KEYS = {"host", "pid", "age", "job"}

Claim = dict[str, Any]


def _taken_numbers(folder: Path) -> list[int]:
    """The N of each file `owner.N`, be it a claim or a file of the user's."""
    names = (re.fullmatch(r"owner\.([1-9][0-9]*)", path.name) for path in folder.glob("owner.*"))
    return sorted(int(name[1]) for name in names if name)


def _read(path: Path) -> Claim | None:
    """The claim in a file, or None if it is gone or is no claim. Other errors are raised."""
    if not path.is_file():
        return None
    with suppress(FileNotFoundError, ValueError), path.open("rb") as file:
        claim = json.loads(file.read(_CLAIM_BYTES))
        if isinstance(claim, dict) and claim.keys() >= _CLAIM_KEYS:
            return claim
    return None


def _claims(folder: Path) -> dict[Path, Claim]:
    """The folder's claims by path, in the order of their numbers."""
    paths = [folder / f"owner.{number}" for number in _taken_numbers(folder)]
    return {path: claim for path in paths if (claim := _read(path))}


def _start_time(process: psutil.Process) -> float:
    """When the process started, counted from boot, so that setting the clock has no effect."""
    return float(process.create_time() - psutil.boot_time())


def _pid_namespace() -> str | None:
    with suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return None


def _is_on_this_host(claim: Claim) -> bool:
    """Whether the claim's process number means the same here. A container has its own numbers."""
    ours = _pid_namespace()
    return bool(claim["host"] == socket.gethostname() and claim.get("pids", ours) == ours)


def owner(folder: Path) -> Claim | None:
    """The controller that seems to be at work in `folder`, if any. This is for readers only."""
    if not (claims := _claims(folder)):
        return None
    path, claim = claims.popitem()
    with suppress(FileNotFoundError):
        if not _is_on_this_host(claim) and abs(time.time() - _last_beat(path)) < SILENCE:
            return claim
    return claim if _is_alive(path, claim, patience=1.5 * HEARTBEAT) else None


def _is_alive(path: Path, claim: Claim, patience: float) -> bool:
    """Whether the maker of a claim lives. On another host it has `patience` seconds to show it."""
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        if _is_on_this_host(claim):
            if claim.get("inode") != path.parent.stat().st_ino:  # This folder is a copy.
                return False
            process = psutil.Process(claim["pid"])
            return is_alive(process) and abs(_start_time(process) - claim["age"]) < _SAME_START
        # Some file systems give each host its own inode numbers. A copy's file has no heartbeat.
        beat, pause = _last_beat(path), HEARTBEAT / 10
        for _ in range(round(patience / pause)):  # Counted, as this process may be suspended too.
            time.sleep(pause)
            if _last_beat(path) != beat:
                return True
    return False


def _last_beat(path: Path) -> float:
    with path.open() as file:  # Opening makes NFS ask the server.
        return os.fstat(file.fileno()).st_mtime


class Lock:
    """Claims a folder for this process, or raises `InputError` if another controller has it."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / f"owner.{max(_taken_numbers(folder), default=0) + 1}"
        self._claim = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "pids": _pid_namespace(),
            "age": _start_time(psutil.Process()),
            "job": current_job(),
            "inode": folder.stat().st_ino,
            "token": secrets.token_hex(8),
        }
        earlier = _claims(folder)
        living = (c for path, c in reversed(earlier.items()) if _is_alive(path, c, SILENCE))
        if (holder := next(living, None)) or not self._make_claim(earlier):
            who = "another controller"
            if holder:
                job = f", job {holder['job']}" if holder["job"] else ""
                who = f"{who} (process {holder['pid']} on {holder['host']}{job})"
            raise InputError(
                f"{folder} is already in use by {who}. Wait for it or end it; "
                "'orchestrate status' shows how far it is."
            )
        for path in earlier:
            path.unlink(missing_ok=True)
        self._released = threading.Event()
        self._last_touched = time.monotonic()
        self._lost = False
        threading.Thread(target=self._beat, daemon=True).start()

    def _make_claim(self, dead: dict[Path, Claim]) -> bool:
        """Write our claim, and say whether it is the only one besides the `dead` ones."""
        try:
            with self._path.open("x") as file:
                file.write(json.dumps(self._claim))
        except FileExistsError:
            return False
        except OSError:
            self._path.unlink(missing_ok=True)
            raise
        # A newcomer may have taken another number meanwhile. Each looks after it has written its
        # own claim, so at least one of the two sees the other.
        expected = dead | {self._path: self._claim}
        if any(claim != expected.get(path) for path, claim in _claims(self._path.parent).items()):
            self._path.unlink()
            return False
        return True

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            self._touch()

    def _touch(self) -> None:
        """Renew our claim's time, or note that it is no longer ours."""
        with suppress(OSError):
            # Numbers are used again, so a file of the same name may be a later controller's.
            if self._lost or _read(self._path) != self._claim:
                self._lost = True
                return
            os.utime(self._path)
            self._last_touched = time.monotonic()

    @property
    def lost(self) -> bool:
        """Whether a successor took over, as it may while this process is suspended."""
        if time.monotonic() - self._last_touched > 2 * HEARTBEAT:
            self._touch()
        return self._lost

    def release(self) -> None:
        self._released.set()
        with suppress(OSError):
            if _read(self._path) == self._claim:
                self._path.unlink()
