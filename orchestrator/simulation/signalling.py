"""Sends a run the signal to save, on all its ranks and hosts.

Passing it down from the top does not work: a shell dies of it, `srun` kills its tasks at SIGTERM,
and `mpirun` gives them a second. So the signal goes straight to each process that handles it.
"""

import os
import re
import signal
import subprocess
import sys
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path

import psutil

from orchestrator.schedulers.registry import current_scheduler, this_host
from orchestrator.simulation import processes
from orchestrator.simulation.environment import SLOT_MARK
from orchestrator.simulation.mpi import is_launcher

_SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh")


def signal_run(number: int, mark: str, hosts: Collection[str], folder: Path) -> None:
    """Signal this supervisor's run. `mark` is its slot's, and files may go into `folder`."""
    descendants = psutil.Process().children(recursive=True)
    of_run = _without_launchers({*descendants, *_marked_here(mark)})
    handling = [process for process in of_run if _handles(process, number)]
    # A script that waits for the solver would go on to its next line, as if that had finished.
    scripts = [p for p in descendants if p not in handling and _is_script_above(p, handling)]
    _send(signal.SIGKILL, scripts)
    elsewhere = [host for host in hosts if host != this_host()]
    if scheduler := current_scheduler():
        words = [*processes.python_command(__name__), str(number), mark]
        for host in elsewhere:
            remote = scheduler.on_host(scheduler.sibling(host), words, folder)
            with suppress(OSError):  # The supervisor collects it with the run's own processes.
                subprocess.Popen(remote.words, env=remote.environment, stdin=subprocess.DEVNULL)
    _send(number, handling or of_run)


def main() -> None:
    """Signal the run's processes here. `signal_run` starts this on each of its other hosts."""
    number, of_run = int(sys.argv[1]), _without_launchers(_marked_here(sys.argv[2]))
    _send(number, [process for process in of_run if _handles(process, number)])


def _marked_here(mark: str) -> list[psutil.Process]:
    """Return the marked processes of this host, though a container may see those of others."""

    def host_of(process: int | str) -> str | None:
        with suppress(OSError):
            return os.readlink(f"/proc/{process}/ns/uts")
        return None

    return [p for p in processes.marked(SLOT_MARK, mark) if host_of(p.pid) == host_of("self")]


def _without_launchers(found: Collection[psutil.Process]) -> list[psutil.Process]:
    return [process for process in found if not is_launcher(_name(process))]


def _name(process: psutil.Process) -> str:
    with suppress(psutil.Error):
        return str(process.name())
    return ""


def _handles(process: psutil.Process, number: int) -> bool:
    """Say whether the process catches the signal, or blocks it to wait for it."""
    with suppress(OSError):
        status = Path(f"/proc/{process.pid}/status").read_text(errors="replace")
        masks = re.findall(r"(?m)^Sig(?:Cgt|Blk):\s*(\w+)", status)
        return any(int(mask, 16) >> (number - 1) & 1 for mask in masks)
    return False


def _is_script_above(process: psutil.Process, solvers: Collection[psutil.Process]) -> bool:
    """Say whether this is a shell that waits for the solver, and may be killed.

    A script that is itself a rank must live, or its launcher would end all the others.
    """
    with suppress(psutil.Error):
        is_shell = Path(process.exe()).name in _SHELLS
        below = process.children(recursive=True) if is_shell else []
        above = process.parents()
        if not any(p in solvers or is_launcher(_name(p)) for p in below):
            return False
        within_run = above[: above.index(psutil.Process())] if psutil.Process() in above else above
        return not any(p in solvers or is_launcher(_name(p)) for p in within_run)
    return False


def _send(number: int, recipients: Collection[psutil.Process]) -> None:
    for process in recipients:
        with suppress(psutil.Error):
            process.send_signal(number)
