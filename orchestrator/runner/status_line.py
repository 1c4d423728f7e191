"""The last line of standard error, which says what the process is doing and for how long.

A thread of its own draws it, since the main one may be held by a fit or by a user's function.
"""

import math
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

from kernels.jit import is_compiling
from orchestrator.formats.formatting import duration, printable
from orchestrator.formats.terminal import WIDTH, say, wrapped

REFRESH = 0.2  # seconds
_COMPILING = "compiling"
_WHY_COMPILE = "compiling the numerical routines, which is done once after installing"
_WORTH_SHOWING, _WORTH_LOGGING = 0.5, 3.0  # seconds that a task has taken
_BETWEEN_KERNELS = 1.0  # seconds; a shorter gap does not end a spell of compiling


class StatusLine:
    """On a terminal the line moves. A log gets one plain line for each kind of slow task."""

    def __init__(self, logged: bool = True) -> None:
        self._console, self._logged = Console(stderr=True), logged
        self._live = None
        # The streams are not redirected, so that a debugger in a serial campaign keeps them.
        if sys.stderr.isatty() and not self._console.is_dumb_terminal:
            self._live = Live(
                console=self._console,
                auto_refresh=False,
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
        self._spinner = Spinner("dots")
        self._parts: Sequence[str] = ()
        self._ends = math.inf  # when the work is expected to be done
        self._tasks: dict[object, tuple[str, float]] = {}  # what each is, and when it began
        self._compiled_from = self._compiled_until = -math.inf
        self._said: set[str] = set()
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._keep_drawing, daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._thread.join()
        if self._live:
            with suppress(OSError):
                self._live.stop()

    @property
    def moves(self) -> bool:
        return self._live is not None

    def say(self, line: str) -> None:
        """Write a line that stays."""
        with suppress(OSError):  # A closed pipe or a full log must not end the campaign.
            if self._live:
                self._console.print(Text(wrapped(printable(line))), soft_wrap=True)
            else:
                say(line, sys.stderr)

    def show(self, parts: Sequence[str], seconds_to_go: float = math.inf) -> None:
        self._parts, self._ends = parts, time.monotonic() + seconds_to_go

    @contextmanager
    def doing(self, task: str) -> Iterator[None]:
        """Name a task such as "fitting" while it lasts. Any thread may call this."""
        self._tasks[key := object()] = task, time.monotonic()
        try:
            yield
        finally:
            del self._tasks[key]

    def text(self) -> str:
        """Join the line's parts, and drop those that do not fit, but not the first or the task."""
        now, parts, last = time.monotonic(), list(self._parts), []
        if -REFRESH <= (to_go := self._ends - now) < math.inf:
            parts.append(f"{duration(to_go)} to go" if to_go >= 1 else "< 1 s to go")
        task, seconds = self._task(now)
        if seconds >= _WORTH_SHOWING:
            last = [f"{task} for {duration(max(1, round(seconds)))}"]
        # The spinner takes two columns.
        while len(parts) > 1 and len(" | ".join(parts + last)) > WIDTH - 2:
            parts.pop()
        return " | ".join(parts + last)

    def _task(self, now: float) -> tuple[str, float]:
        """Return the task that has lasted longest, and its seconds. Compiling comes before all."""
        if now - self._compiled_until < _BETWEEN_KERNELS:
            return _COMPILING, now - self._compiled_from
        task, began = next(iter(self._tasks.copy().values()), ("", now))
        return task, now - max(began, self._compiled_until)

    def _keep_drawing(self) -> None:
        while not self._closed.wait(REFRESH):
            now = time.monotonic()
            if is_compiling():
                if now - self._compiled_until >= _BETWEEN_KERNELS:
                    self._compiled_from = now
                self._compiled_until = now
            task, seconds = self._task(now)
            if task == _COMPILING and (self._live or self._logged):
                self._say_once(_WHY_COMPILE)
            elif seconds >= _WORTH_LOGGING and self._logged and not self._live:
                self._say_once(task)
            if self._live and not _is_debugging():
                self._draw(self._live, self.text())

    def _draw(self, live: Live, text: str) -> None:
        self._spinner.update(text=Text(printable(text)))
        with suppress(OSError):
            if text:
                live.start()
            live.update(self._spinner if text else Text(), refresh=live.is_started)

    def _say_once(self, line: str) -> None:
        if line not in self._said:
            self._said.add(line)
            self.say(line)


def _is_debugging() -> bool:
    """Say whether a debugger's prompt has the terminal, as after `breakpoint()` in a run."""
    frame = sys._current_frames().get(threading.main_thread().ident or 0)
    callers = traceback.walk_stack(frame) if frame else ()
    return any(caller.f_globals.get("__name__") == "bdb" for caller, _ in callers)


@contextmanager
def on_terminal(task: str) -> Iterator[None]:
    """Show a command's one task on a terminal only, as a script may expect no other output."""
    with StatusLine(logged=False) as line, line.doing(task):
        yield
