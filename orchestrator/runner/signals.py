"""Turns SIGTERM, SIGUSR1, SIGUSR2, SIGHUP and Ctrl-C into a request to pause."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Self

from orchestrator.simulation.messages import Interrupted


class Signals:
    def __init__(self) -> None:
        self.caught: signal.Signals | None = None
        self._raising = False
        self._before: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            # Grid Engine's -notify and LSF's time limit send SIGUSR2.
            numbers = [signal.SIGTERM, signal.SIGUSR1, signal.SIGUSR2, signal.SIGINT]
            if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # nohup has it ignored.
                numbers.append(signal.SIGHUP)
            self._before = {number: signal.signal(number, self._catch) for number in numbers}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _catch(self, number: int, _: Any) -> None:
        self.caught = self.caught or signal.Signals(number)
        if self._raising:
            self._raising = False
            raise Interrupted

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Mark code that is safe to abandon. A signal then raises `Interrupted` in it."""
        self._raising = True
        try:
            if self.caught:
                raise Interrupted
            yield
        finally:
            self._raising = False
