"""Notices faults of the file system, which interrupt a run and never fail it."""

import errno
import os
from contextlib import suppress
from pathlib import Path

_FULL = (errno.ENOSPC, errno.EDQUOT)
_BROKEN = (errno.EIO, errno.ESTALE, errno.EROFS, errno.ENOTCONN, errno.ETIMEDOUT)
# The system's messages for these errors have no other meaning in a solver's log.
_QUOTED = [os.strerror(number) for number in (*_FULL, errno.ESTALE)]
_FULL_BYTES, _FULL_SHARE = 2**20, 1 / 16  # A disk with less free than both of these is full.
_PROBE_BYTES = 4096


class DiskFault(Exception):
    """The message is the cause. `full` says that the campaign's own disk or quota is full."""

    def __init__(self, cause: str, full: bool = False) -> None:
        super().__init__(cause)
        self.full = full

    @classmethod
    def of(cls, error: OSError) -> "DiskFault":
        return cls(error.strerror or str(error), error.errno in _FULL)


def is_fault(error: OSError) -> bool:
    return error.errno in (*_FULL, *_BROKEN)


def needs_room(error: OSError) -> bool:
    """Say whether the controller's files lack room, or have met a limit on a file's size."""
    return error.errno in (*_FULL, errno.EFBIG)


def quoted_fault(text: str) -> str | None:
    """Return the system's message for a disk fault, if a solver has printed one.

    It is the only trace of the fault where the solver has removed what it could not finish.
    """
    return next((words for words in _QUOTED if words in text), None)


def check_space(folder: Path) -> None:
    """Raise `DiskFault` if the disk is full. This is cheap, and does not see quotas."""
    try:
        disk = os.statvfs(folder)
    except OSError:
        return
    free, size = disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize
    if free < min(_FULL_BYTES, _FULL_SHARE * size):
        raise DiskFault(os.strerror(errno.ENOSPC), full=True)


def check_writing(folder: Path) -> None:
    """Raise `DiskFault` unless an attempt's folder is still there, with room to write beside it."""
    probe = folder.with_name(f".{folder.name}.probe")
    try:
        folder.stat()
        probe.write_bytes(os.urandom(_PROBE_BYTES))  # Some file systems would compress zeros away.
    except FileNotFoundError:
        raise DiskFault("the run's folder was removed or moved") from None
    except OSError as error:
        raise DiskFault.of(error) from None
    finally:
        with suppress(OSError):
            probe.unlink()
    check_space(folder)
