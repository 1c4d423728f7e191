"""Starts a supervisor's child, keeps what it prints, and ends its whole tree of processes."""

import os
import selectors
import signal
import subprocess
import sys
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from orchestrator import clock
from orchestrator.errors import Failure
from orchestrator.simulation import processes
from orchestrator.simulation.logs import STDERR, STDOUT, Log, failure_report
from orchestrator.simulation.messages import Interrupted

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
# A scheduler signals a job's processes one by one. So after a child's end, wait these seconds for
# our own signal: long if the child seems to have got one, and briefly after another failure.
_SIGNAL_LIKELY, _SIGNAL_UNLIKELY = 0.5, 0.02
# What a command leaves running gets these seconds to end, as a `tee` does once it has written.
_ORPHAN_SECONDS = 1.0
_DRAIN_READS = 32  # a bound, since a leftover thread may print for ever


class Child:
    """One child at a time. A wait raises `Interrupted` at a signal, or once the owner has left."""

    def __init__(self, owner: Connection) -> None:
        self.process: subprocess.Popen[bytes] | None = None
        self.function: Connection | None = None  # the link to the child, if that holds a function
        self.signalled: int | None = None  # the first signal to stop that the supervisor got
        self.owner_has_left = False
        self.logs: dict[str, Log] = {}
        self._selector = selectors.DefaultSelector()
        self._selector.register(owner, selectors.EVENT_READ, "owner")
        wake, waker = os.pipe()
        os.set_blocking(waker, False)
        signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
        self._selector.register(wake, selectors.EVENT_READ, "signal")
        for number in (*STOP_SIGNALS, signal.SIGCHLD):
            signal.signal(number, self._note)
        # Slurm stops the run with this signal, seconds before it suspends the rest of the job.
        signal.signal(signal.SIGTSTP, lambda *_: os.kill(os.getpid(), signal.SIGSTOP))
        processes.adopt_orphans()

    def _note(self, number: int, _: Any) -> None:
        if number in STOP_SIGNALS:
            self.signalled = self.signalled or number

    @property
    def is_running(self) -> bool:
        return self.process is not None and self.process.poll() is None

    def start(
        self,
        command: list[str],
        folder: Path,
        variables: Mapping[str, str],
        cpus: Collection[int] | None,
        stdin: int = subprocess.DEVNULL,
        descriptors: Collection[int] = (),
    ) -> None:
        self.end()
        self.process = subprocess.Popen(
            command,
            cwd=folder,
            env={**variables, "PWD": str(folder)},
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=descriptors,
            process_group=0,
            preexec_fn=partial(processes.prepare_child, cpus),
        )
        for name, pipe in ((STDOUT, self.process.stdout), (STDERR, self.process.stderr)):
            assert pipe is not None
            self._selector.register(pipe, selectors.EVENT_READ, name)

    def link_to_function(self, link: Connection) -> None:
        self.function = link
        self._selector.register(link, selectors.EVENT_READ, "function")

    @contextmanager
    def watched(self, open_log: Callable[[str], Log]) -> Iterator[None]:
        """Send what the child prints to these logs, and end the child at any exception."""
        self.logs = {name: open_log(name) for name in (STDOUT, STDERR)}
        try:
            yield
        except BaseException:
            self.end()
            raise
        finally:
            for log in self.logs.values():
                log.close()

    def wait(self, check: Callable[[], float], may_save_and_exit: bool = False) -> Any:
        """Return the function's reply, or the names of the processes that a program left.

        `check` may raise, and gives the seconds until it must be called again. A program that
        `may_save_and_exit` with 0 at a signal has not finished if that signal came.
        """
        assert self.process is not None
        while (code := self.process.poll()) is None:
            if "function" in self.listen(check()):
                assert self.function is not None
                try:
                    reply = self.function.recv()
                except (EOFError, ConnectionError):
                    self._selector.unregister(self.function)
                    continue
                self._drain()
                return reply
        succeeded = code == 0 and self.function is None
        left_running = self._wait_for_orphans() if succeeded else []
        if may_save_and_exit or -code in STOP_SIGNALS or code - 128 in STOP_SIGNALS:
            self._wait_for_own_signal(_SIGNAL_LIKELY, stop_with_owner=not succeeded)
        elif not succeeded:
            self._wait_for_own_signal(_SIGNAL_UNLIKELY, stop_with_owner=True)
        self.end()
        self.listen(0, stop_with_owner=False)
        if not succeeded:
            raise Failure(failure_report(processes.exit_cause(code), self.logs, quote=code > 0))
        return left_running

    def _wait_for_own_signal(self, seconds: float, stop_with_owner: bool) -> None:
        if self.function:  # It is dead, and its link would only keep waking us.
            with suppress(KeyError):
                self._selector.unregister(self.function)
        until = clock.now() + seconds
        while (left := until - clock.now()) > 0:
            self.listen(left, stop_with_owner)

    def _wait_for_orphans(self) -> list[str]:
        """Wait briefly for what the child left running, and return the names of any that stay."""
        until = clock.now() + _ORPHAN_SECONDS
        while _reap():
            if (left := until - clock.now()) <= 0:
                return processes.names_of_children()
            self.listen(left, stop_with_owner=False)
        return []

    def has_ended_within(self, seconds: float) -> bool:
        """Wait for the child and all its descendants, whatever signal comes."""
        until = clock.now() + seconds
        while self.is_running or _reap():
            if (left := until - clock.now()) <= 0:
                return False
            self._select(left)
        return True

    def listen(self, seconds: float, stop_with_owner: bool = True) -> list[str]:
        """Wait for output, a reply, a signal or the owner's end, and return which came."""
        must_stop = self.signalled or (stop_with_owner and self.owner_has_left)
        sources = self._select(0 if must_stop else seconds)
        if self.signalled:
            raise Interrupted
        if stop_with_owner and self.owner_has_left and "function" not in sources:
            raise Interrupted
        return sources

    def _select(self, seconds: float) -> list[str]:
        sources = []
        for key, _ in self._selector.select(seconds):
            sources.append(key.data)
            if key.data == "signal":
                os.read(key.fd, 4096)
            elif key.data == "owner":  # It sends nothing during a batch, so the link has closed.
                self.owner_has_left = True
                self._selector.unregister(key.fileobj)
            elif key.data in (STDOUT, STDERR):
                self._copy(key)
        return sources

    def _copy(self, key: selectors.SelectorKey) -> None:
        if not (data := os.read(key.fd, 2**16)):
            self._selector.unregister(key.fileobj)
        elif key.data in self.logs and not self.logs[key.data].closed:
            self.logs[key.data].write(data)

    def _drain(self) -> None:
        """Copy what is left in the pipes to the logs."""
        for _ in range(_DRAIN_READS):
            ready = [key for key, _ in self._selector.select(0) if key.data in (STDOUT, STDERR)]
            if not ready:
                return
            for key in ready:
                self._copy(key)

    def end(self) -> None:
        process, self.process = self.process, None
        if process is None:
            return
        if process.poll() is None or _reap() or sys.platform != "linux":
            processes.end_descendants()
            with suppress(OSError):
                os.killpg(process.pid, signal.SIGKILL)
            process.poll()
            _reap()
        try:
            self._drain()
        finally:
            for stream in (process.stdout, process.stderr, self.function):
                if stream is not None:
                    with suppress(KeyError):
                        self._selector.unregister(stream)
                    stream.close()
            self.function = None


def _reap() -> bool:
    """Collect adopted children that have ended, and say whether any is left."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True
