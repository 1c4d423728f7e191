"""Keeps what a simulation prints, up to a limit, and finds the cause of a failure in it."""

import os
import re
from collections import deque
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

STDOUT, STDERR = "stdout.log", "stderr.log"
KEPT_BYTES = 8 * 2**20  # of the start of a stream, and as much of its end
WHOLE_BYTES = 4 * 2**30  # of the start of a stream that outputs are read from
_TAIL_BYTES = 2**16  # that are searched for an error
_REPORTED = 3000  # characters of a log that go with an error
# OpenFOAM, CalculiX, LAMMPS and most other solvers begin an error in this way. In standard output,
# a line that begins with "Error" is as likely to be about a residual.
_ERROR = re.compile(r"(--> )?FOAM FATAL|\W{0,4}(ERROR|FATAL)\b")
_ERROR_IN_STDERR = re.compile(rf"{_ERROR.pattern}|(Fortran runtime error|forrtl: severe)")
_RANK = re.compile(r"^\[\d+\]")
_MPI_BANNER = re.compile(r"(?ms)^([-=]){70,}\n.*?^\1{70,}$")
_MPI_ABORT = re.compile(
    r"MPI_ABORT|Primary job|mpirun (detected|noticed|has exited)|BAD TERMINATION"
)
_MPI_LINE = re.compile(r"\[\S+:\d+\] .*(help message|MCA parameter)|Abort\(\d+\) on node|srun: ")


class Log:
    """A file that is made at its first byte. Of a very long stream it keeps the start and end."""

    def __init__(self, path: Callable[[], Path], start_bytes: int = KEPT_BYTES) -> None:
        self._path, self._start_bytes = path, start_bytes
        self._written = self._held = self._dropped = 0
        self._end: deque[bytes] = deque()
        self.tail, self.closed = b"", False

    def write(self, data: bytes) -> None:
        self.tail = (self.tail + data)[-_TAIL_BYTES:]
        if self._written < self._start_bytes:
            self._append(data)
            return
        # This keeps the pieces few, however small the writes.
        if self._end and len(self._end[-1]) < 4096:
            self._end[-1] += data
        else:
            self._end.append(data)
        self._held += len(data)
        while self._held > KEPT_BYTES:
            size = len(self._end.popleft())
            self._held -= size
            self._dropped += size

    def close(self) -> None:
        self.closed = True
        if self._end:
            gap = f"\n[{self._dropped:,} bytes left out]\n".encode() if self._dropped else b""
            self._append(b"".join([gap, *self._end]))

    def _append(self, data: bytes) -> None:
        with self._path().open("ab") as file:
            self._written += file.write(data)


def failure_report(cause: str, logs: Mapping[str, Log], quote: bool) -> str:
    """Return one line with the solver's own error and the `cause`, and then its log's end.

    Without `quote`, as after a signal, the last line printed is unlikely to be the reason.
    """
    stderr, stdout = (_solver_lines(logs[name].tail) for name in (STDERR, STDOUT))
    lines = stderr or stdout
    if error := _error_line(stderr, _ERROR_IN_STDERR) or _error_line(stdout, _ERROR):
        lines = lines if _error_line(stderr, _ERROR_IN_STDERR) else stdout
        headline = f"{error} ({cause[0].lower()}{cause[1:]})"
    elif quote and lines:
        headline = f"{cause}: {lines[-1].strip():.200}"
    else:
        headline = cause
    if any("\r: " in line or "$'\\r'" in line for line in stderr):
        headline += " (a script has Windows line ends)"
    return headline + "\n" + "".join(f"{line}\n" for line in lines)[-_REPORTED:]


def solver_error(folder: Path) -> str | None:
    """Return the line of an attempt's logs in which the solver reports an error, if any."""
    for name in (STDERR, STDOUT):
        with suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL_BYTES))
            if line := _error_line(_solver_lines(file.read()), _ERROR):
                return line
    return None


def _solver_lines(tail: bytes) -> list[str]:
    """Return the log's lines without those that an MPI launcher adds when a rank fails."""
    text = _MPI_BANNER.sub(
        lambda box: "" if _MPI_ABORT.search(box[0]) else box[0], tail.decode(errors="replace")
    )
    return [line for line in text.split("\n") if line.strip() and not _MPI_LINE.match(line)]


def _error_line(lines: list[str], pattern: re.Pattern[str]) -> str | None:
    """Return the first error, since later ones tend to follow from it."""
    bare = [_RANK.sub("", line).strip() for line in lines]
    if "Traceback (most recent call last):" in bare:  # Python ends with its error
        return None
    for line, following in zip(bare, [*bare[1:], ""], strict=False):
        if pattern.match(line):
            is_heading = re.search(r"(:|FOAM FATAL.*)$", line)
            return f"{line.removeprefix('--> ')} {following if is_heading else ''}".strip()[:200]
    return None
