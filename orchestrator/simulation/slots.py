"""The slots of one process, each with a supervisor that stays between batches."""

import math
import os
import socket
import subprocess
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator import clock
from orchestrator.errors import Failure
from orchestrator.simulation import processes
from orchestrator.simulation.messages import AttemptResult, Batch, Function, Program, Simulation
from orchestrator.simulation.share import Request, Share

_POLL = 0.05  # seconds between two tests of whether a batch is still wanted
_RESULTS_SECONDS = 5.0  # for a supervisor that is asked to exit to end its run and answer
_EXIT_SECONDS = 3.0  # seconds for it to exit after that


class Setup(NamedTuple):
    """All that a slot needs to know of a campaign."""

    simulation: Simulation
    names: Sequence[str]  # of the parameters
    root: Path  # the campaign's folder
    request: Request


class SupervisorError(Exception):
    """A supervisor has met an error that is not the simulation's."""


class Slots:
    """Runs batches from any thread. Each call of `run` gets a supervisor to itself."""

    def __init__(self, setup: Setup, share: Share | None = None) -> None:
        """`share` is for the batches that name none."""
        self.setup, self._share = setup, share or Share()
        self._idle: dict[Share, list[_Supervisor]] = {}
        self.grace = grace_of(setup.simulation)
        self._lock = threading.Condition()
        self._busy = 0
        self._closed = False

    def run(
        self, batch: Batch, cancelled: Callable[[], bool], share: Share | None = None
    ) -> list[AttemptResult] | None:
        """Make the batch's runs and return their results, or None if the supervisor was lost."""
        return self._ask(batch, cancelled, share or self._share)

    def probe(self) -> str | None:
        """Try to load the function, and return the reason if that fails."""
        return self._ask(None, lambda: False, self._share)

    def _ask(self, message: Batch | None, cancelled: Callable[[], bool], share: Share) -> Any:
        with self._lock:
            if self._closed:
                return []
            idle = self._idle.setdefault(share, [])
            supervisor = idle.pop() if idle else None
            self._busy += 1
        keep = False
        try:
            if supervisor is None or not supervisor.usable():
                supervisor = _Supervisor(self.setup, share)
            answer = supervisor.ask(message, lambda: self._closed or cancelled(), self.grace)
            if isinstance(answer, SupervisorError):
                raise answer
            with self._lock:
                if keep := not self._closed and supervisor.usable():
                    idle.append(supervisor)
        finally:
            if supervisor and not keep:
                supervisor.close()
            with self._lock:
                self._busy -= 1
                self._lock.notify_all()
        return answer

    def wait_until_idle(self) -> None:
        with self._lock:
            self._lock.wait_for(lambda: not self._busy)

    def close(self) -> None:
        """Interrupt the batches under way and end the idle supervisors."""
        with self._lock:
            self._closed = True
            idle = [supervisor for same in self._idle.values() for supervisor in same]
            self._idle = {}
        for supervisor in idle:
            supervisor.ask_to_exit()
        for supervisor in idle:
            supervisor.close()


class _Supervisor:
    """Starts a supervisor process, and talks to it."""

    def __init__(self, setup: Setup, share: Share) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                processes.python_command(
                    "orchestrator.simulation.supervisor", str(theirs.fileno())
                ),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )
        self._link = Connection(os.dup(self._socket.fileno()))
        self._open = True
        with suppress(OSError):
            self._link.send((*setup, share))

    def usable(self) -> bool:
        """Say whether it is alive. An idle supervisor sends nothing, unless its link closes."""
        if self._open and self._link.poll():
            self.close()
        return self._open

    def ask(self, message: Batch | None, cancelled: Callable[[], bool], grace: float) -> Any:
        give_up_at = math.inf
        try:
            self._link.send(message)
            while not self._link.poll(_POLL):
                if self._open and cancelled():
                    self.ask_to_exit()
                    give_up_at = clock.now() + grace + _RESULTS_SECONDS
                if clock.now() > give_up_at:
                    return None
            return self._link.recv()
        except (EOFError, OSError):
            self.close()
        if (code := self._process.returncode) and code > 0:  # It was not killed, but could not run.
            raise SupervisorError(f"the supervisor exited with code {code}; see its worker's log")
        return None

    def ask_to_exit(self) -> None:
        """Close only our sending side, so that finished results can still come back."""
        self._open = False
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def close(self) -> None:
        if self._link.closed:
            return
        self.ask_to_exit()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_EXIT_SECONDS)
        if self._process.returncode != 0:
            processes.end_session(self._process.pid)
            self._process.poll()
        self._link.close()
        self._socket.close()


def grace_of(simulation: Simulation) -> float:
    """Return the seconds that a run has to save when it is cut off."""
    model = simulation.model
    return model.restart.grace if isinstance(model, Program) and model.restart else 0.0


def portable(simulation: Simulation) -> Simulation:
    """Return the simulation in a form that another process can load."""
    model = simulation.model
    if not isinstance(model, Function) or not callable(model.given):
        return simulation
    return replace(simulation, model=replace(model, given=_pickled(model.given)))


def _pickled(function: Callable[..., Any]) -> bytes:
    """Pickle by value if possible, since the child may be unable to import the caller's module."""
    import inspect

    import cloudpickle

    module = inspect.getmodule(getattr(function, "func", function))
    if module and "site-packages" not in (getattr(module, "__file__", None) or "site-packages"):
        cloudpickle.register_pickle_by_value(module)
        try:
            with suppress(Exception):
                return bytes(cloudpickle.dumps(function))
        finally:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(function))
    except Exception as error:
        raise Failure(
            f"cannot be sent to a worker ({error}). Name it as model.py:function, or use "
            "cluster: {kind: serial}."
        ) from None
