"""The folder of a run that can be cut off and go on later, as `simulation.restart` asks."""

import os
import re
import socket
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from orchestrator import clock
from orchestrator.errors import Failure
from orchestrator.simulation.attempts import Attempt
from orchestrator.simulation.logs import STDERR, STDOUT
from orchestrator.simulation.messages import Pieces, Restart
from orchestrator.simulation.placeholders import written

_IN_USE = ".in-use-"  # An attempt that uses the folder keeps touching a file whose name begins so.
_LAID_OUT = ".laid-out"  # This file's time is when the first command that can save was started.
_OURS = (STDOUT, STDERR, "error.txt", _LAID_OUT)
_COMMON_WORD = re.compile(
    r"(.*/)?(python[\d.]*|sh|bash|mpirun|mpiexec|srun)|-.*|\d+|\{\{run.mpi\}\}"
)
_SILENCE = 30.0  # seconds without a beat, after which an attempt on another host counts as dead
_CHECK_EVERY = 0.2  # seconds


class RunFolder:
    """One attempt's lock on the folder, so that no two ever write the same checkpoint."""

    def __init__(self, folder: Path, mark: str) -> None:
        self._folder, self._file = folder, folder / f"{_IN_USE}{mark}"
        self._taken: int | None = None  # when it was locked, by the file system's own clock
        self._has_saved = False

    def wait_until_free(self, wait: Callable[[float], object]) -> None:
        """Wait for an earlier attempt that is still saving, as when its controller was killed."""
        for file in self._folder.glob(f"{_IN_USE}*"):
            beat, changed = None, clock.now()
            with suppress(FileNotFoundError):
                while clock.now() - changed < _SILENCE and (latest := _last_beat(file)):
                    if latest != beat:
                        beat, changed = latest, clock.now()
                    wait(_CHECK_EVERY)
                file.unlink()

    def holds_work(self) -> bool:
        """Say whether any attempt has written anything but its logs in the folder."""
        try:
            return self._has_changed_since((self._folder / _LAID_OUT).stat().st_mtime_ns)
        except FileNotFoundError:
            return False

    def take(self) -> None:
        """Lock the folder as the solver starts. What changes from then on is the run's work."""
        if self._taken is None:
            with suppress(FileExistsError):
                (self._folder / _LAID_OUT).touch(exist_ok=False)
            self._file.write_text(f"{socket.gethostname()} {os.getpid()}")
            self._taken = self._file.stat().st_mtime_ns

    def beat(self) -> None:
        """Renew the lock. Raise `FileNotFoundError` if a later attempt has taken it over."""
        try:
            os.utime(self._file)
        except FileNotFoundError:
            if any(self._folder.glob(f"{_IN_USE}*")):
                raise
            self._file.touch()  # The solver has removed it.

    def has_saved(self) -> bool:
        """Say whether this attempt has written anything but its logs in the folder."""
        if self._taken is not None and not self._has_saved:
            self._has_saved = self._has_changed_since(self._taken)
        return self._has_saved

    def _has_changed_since(self, time: int) -> bool:
        for parent, _, names in os.walk(self._folder):
            for name in names:
                if name not in _OURS and not name.startswith(_IN_USE):
                    with suppress(OSError):
                        if os.lstat(os.path.join(parent, name)).st_mtime_ns > time:
                            return True
        return False

    def release(self) -> None:
        with suppress(OSError):
            self._file.unlink()


def first_step_that_saves(steps: Sequence[Sequence[Pieces]], restart: Restart) -> int:
    """Return the position of the step that the restart command continues.

    A run that is cut off before it must begin again: a solver may well start from a folder that is
    half prepared, and give a wrong result.
    """
    distinctive = {word for word in restart.steps[0] if not _COMMON_WORD.fullmatch(written(word))}
    shared_words = [len(distinctive.intersection(step)) for step in steps]
    if shared_words.count(most := max(shared_words)) == 1:
        return shared_words.index(most)
    return max(0, len(steps) - len(restart.steps))


@contextmanager
def expecting_new_outputs(attempt: Attempt, sources: Collection[str]) -> Iterator[None]:
    """Fail a restart that writes no output, since the values in the folder are unfinished.

    `sources` are the files in its folder that outputs are read from, if it names any.
    """
    sources = sources or [STDOUT]

    def stamps() -> list[tuple[int, int]] | None:
        with suppress(OSError):
            found = [(attempt.folder / name).stat() for name in sources]
            return [(status.st_size, status.st_mtime_ns) for status in found]
        return None

    before = stamps() if attempt.checkpoint else None
    yield
    if before and stamps() == before:
        raise Failure(
            f"The restart exited with 0, but wrote nothing to {', '.join(sorted(sources))}"
        )


def _last_beat(file: Path) -> int | None:
    """Return when a lock was last renewed, or None if its process on this host is gone."""
    with file.open() as stream:  # Opening makes NFS ask the server.
        host, _, pid = stream.read().partition(" ")
        if host == socket.gethostname() and pid.isdigit() and not psutil.pid_exists(int(pid)):
            return None
        return os.fstat(stream.fileno()).st_mtime_ns
