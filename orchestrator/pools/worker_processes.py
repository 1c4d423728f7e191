"""Starts workers as children of the controller: here, or on the hosts of its allocation."""

import subprocess
import time
from collections.abc import Collection, Sequence
from pathlib import Path

from orchestrator import clock
from orchestrator.own_files import own_path
from orchestrator.pools.placement import WorkerSpec
from orchestrator.pools.pool import ClusterError
from orchestrator.pools.worker_manager import Exit
from orchestrator.schedulers.common import ENVIRONMENT_FILE, RemoteCommand, Scheduler
from orchestrator.simulation import processes

_TIME_TO_LEAVE = 5.0  # seconds, after which a worker is ended by force


class ProcessLauncher:
    """Starts workers. With `--tethered`, one exits when its input closes, as when we die."""

    waiting_for = "workers to start"

    def __init__(self, arguments: Sequence[str], folder: Path, scheduler: Scheduler | None) -> None:
        self._arguments, self._folder, self._scheduler = arguments, folder, scheduler
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        # each with the time at which it is killed
        self._leaving: dict[subprocess.Popen[bytes], float] = {}
        own_path(folder / ENVIRONMENT_FILE).unlink(missing_ok=True)

    def start(self, name: str, spec: WorkerSpec, avoid: Collection[str]) -> None:
        words = processes.python_command("orchestrator.pools.worker_main")
        words += [*self._arguments, "--name", name, "--nthreads", str(spec.slots)]
        command = RemoteCommand(words)
        if self._scheduler and spec.host and not spec.host.here:
            command = self._scheduler.on_host(spec.host, words, self._folder)
        with (self._folder / "logs" / f"{name}.log").open("ab") as log:
            try:
                self._running[name] = subprocess.Popen(
                    [*command.words, *["--tethered"] * command.forwards_input],
                    env=command.environment,
                    stdin=subprocess.PIPE if command.forwards_input else subprocess.DEVNULL,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            except OSError as error:
                raise ClusterError(f"A worker cannot be started: {error}.") from None

    def exits(self) -> list[Exit]:
        self._reap_stopped()
        return [Exit(name) for name, process in self._running.items() if process.poll() is not None]

    def suspended(self) -> Collection[str]:
        """These workers are suspended only together with the controller."""
        return ()

    def stop(self, names: Collection[str]) -> None:
        for process in map(self._running.pop, names):
            if process.stdin:
                process.stdin.close()
            else:
                process.terminate()
            self._leaving[process] = clock.now() + _TIME_TO_LEAVE

    def _reap_stopped(self) -> None:
        for process, deadline in list(self._leaving.items()):
            if process.poll() is None and clock.now() > deadline:
                processes.end_session(process.pid)
                process.poll()
            elif process.returncode is None:
                continue
            del self._leaving[process]

    def close(self) -> None:
        self.stop(list(self._running))
        while self._leaving:
            self._reap_stopped()
            time.sleep(0.005)
        own_path(self._folder / ENVIRONMENT_FILE).unlink(missing_ok=True)
