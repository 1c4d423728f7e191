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


def _line(body: bytes) -> bytes:
    return b'{"crc":"%08x","record":%s}\n' % (zlib.crc32(body), body)


def record_in(line: bytes) -> Any:
    """None if the line is damaged."""
    line = line.rstrip(b"\r\n")
    body = line[_PREFIX_BYTES:-1]
    return json.loads(body) if _line(body)[:-1] == line else None


def _may_be_torn(line: bytes) -> bool:
    """Whether a crash can have left this of a record. A file system may fill the rest with NUL."""
    return b'{"crc":"'.startswith(line.rstrip(b"\0")[:8])


class Journal:
    """Read it to the end before the first `append`, which cuts off a torn last line."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / NAME
        self._whole = 0  # bytes of whole records
        self._descriptor: int | None = None
        self._synced = time.monotonic()
        self._dirty = self._failed_write = False

    def read(self) -> Iterator[dict[str, Any]]:
        self._whole = 0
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
                self._whole += len(line)
                yield record

    def append(self, records: Iterable[dict[str, Any]]) -> None:
        """All of the records or, after an `OSError`, none."""
        encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode
        data = memoryview(b"".join(_line(encode(record).encode()) for record in records))
        if self._descriptor is None:
            self._descriptor = self._open()
        elif os.fstat(self._descriptor).st_size != self._whole:
            raise self._other_writer()
        try:
            written = 0
            while written < len(data):
                written += os.write(self._descriptor, data[written:])
        except OSError:
            self._failed_write = True
            with suppress(OSError):
                os.ftruncate(self._descriptor, self._whole)
            self.close()  # The next append cuts back again.
            raise
        self._whole += written
        self._dirty = True

    def _open(self) -> int:
        """Cut off a torn last line, but never a whole record that another controller wrote."""
        with self.path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            file.seek(self._whole)
            if size < self._whole or (b"\n" in file.read() and not self._failed_write):
                raise self._other_writer()
            file.truncate(self._whole)
            self._failed_write = False
            _sync_folder(self.path.parent)
            return os.dup(file.fileno())

    def _other_writer(self) -> InputError:
        return InputError(
            f"{self.path} was changed by another process, so this one stops and writes no more. "
            "Make sure that only one controller uses the folder, and run the same command."
        )

    def sync(self, force: bool = False) -> bool:
        """Flush to disk at most once a second, and say whether all is there."""
        due = force or time.monotonic() - self._synced >= _SYNC_EVERY
        if self._dirty and due and self._descriptor is not None:
            os.fsync(self._descriptor)
            self._synced, self._dirty = time.monotonic(), False
        return not self._dirty

    def close(self) -> None:
        if self._descriptor is not None:
            with suppress(OSError):
                self.sync(force=True)
            os.close(self._descriptor)
            self._descriptor = None


def _sync_folder(folder: Path) -> None:
    with suppress(OSError):  # not every file system can
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
