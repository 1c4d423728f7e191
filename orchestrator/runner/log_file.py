"""A campaign's log: our messages and Dask's warnings, in a file and on request on the terminal."""

import logging
import os
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from orchestrator import __version__
from orchestrator.formats.formatting import printable
from orchestrator.own_files import MARK, own_path
from orchestrator.schedulers.registry import current_job
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store.records import Estimates, Record, SlotCount, Stage
from workflows.notices import Notice
from workflows.scheduling.decisions import Stop

_FORMAT = logging.Formatter("%(asctime)s %(levelname)s %(name)s: %(message)s", "%Y-%m-%d %H:%M:%S")

_ours = logging.getLogger("orchestrator")
_ours.addHandler(logging.NullHandler())


def log_path(root: Path) -> Path:
    return own_path(root / "orchestrate.log", f"^{MARK}")


class _LogFile(logging.Handler):
    """Appends to the log. If that fails, the campaign goes on and reports no error."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self._path = path

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(Exception), self._path.open("ab", buffering=0) as file:
            heading = "" if file.tell() else f"{MARK}\n"
            try:
                file.write(f"{heading}{_FORMAT.format(record)}\n".encode(errors="replace"))
            finally:
                if not file.tell():  # Without its heading it would pass for a file of the user's.
                    self._path.unlink()


class _Terminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        with suppress(Exception):
            over_the_spinner = "\r\x1b[K" if sys.stderr.isatty() else ""
            lines = map(printable, _FORMAT.format(record).splitlines())
            sys.stderr.write(over_the_spinner + "\n".join(lines) + "\n")


@contextmanager
def _logging_to(handler: logging.Handler) -> Iterator[None]:
    """Log to this handler. A caller's handlers get messages only if it set our logger's level."""
    level, propagates = _ours.level, _ours.propagate
    if level == logging.NOTSET:
        _ours.setLevel(logging.INFO)
        _ours.propagate = False
    _ours.addHandler(handler)
    try:
        yield
    finally:
        _ours.removeHandler(handler)
        _ours.setLevel(level)
        _ours.propagate = propagates


@contextmanager
def campaign_log(root: Path) -> Iterator[None]:
    """Log to the campaign's file. Only the controller that owns `root` may do so."""
    with _logging_to(_LogFile(log_path(root))):
        job = f" in job {current_job()}" if current_job() else ""
        where = f"process {os.getpid()} on {socket.gethostname()}{job}"
        _ours.info("lhs-orchestrator %s starts as %s.", __version__, where)
        try:
            yield
        except Exception as error:
            _ours.error("It ends with an error: %s", error)
            raise


def log_record(record: Record) -> None:
    """Log a record of the journal, unless it is a run that succeeded."""
    match record:
        case AttemptResult(status=Outcome.DONE):
            pass
        case AttemptResult():
            cause = (record.fault or record.error or "").partition("\n")[0]
            details = "".join(
                f" {text}" for text in (record.folder and f"in {record.folder}.", cause) if text
            )
            ending = "saved" if record.saved and not cause else record.status
            _ours.info(
                "Run %d %s after %.1f s%s", record.id, ending, record.seconds, details or "."
            )
        case Notice():
            _ours.warning("%s", record.text)
        case SlotCount(_, count):
            _ours.info("Slots: %d.", count)
        case Stage():
            _ours.info("A stage is planned.")
        case Estimates():
            _ours.info("Stage %d is assessed.", record.stage)


def log_stop(stop: Stop) -> None:
    _ours.info("%s: %s", stop.status, stop.reason)


@contextmanager
def log_on_terminal() -> Iterator[None]:
    with _logging_to(_Terminal()):
        yield
