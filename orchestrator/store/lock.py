"""One controller a folder, without file locks, which network file systems do not honour.

The owner is whoever made the highest-numbered `owner.N`. A successor to a dead owner makes the
next number with O_EXCL, so only one of two can win.
"""

import json
import os
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from orchestrator.errors import InputError
from orchestrator.pools.schedulers import current_job
from orchestrator.simulation.processes import is_alive

HEARTBEAT = 3.0  # seconds
# After these seconds without a beat, an owner on another host or in a container counts as dead.
SILENCE = 30.0
_CLOCK_SKEW = 300.0  # seconds; a last beat older than this is not worth waiting on
_SAME_START = 2.0  # seconds within which two readings of a process's start agree


def _claims(folder: Path) -> list[int]:
    suffixes = (path.suffix[1:] for path in folder.glob("owner.*"))
    return sorted(int(suffix) for suffix in suffixes if suffix.isdigit())


def _age(process: psutil.Process) -> float:
    """When it started, counted from boot, so that setting the clock does not change it."""
    return float(process.create_time() - psutil.boot_time())


def _pid_namespace() -> str | None:
    with suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return None


def _is_nearby(holder: dict[str, Any]) -> bool:
    """Whether its process and inode numbers mean the same here. A container has its own."""
    ours = _pid_namespace()
    return bool(holder["host"] == socket.gethostname() and holder.get("pids", ours) == ours)


def owner(folder: Path, patient: bool = False) -> dict[str, Any] | None:
    """The live controller of `folder`, if any. `patient` waits to see a far one's heartbeat."""
    claims = _claims(folder)
    return _holder(folder / f"owner.{claims[-1]}", patient) if claims else None


def _holder(path: Path, patient: bool) -> dict[str, Any] | None:
    try:
        if not path.read_text():  # just made, or its maker died at once
            time.sleep(1)
        holder: dict[str, Any] = json.loads(path.read_text())
        if _is_nearby(holder):
            if holder["inode"] != path.parent.stat().st_ino:  # this folder is a copy
                return None
            process = psutil.Process(holder["pid"])
            same = is_alive(process) and abs(_age(process) - holder["age"]) < _SAME_START
            return holder if same else None
        # Some file systems give each host its own inode numbers. A copy's file has no heartbeat.
        beat = _last_beat(path)
        if not patient or time.time() - beat > _CLOCK_SKEW:
            return holder if time.time() - beat < SILENCE else None
        deadline = time.monotonic() + SILENCE
        while time.monotonic() < deadline:
            time.sleep(HEARTBEAT / 10)
            if _last_beat(path) != beat:
                return holder
    except (FileNotFoundError, ValueError, psutil.NoSuchProcess):
        pass
    return None


def _last_beat(path: Path) -> float:
    with path.open() as file:  # opening makes NFS ask the server
        return os.fstat(file.fileno()).st_mtime


class Lock:
    def __init__(self, folder: Path) -> None:
        claims = _claims(folder)
        self._path = folder / f"owner.{max(claims, default=0) + 1}"
        dead = self._rivals()
        holder = owner(folder, patient=True)
        if holder is not None or not self._claim(dead):
            who = "another controller"
            if holder:
                job = f", job {holder['job']}" if holder["job"] else ""
                who = f"{who} (process {holder['pid']} on {holder['host']}{job})"
            raise InputError(
                f"{folder} is already in use by {who}. Wait for it or end it; "
                "'orchestrate status' shows how far it is."
            )
        for path in dead:
            path.unlink(missing_ok=True)
        self._released = threading.Event()
        self._beaten = time.monotonic()
        self._lost = False
        threading.Thread(target=self._beat, daemon=True).start()

    def _rivals(self) -> dict[Path, str]:
        found = {}
        for path in set(self._path.parent.glob("owner.*")) - {self._path}:
            with suppress(FileNotFoundError):
                found[path] = path.read_text()
        return found

    def _claim(self, dead: dict[Path, str]) -> bool:
        holder = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "pids": _pid_namespace(),
            "age": _age(psutil.Process()),
            "job": current_job(),
            "inode": self._path.parent.stat().st_ino,
        }
        try:
            with self._path.open("x") as file:
                file.write(json.dumps(holder))
        except FileExistsError:
            return False
        except OSError:
            self._path.unlink(missing_ok=True)
            raise
        # Numbers start again after a release, so a newcomer may have taken a lower one meanwhile.
        if not self._rivals().items() <= dead.items():
            self._path.unlink()
            return False
        return True

    def _beat(self) -> None:
        while not self._released.wait(HEARTBEAT):
            self._touch()

    def _touch(self) -> None:
        try:
            os.utime(self._path)
            self._beaten = time.monotonic()
        except OSError as error:
            self._lost |= isinstance(error, FileNotFoundError)

    @property
    def lost(self) -> bool:
        """Whether a successor took over, as it may while this process is suspended."""
        if time.monotonic() - self._beaten > 2 * HEARTBEAT:
            self._touch()
        return self._lost

    def release(self) -> None:
        self._released.set()
        if not self.lost:
            with suppress(OSError):
                self._path.unlink()
