"""An append-only file of checksummed JSON lines. docs/storage.md has the format."""

import json
import os
import shlex
import time
import zlib
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError

NAME = "journal.jsonl"
_SYNC_EVERY = 1.0  # seconds
_PREFIX_BYTES = len(b'{"crc":"00000000","record":')


class DamagedJournal(InputError):
    def __init__(self, path: Path, line: int, cause: BaseException | None = None) -> None:
        why = f", as this record does not fit those before it ({cause!r:.100})" if cause else ""
        super().__init__(
            f"{path}, line {line}: the journal is damaged{why}; nothing was changed. Restore it "
            f"from a copy, or keep its runs: orchestrate repair {shlex.quote(str(path.parent))}"
        )


def _checksummed(body: bytes) -> bytes:
    return b'{"crc":"%08x","record":%s}\n' % (zlib.crc32(body), body)


def record_in(line: bytes) -> Any:
    """The record in a line of the journal, or None if its checksum does not match."""
    line = line.rstrip(b"\r\n")
    body = line[_PREFIX_BYTES:-1]
    return json.loads(body) if _checksummed(body)[:-1] == line else None


def _may_be_torn(line: bytes) -> bool:
    """Whether this may be a record that a crash cut short, perhaps filled up with NUL."""
    return b'{"crc":"'.startswith(line.rstrip(b"\0")[:8])


class Journal:
    """Reads and appends records.

    Read it to the end before the first `append`, which cuts off a line that a crash left
    unfinished.
    """

    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self._valid_bytes = 0  # the length of the whole records, without a torn last line
        self._descriptor: int | None = None
        self._synced = time.monotonic()
        self._has_unsynced = self._failed_write = False

    def read(self) -> Iterator[dict[str, Any]]:
        self._valid_bytes = 0
        with suppress(FileNotFoundError), self.path.open("rb") as file:
            for number, line in enumerate(file, 1):
                if not line.endswith(b"\n") and (number > 1 or _may_be_torn(line)):
                    return
                if number == 1 and not _may_be_torn(line):
                    raise InputError(
                        f"{self.path}, line 1: the journal is damaged, or the file is not one; "
                        "nothing was changed. Restore it, or choose another folder with --out."
                    )
                if (record := record_in(line)) is None:
                    raise DamagedJournal(self.path, number)
                self._valid_bytes += len(line)
                yield record

    def append(self, records: Iterable[dict[str, Any]]) -> None:
        """Write all of the records or, if an `OSError` is raised, none of them."""
        encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
        data = memoryview(b"".join(_checksummed(encode(record).encode()) for record in records))
        if self._descriptor is None:
            self._descriptor = self._open()
        elif os.fstat(self._descriptor).st_size != self._valid_bytes:
            raise self._other_writer()
        try:
            written = 0
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            self._failed_write = True
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._valid_bytes)
            self.close()  # The next append cuts back again.
            raise
        self._valid_bytes += written
        self._has_unsynced = True

    def _open(self) -> int:
        """Open the file to append. A torn last line is cut off, but never a whole record."""
        with self.path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(self._valid_bytes)
            if size < self._valid_bytes or (b"\n" in file.read() and not self._failed_write):
                raise self._other_writer()
            file.truncate(self._valid_bytes)
            self._failed_write = False
            _sync_folder(self.path.parent)
            return os.dup(file.fileno())

    def _other_writer(self) -> InputError:
        return InputError(
            f"{self.path} was changed by another process, so this one stops and writes no more. "
            "Make sure that only one controller uses the folder, and run the same command."
        )

    def sync(self, force: bool = False) -> bool:
        """Flush to disk if forced or if a second has passed. Returns whether all is on disk."""
        due = force or time.monotonic() - self._synced >= _SYNC_EVERY
        if self._has_unsynced and due and self._descriptor is not None:
            os.fsync(self._descriptor)
            self._synced, self._has_unsynced = time.monotonic(), False
        return not self._has_unsynced

    def close(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                self.sync(force=True)
            os.close(self._descriptor)
            self._descriptor = None


def _sync_folder(folder: Path) -> None:
    """Make sure that the journal's name survives a power cut too."""
    with suppress(OSError):  # Some file systems cannot sync a folder.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
