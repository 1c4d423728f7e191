"""Keeps what a simulation prints, up to a limit."""

from collections import deque
from collections.abc import Callable, Mapping
from pathlib import Path

STDOUT, STDERR = "stdout.log", "stderr.log"
KEPT_BYTES = 8 * 2**20  # of the start of a stream, and as much of its end


class Log:
    """A file that appears with its first byte and loses the middle of a flood."""

    def __init__(self, path: Callable[[], Path]) -> None:
        self._path = path
        self._written = self._held = self._dropped = 0
        self._end: deque[bytes] = deque()
        self.tail = b""

    def write(self, data: bytes) -> None:
        self.tail = (self.tail + data[-3000:])[-3000:]
        if self._written < KEPT_BYTES:
            self._append(data)
            return
        if self._end and len(self._end[-1]) < 4096:  # few objects, however small the writes
            self._end[-1] += data
        else:
            self._end.append(data)
        self._held += len(data)
        while self._held > KEPT_BYTES:
            size = len(self._end.popleft())
            self._held -= size
            self._dropped += size

    def close(self) -> None:
        if self._end:
            gap = f"\n[{self._dropped:,} bytes left out]\n".encode() if self._dropped else b""
            self._append(b"".join([gap, *self._end]))

    def _append(self, data: bytes) -> None:
        with self._path().open("ab") as file:
            self._written += file.write(data)


def failure_report(cause: str, logs: Mapping[str, Log], quote: bool) -> str:
    """The cause on one line, with `quote` followed by the last line printed; then the log's end."""
    said = (logs[STDERR].tail or logs[STDOUT].tail).decode(errors="replace")
    last = said.strip().rpartition("\n")[2][:200] if quote else ""
    return f"{cause}{': ' if last else ''}{last}\n{said}"
