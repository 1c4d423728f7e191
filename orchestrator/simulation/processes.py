"""Starts helper processes and ends whole process trees."""

import ctypes
import os
import signal
import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from pathlib import Path

import psutil

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_GRACE = 1.0  # seconds between TERM and KILL; mpirun needs them to end its ranks
_SHEPHERD_GRACE = 3.0  # seconds between TERM and KILL for srun's shepherd
_STUCK = 10.0  # seconds after which a process counts as stuck in the kernel, with KILL pending
_libc = ctypes.CDLL(None)


def python_command(module: str, argument: str = "") -> list[str]:
    """Return a command that runs `main(argument)` of one of our modules, from any folder."""
    root = str(Path(__file__).parents[2])
    # Collecting garbage during imports finds none, and slows the start by a fifth.
    code = (
        f"import gc, sys; gc.disable(); sys.path.append({root!r}); "
        f"from {module} import main; gc.enable(); main({argument})"
    )
    return [sys.executable, "-P", "-u", "-c", code]


def adopt_orphans() -> None:
    """Become the parent of any descendant that loses its own, as a daemon does."""
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)


def prepare_child(cpus: Collection[int] | None) -> None:
    """Bind a new process to `cpus`, and have it die with its parent. This runs before exec."""
    if cpus:
        os.sched_setaffinity(0, cpus)
    if sys.platform == "linux":
        _libc.prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL), 0, 0, 0)


def names_of_children() -> list[str]:
    names = set()
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            names.add(child.name())
    return sorted(names)


def end_descendants() -> None:
    _end(lambda: psutil.Process().children(recursive=True))


def end_session(leader: int) -> None:
    """End all that a dead supervisor left behind: it led a session of its own."""

    def members() -> list[psutil.Process]:
        found = []
        for pid in psutil.pids():
            with suppress(OSError, psutil.Error):
                if os.getsid(pid) == leader:
                    process = psutil.Process(pid)
                    found += [process, *process.children(recursive=True)]
        return found

    _end(members)


def marked(name: str, value: str) -> list[psutil.Process]:
    """Return this user's processes that have `value` in the environment variable `name`."""
    found = []
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if process.uids().real == os.getuid() and process.environ().get(name) == value:
                found.append(process)
    return found


def end_marked(name: str, value: str) -> None:
    _end(lambda: marked(name, value))


def _end(find: Callable[[], list[psutil.Process]]) -> None:
    """Terminate and then kill all that `find` returns. A dying process may start another."""
    started = time.monotonic()
    warned: set[psutil.Process] = set()
    shepherds: set[psutil.Process] = set()
    while alive := [process for process in find() if is_alive(process)]:
        waited = time.monotonic() - started
        if waited > _STUCK:
            return
        shepherds.update(p for p in alive if p not in warned and _is_shepherd(p))
        for process in alive:
            with suppress(psutil.Error):
                if waited > (_SHEPHERD_GRACE if process in shepherds else _GRACE):
                    process.kill()
                elif process not in warned:
                    process.terminate()
        warned.update(alive)
        time.sleep(0.01)


def _is_shepherd(process: psutil.Process) -> bool:
    """Recognise the copy that srun keeps of itself, which ends the ranks if srun is killed."""
    with suppress(psutil.Error):
        return bool(process.name() == "srun" == psutil.Process(process.ppid()).name())
    return False


def is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


def exit_cause(code: int) -> str:
    """Put a return code into words."""
    if code >= 0:
        return f"Exited with code {code}"
    hint = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
    name = next((s.name for s in signal.Signals if s == -code), str(-code))
    return f"Killed by {name} ({signal.strsignal(-code)}){hint}"
