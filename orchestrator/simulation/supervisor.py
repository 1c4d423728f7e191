"""The small process behind each slot: it runs the simulation as a child and cleans up after it.

It leads a session and adopts orphans, so it finds all that a simulation starts. Its owner is the
worker or the controller that started it. When the owner dies their link closes, and the supervisor
ends the simulation.
"""

import math
import os
import pickle
import signal
import socket
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import count
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from orchestrator import clock
from orchestrator.errors import Failure
from orchestrator.reading.remarks import Doubt
from orchestrator.simulation import disk, mpi, processes
from orchestrator.simulation.attempts import Attempt, run_batch
from orchestrator.simulation.checkpoints import RunFolder, first_step_that_saves
from orchestrator.simulation.child import Child
from orchestrator.simulation.environment import RunEnvironment
from orchestrator.simulation.function import Answer
from orchestrator.simulation.logs import STDERR, Log
from orchestrator.simulation.messages import (
    AttemptResult,
    Batch,
    Function,
    Interrupted,
    Program,
    Restart,
    Simulation,
)
from orchestrator.simulation.program import execute, read_attempt
from orchestrator.simulation.share import Request, Share
from orchestrator.simulation.signalling import signal_run
from orchestrator.simulation.slots import SupervisorError

# It exits when idle for so long, in case its controller died and its worker did not.
_IDLE_SECONDS = 120
_IMPORT_SECONDS = 300  # that importing a function may take beyond its timeout
_READING_SECONDS = 4  # for outputs to be read once the run is no longer wanted
_CHECK_EVERY = 1.0  # seconds between two checks of the disk while a program runs


def main(descriptor: int) -> None:
    """Take the simulation, then answer each batch with results. `None` asks for a trial import."""
    link = Connection(descriptor)
    with suppress(EOFError, ConnectionError, Interrupted):
        supervisor = Supervisor(link, *link.recv())
        try:
            while link.poll(_IDLE_SECONDS) and not supervisor.child.signalled:
                link.send(supervisor.answer(link.recv()))
        finally:
            supervisor.child.end()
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
        self.share, self.environment = share, RunEnvironment(request, share, root)
        self.child = Child(link)
        self.mpi_uses: dict[tuple[str, ...], mpi.MpiUse] = {}

    def answer(self, batch: Batch | None) -> list[AttemptResult] | str | SupervisorError | None:
        try:
            if batch is None:
                return self._probe()
            results = run_batch(self.simulation, self.root, batch, self._simulate)
        except Exception as error:  # It is a fault of ours, and the user must hear of it.
            return SupervisorError(f"{error!r}\n{traceback.format_exc()}")
        if results and (notes := self.environment.notes()):
            results[-1].notices = results[-1].notices or []
            results[-1].notices += [("cores_shared", text) for text in notes]
        return results

    def _probe(self) -> str | None:
        """Try to load the function, and return the reason if that fails."""
        assert isinstance(self.simulation.model, Function)
        try:
            self._load(self.simulation.model, None)
        except Failure as failure:
            return str(failure)
        return None

    def _simulate(self, attempt: Attempt) -> list[Answer]:
        model = self.simulation.model
        if self.child.signalled or self.child.owner_has_left:
            raise Interrupted
        if isinstance(model, Program):
            return [self._run_program(model, attempt)]
        assert isinstance(model, Function)
        if not self.child.is_running:
            self._load(model, attempt)
            attempt.started = clock.now()  # Importing is no part of a run's time.
        return list(self._ask_function(attempt.runs, attempt, self.simulation.timeout))

    def _load(self, function: Function, attempt: Attempt | None) -> None:
        ours, theirs = socket.socketpair()
        variables = self.environment.variables(mpi.MpiUse())
        cpus = self.environment.cpus(mpi.MpiUse())
        with theirs:
            command = processes.python_command(
                "orchestrator.simulation.function_process", str(theirs.fileno())
            )
            self.child.start(
                command, self.simulation.home, variables, cpus, descriptors=[theirs.fileno()]
            )
        # Supervisor and function take turns, which is quickest if they are on the same cores.
        if cpus:
            os.sched_setaffinity(0, cpus)
        self.child.link_to_function(Connection(ours.detach()))
        try:
            timeout = self.simulation.timeout
            self._ask_function(
                (function, self.names), attempt, timeout and timeout + _IMPORT_SECONDS
            )
        except Failure:
            self.child.end()
            raise

    def _ask_function(self, message: Any, attempt: Attempt | None, timeout: float | None) -> Any:
        assert self.child.function is not None
        with suppress(ConnectionError):  # A dead child is noticed below.
            self.child.function.send_bytes(pickle.dumps(message))  # `send` is slower.
        open_log = attempt.open_log if attempt else lambda _: Log(lambda: Path(os.devnull))
        with self.child.watched(open_log):
            reply = self.child.wait(partial(_check_time, attempt, timeout, clock.now()))
        if isinstance(reply, Failure):
            raise reply
        return reply

    def _run_program(self, program: Program, attempt: Attempt) -> Answer:
        folder = self._folder_to_save_in(attempt) if program.restart else None
        preparing = 0  # the steps that come before the solver
        if program.restart and attempt.checkpoint:
            program = replace(program, steps=program.restart.steps)
        elif program.restart:
            preparing = first_step_that_saves(program.steps, program.restart)
        positions = count()

        def run_command(command: list[str], stdin: Path | None = None) -> list[str]:
            saves_in = folder if next(positions) >= preparing else None
            # The input is for the run's very first command.
            stdin = None if attempt.checkpoint else stdin
            return self._run_command(attempt, program.restart, saves_in, command, stdin)

        try:
            with self._interrupted_if_owner_leaves():
                values_when_cut_off = _last_values(program, attempt) if attempt.checkpoint else None
                outputs = execute(program, attempt, run_command, self.environment.launcher)
            if outputs == values_when_cut_off:
                cause = "the outputs after the restart are those from when the run was cut off"
                attempt.doubts.append(
                    Doubt(
                        "restart_changed_nothing", cause, "Check that the restart runs to the end."
                    )
                )
            return outputs
        finally:
            if folder:
                folder.release()

    def _folder_to_save_in(self, attempt: Attempt) -> RunFolder:
        folder = RunFolder(attempt.folder, self.environment.mark)
        if attempt.checkpoint:
            folder.wait_until_free(self.child.listen)
            attempt.started = clock.now()
            if not folder.holds_work():
                attempt.start_anew()
                folder = RunFolder(attempt.folder, self.environment.mark)
        attempt.has_saved = folder.has_saved
        return folder

    @contextmanager
    def _interrupted_if_owner_leaves(self) -> Iterator[None]:
        """Raise `Interrupted` soon after the owner leaves, even within a slow regex."""
        unwanted_seconds = 0

        def check(*_: Any) -> None:
            nonlocal unwanted_seconds
            if self.child.process is None and (self.child.signalled or self.link.poll()):
                unwanted_seconds += 1
                if unwanted_seconds >= _READING_SECONDS:
                    raise Interrupted

        signal.signal(signal.SIGALRM, check)
        signal.siginterrupt(signal.SIGALRM, False)
        signal.setitimer(signal.ITIMER_REAL, 1, 1)
        try:
            yield
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)

    def _run_command(
        self,
        attempt: Attempt,
        restart: Restart | None,
        folder: RunFolder | None,
        command: list[str],
        stdin: Path | None,
    ) -> list[str]:
        """Run one step of a program, and return the names of the processes that it left.

        All steps share the timeout, and so do the attempts that this one goes on from. There is a
        `folder` if the step can save.
        """
        # This is done once a step, since it asks the file system about every word of a script.
        if (step := mpi.outline(command)) not in self.mpi_uses:
            folders = [attempt.folder, self.simulation.home]
            self.mpi_uses[step] = mpi.inspect(command, folders, self.environment.path)
        use, next_check = self.mpi_uses[step], 0.0

        def check() -> float:
            nonlocal next_check
            if (now := clock.now()) >= next_check:
                next_check = now + _CHECK_EVERY
                disk.check_space(attempt.folder)
                if folder:
                    folder.beat()
            if restart and now >= attempt.must_save_at:
                raise Interrupted
            since = attempt.started - attempt.earlier_seconds
            return min(next_check - now, _check_time(attempt, self.simulation.timeout, since))

        if folder:
            folder.take()
            attempt.resumable = True
        with open(stdin or os.devnull, "rb") as source:
            variables, cpus = self.environment.variables(use), self.environment.cpus(use)
            self.child.start(command, attempt.folder, variables, cpus, source.fileno())
        with self.child.watched(attempt.open_log):
            try:
                left_running = self.child.wait(check, may_save_and_exit=bool(restart))
            except Interrupted:
                if restart and folder:
                    self._signal_and_wait_for_save(attempt, restart, folder)
                raise
        disk.check_writing(attempt.folder)
        if words := disk.quoted_fault(self.child.logs[STDERR].tail.decode(errors="replace")):
            attempt.note_printed_fault(words)
        return list(left_running)

    def _signal_and_wait_for_save(
        self, attempt: Attempt, restart: Restart, folder: RunFolder
    ) -> None:
        folder.beat()
        # A scheduler that sent us the very signal has sent it to the run too.
        if self.child.signalled != restart.signal:
            signal_run(
                restart.signal, self.environment.mark, self.share.hosts, self.root / "cluster"
            )
        until = clock.now() + restart.grace
        while not self.child.has_ended_within(min(_CHECK_EVERY, until - clock.now())):
            folder.beat()
            attempt.save_elapsed_time()
            if clock.now() >= until:
                name = signal.Signals(restart.signal).name
                text = (
                    f"A run was still going {restart.grace:g} s after {name}, and was killed. If "
                    "it had not saved by then, check restart.signal or raise restart.grace."
                )
                attempt.notices.append(("grace_exceeded", text))
                break
        disk.check_writing(attempt.folder)


def _last_values(program: Program, attempt: Attempt) -> dict[str, float] | None:
    """Read the outputs as they stand, if any is a last value, which a restart must change."""
    readers = program.outputs.readers.values()
    if not readers or not all(reader.reduce or reader.at for reader in readers):
        with suppress(Failure):
            return read_attempt(program, attempt.folder, attempt.runs[0])
    return None


def _check_time(attempt: Attempt | None, timeout: float | None, since: float) -> float:
    """Raise at the timeout, update the receipt, and give the seconds until either is due."""
    left = since + (timeout or math.inf) - clock.now()
    if left <= 0:
        if attempt:
            attempt.timed_out = True
        raise Failure(f"Timed out: still running at the timeout of {timeout:g} s")
    return min(left, attempt.save_elapsed_time_if_due() if attempt else _CHECK_EVERY)
