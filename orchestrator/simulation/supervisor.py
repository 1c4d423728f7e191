"""The small process behind each slot: it runs the simulation as a child and cleans up after it.

It leads a session and adopts orphans, so it finds all that a simulation starts. When its owner
dies the link closes, and it ends them.
"""

import os
import pickle
import selectors
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from orchestrator.simulation import mpi, processes
from orchestrator.simulation.attempts import Attempt, run_batch
from orchestrator.simulation.environment import RunEnvironment
from orchestrator.simulation.function import Answer
from orchestrator.simulation.logs import STDERR, STDOUT, Log, failure_report
from orchestrator.simulation.messages import (
    AttemptResult,
    Batch,
    Failure,
    Function,
    Interrupted,
    Program,
    Simulation,
)
from orchestrator.simulation.program import execute
from orchestrator.simulation.share import Request, Share

_IDLE_SECONDS = 120  # then it leaves, in case its controller died and its worker did not
_IMPORT_SECONDS = 300  # that importing a function may take beyond its timeout
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2)
# The time spent is saved after 0.5 s, and again whenever it has grown by a tenth and 0.5 s more.
_SAVE_AFTER, _SAVE_GROWTH = 0.5, 1.1
# A scheduler signals a job's processes one by one. So after a child's failure, wait these seconds
# for our own signal: long if the child seems to have got one, and briefly otherwise.
_SIGNAL_LIKELY, _SIGNAL_UNLIKELY = 0.5, 0.02
# Seconds for what a command leaves running to end by itself, as a `tee` does once it has written.
_LINGER = 1.0
_READING_PATIENCE = 4  # seconds for outputs to be read once the run is no longer wanted
_DRAIN_READS = 32  # a bound, since a leftover thread may print for ever


def main(descriptor: int) -> None:
    """Take the simulation, then answer each batch with results; `None` asks for a trial import."""
    link = Connection(descriptor)
    with suppress(EOFError, ConnectionError, Interrupted):
        supervisor = Supervisor(link, *link.recv())
        try:
            while link.poll(_IDLE_SECONDS) and not supervisor.signalled:
                batch = link.recv()
                link.send(supervisor.probe() if batch is None else supervisor.run(batch))
        finally:
            supervisor.end_child()
            supervisor.environment.close()


class Supervisor:
    def __init__(
        self,
        link: Connection,
        simulation: Simulation,
        names: Sequence[str],
        root: Path,
        request: Request,
        share: Share,
    ) -> None:
        self.link, self.simulation, self.names, self.root = link, simulation, names, root
        self.environment = RunEnvironment(request, share, root)
        self.mpi_uses: dict[tuple[str, ...], mpi.MpiUse] = {}
        self.child: subprocess.Popen[bytes] | None = None
        self.host: Connection | None = None  # to the child, if that holds a function
        self.logs: dict[str, Log] = {}
        self.signalled = self.dismissed = False
        self.selector = selectors.DefaultSelector()
        self.selector.register(link, selectors.EVENT_READ, "owner")
        wake, waker = os.pipe()
        os.set_blocking(waker, False)
        signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
        self.selector.register(wake, selectors.EVENT_READ, "signal")
        for number in (*_STOP_SIGNALS, signal.SIGCHLD):
            signal.signal(number, self._note)
        processes.adopt_orphans()

    def _note(self, number: int, _: Any) -> None:
        self.signalled |= number in _STOP_SIGNALS

    def run(self, batch: Batch) -> list[AttemptResult]:
        return run_batch(self.simulation, self.root, batch, self._simulate)

    def probe(self) -> str | None:
        """Why the function cannot be used, if so."""
        assert isinstance(self.simulation.model, Function)
        try:
            self._load(self.simulation.model, None)
        except Failure as failure:
            return str(failure)
        return None

    def _simulate(self, attempt: Attempt) -> list[Answer]:
        model = self.simulation.model
        if self.signalled or self.dismissed:
            raise Interrupted
        if isinstance(model, Program):
            run_command = partial(self._run_command, attempt)
            with self._watching_the_owner():
                return [execute(model, attempt, run_command, self.environment.launcher)]
        assert isinstance(model, Function)
        if self.child is None or self.child.poll() is not None:
            self._load(model, attempt)
            attempt.started = time.monotonic()  # importing is no part of a run's time
        return list(self._ask_host(attempt.runs, attempt, self.simulation.timeout))

    @contextmanager
    def _watching_the_owner(self) -> Iterator[None]:
        """Leave soon after the owner, even from code that never listens, such as a slow regex."""
        unwanted_seconds = 0

        def look(*_: Any) -> None:
            nonlocal unwanted_seconds
            if self.child is None and (self.signalled or self.link.poll()):
                unwanted_seconds += 1
                if unwanted_seconds >= _READING_PATIENCE:
                    raise Interrupted

        signal.signal(signal.SIGALRM, look)
        signal.siginterrupt(signal.SIGALRM, False)
        signal.setitimer(signal.ITIMER_REAL, 1, 1)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _load(self, function: Function, attempt: Attempt | None) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            command = processes.python_command("orchestrator.simulation.host", str(theirs.fileno()))
            self._start(command, self.simulation.home, [theirs.fileno()], mpi.MpiUse())
        # The two take turns for each run, which is quickest where they need not wake another core.
        if cpus := self.environment.cpus(mpi.MpiUse()):
            os.sched_setaffinity(0, cpus)
        self.host = Connection(ours.detach())
        self.selector.register(self.host, selectors.EVENT_READ, "host")
        try:
            timeout = self.simulation.timeout
            self._ask_host((function, self.names), attempt, timeout and timeout + _IMPORT_SECONDS)
        except Failure:
            self.end_child()
            raise

    def _ask_host(self, message: Any, attempt: Attempt | None, timeout: float | None) -> Any:
        assert self.host is not None
        with suppress(ConnectionError):  # a dead host is noticed below
            self.host.send_bytes(pickle.dumps(message))  # `send` sets up a new pickler each time
        reply = self._watch(attempt, timeout, since=time.monotonic())
        if isinstance(reply, Failure):
            raise reply
        return reply

    def _run_command(
        self, attempt: Attempt, command: list[str], stdin: Path | None = None
    ) -> list[str]:
        """One step of a program, and the names of the processes that it left running.

        All of an attempt's steps share its timeout.
        """
        # Once for each step, since it asks the file system about every word of a script.
        if (step := mpi.outline(command)) not in self.mpi_uses:
            folders = [attempt.folder, self.simulation.home]
            self.mpi_uses[step] = mpi.inspect(command, folders, self.environment.path)
        with open(stdin or os.devnull, "rb") as source:
            self._start(command, attempt.folder, [], self.mpi_uses[step], source.fileno())
        return list(self._watch(attempt, self.simulation.timeout, since=attempt.started))

    def _start(
        self,
        command: list[str],
        folder: Path,
        descriptors: list[int],
        use: mpi.MpiUse,
        stdin: int = subprocess.DEVNULL,
    ) -> None:
        self.end_child()
        self.child = subprocess.Popen(
            command,
            cwd=folder,
            env=self.environment.variables(use) | {"PWD": str(folder)},
            stdin=stdin,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            pass_fds=descriptors,
            process_group=0,
            preexec_fn=partial(processes.prepare_child, self.environment.cpus(use)),
        )
        for name, pipe in ((STDOUT, self.child.stdout), (STDERR, self.child.stderr)):
            assert pipe is not None
            self.selector.register(pipe, selectors.EVENT_READ, name)

    def _watch(self, attempt: Attempt | None, timeout: float | None, since: float) -> Any:
        """Wait for the host's reply or the program's success, keeping what it prints."""
        self.logs = {
            name: attempt.open_log(name) if attempt else Log(lambda: Path(os.devnull))
            for name in (STDOUT, STDERR)
        }
        try:
            return self._wait(attempt, timeout, since)
        except BaseException:
            self.end_child()
            raise
        finally:
            while self.logs:
                self.logs.popitem()[1].close()

    def _wait(self, attempt: Attempt | None, timeout: float | None, started: float) -> Any:
        assert self.child is not None
        limit = timeout or float("inf")
        next_save = _SAVE_AFTER
        while (code := self.child.poll()) is None:
            elapsed = time.monotonic() - started
            if elapsed >= limit:
                raise Failure(f"Timed out: still running at the timeout of {timeout:g} s")
            if elapsed >= next_save:
                next_save = _SAVE_AFTER + _SAVE_GROWTH * elapsed
                if attempt:
                    attempt.save_elapsed_time()
            if "host" in self._listen(min(limit, next_save) - elapsed):
                assert self.host is not None
                try:
                    reply = self.host.recv()
                except (EOFError, ConnectionError):
                    self.selector.unregister(self.host)
                    continue
                self._drain()
                return reply
        return self._exited(code)

    def _exited(self, code: int) -> list[str]:
        succeeded = code == 0 and self.host is None
        left_running = self._wait_for_orphans() if succeeded else []
        self.end_child()
        stopped = -code in _STOP_SIGNALS or code - 128 in _STOP_SIGNALS
        until = time.monotonic() + (
            0 if succeeded else _SIGNAL_LIKELY if stopped else _SIGNAL_UNLIKELY
        )
        self._listen(0, heed_owner=False)
        while (left := until - time.monotonic()) > 0:
            self._listen(left)
        if not succeeded:
            raise Failure(failure_report(processes.exit_cause(code), self.logs, quote=code > 0))
        return left_running

    def _wait_for_orphans(self) -> list[str]:
        """The names of those that do not end soon."""
        until = time.monotonic() + _LINGER
        while _reap():
            if (left := until - time.monotonic()) <= 0:
                return processes.names_of_children()
            self._listen(left, heed_owner=False)
        return []

    def _listen(self, seconds: float, heed_owner: bool = True) -> list[str]:
        """Wait for something to happen, and give the sources that spoke."""
        sources = []
        for key, _ in self.selector.select(seconds):
            sources.append(key.data)
            if key.data == "signal":
                os.read(key.fd, 4096)
            elif key.data in (STDOUT, STDERR):
                self._copy(key)
        self.dismissed |= "owner" in sources  # during a batch it speaks only by closing the link
        if self.signalled or (heed_owner and self.dismissed and "host" not in sources):
            raise Interrupted
        return sources

    def _copy(self, key: selectors.SelectorKey) -> None:
        if not (data := os.read(key.fd, 2**16)):
            self.selector.unregister(key.fileobj)
        elif key.data in self.logs:
            self.logs[key.data].write(data)

    def _drain(self) -> None:
        """Take what the pipes hold."""
        for _ in range(_DRAIN_READS):
            ready = [key for key, _ in self.selector.select(0) if key.data in (STDOUT, STDERR)]
            if not ready:
                return
            for key in ready:
                self._copy(key)

    def end_child(self) -> None:
        child, self.child = self.child, None
        if child is None:
            return
        if child.poll() is None or _reap() or sys.platform != "linux":
            processes.end_descendants()
            with suppress(OSError):
                os.killpg(child.pid, signal.SIGKILL)
            child.poll()
            _reap()
        try:
            self._drain()
        finally:
            for stream in (child.stdout, child.stderr, self.host):
                if stream is not None:
                    with suppress(KeyError):
                        self.selector.unregister(stream)
                    stream.close()
            self.host = None


def _reap() -> bool:
    """Collect adopted children that have ended, and say whether any is left."""
    try:
        while os.waitpid(-1, os.WNOHANG)[0]:
            pass
    except ChildProcessError:
        return False
    return True
