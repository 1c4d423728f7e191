"""What travels between the controller, the workers and their children."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.reading.entries import Outputs
from orchestrator.reading.remarks import (
    Remark,
    RunCode,
    decode_remarks,
    encode_remarks,
)


@dataclass(frozen=True)
class Function:
    """A function named by `module` (a file or an import path) and `name`, or else given whole."""

    module: str = ""
    name: str = ""
    given: Any = None  # the callable itself, or its pickle for another process
    search: tuple[str, ...] = ()  # folders to import from
    vectorized: bool = False
    outputs: Outputs = field(default_factory=Outputs)
    dispensable: frozenset[str] = frozenset()  # parameters that formulas use, and it may omit


class Placeholder(NamedTuple):
    name: str
    spec: str  # a Python format, or empty


Pieces = tuple[str | Placeholder, ...]  # a template or a word of a command, in pieces


@dataclass(frozen=True)
class Template:
    text: Pieces  # bytes that are not UTF-8 are held as Python's surrogate escapes
    mode: int
    source: Path


@dataclass(frozen=True)
class Restart:
    """How a run that must be cut off saves its state, and goes on from it."""

    steps: tuple[tuple[Pieces, ...], ...]
    signal: int
    grace: float  # seconds


@dataclass(frozen=True)
class Program:
    steps: tuple[tuple[Pieces, ...], ...]  # the words of each command
    templates: Mapping[str, Template] = field(default_factory=dict)  # by path in the attempt
    # by path in the attempt: the link's target
    files: Mapping[str, Path] = field(default_factory=dict)
    case: Path | None = None
    outputs: Outputs = field(default_factory=Outputs)
    fail_on: str | None = None
    keep_all: bool = True
    number_width: int | None = None  # the most characters of a number that has no format
    restart: Restart | None = None
    stdin: str | None = None  # the path in the attempt of what the first command reads
    file_names: Mapping[str, Pieces] = field(default_factory=dict)  # of outputs, as `file` has them


@dataclass(frozen=True)
class Manual:
    """Runs are made elsewhere, and the user types in their outputs."""

    outputs: Outputs


@dataclass(frozen=True)
class Simulation:
    model: Function | Program | Manual
    home: Path  # of the campaign file; functions run there
    timeout: float | None = None
    cores: int = 1


class Run(NamedTuple):
    id: int
    attempt: int
    seed: int
    values: dict[str, Any]
    alternative: str | None = None  # the one that this attempt runs
    first_attempt: int = 1  # the number of the run's first attempt under this alternative


class Checkpoint(NamedTuple):
    """Where a run that was cut off can go on from."""

    folder: str  # relative to the campaign's folder
    seconds: float  # the time that the run has taken so far
    may_start_afresh: bool  # If it cannot go on, it starts afresh. Otherwise it has failed.


class Batch(NamedTuple):
    """Runs for one slot. Their results also go to the receipt named `key`."""

    key: str
    runs: list[Run]
    checkpoints: Mapping[int, Checkpoint] = {}  # by run
    seconds_left: float = math.inf  # the time until a run with `restart` must save


class Outcome(StrEnum):
    """How an attempt ended."""

    DONE = "done"
    FAILED = "failed"
    INTERRUPTED = "interrupted"  # through no fault of the run, which is made again


@dataclass(slots=True)
class AttemptResult:
    """What came of one attempt. Receipts and the journal store it under these names."""

    id: int  # of the run
    attempt: int  # from 1
    status: Outcome
    seconds: float
    ended: float  # seconds since the epoch
    outputs: dict[str, float] | None = None
    error: str | None = None  # its first line is the cause
    folder: str | None = None  # relative to the campaign's folder
    unread: bool = False  # the program succeeded, but its outputs could not be read
    final: bool = False  # another attempt would fail in the same way
    disk_full: bool = False
    timed_out: bool = False
    fault: str | None = None  # of the file system or of a task, which interrupted it
    resumable: bool = False  # a later attempt may find a checkpoint in its folder
    saved: bool = False  # it is known to have written in its folder
    afresh: bool = False  # it could not go on from its checkpoint, which is given up
    earlier_seconds: float | None = None  # the time of the attempts that it went on from
    notices: list[tuple[RunCode, str]] | None = None  # for the user, about the cluster
    remarks: list[Remark] | None = None  # on how its outputs were read
    alternative: str | None = None

    def to_json(self) -> dict[str, Any]:
        """Return the fields that are set."""
        fields = zip(AttemptResult.__slots__, _result_fields(self), strict=True)
        stored = {name: x for name, x in fields if x is not None and x is not False}
        return stored | {"remarks": encode_remarks(self.remarks)} if self.remarks else stored

    def __reduce__(self) -> tuple[Any, ...]:
        """Every result is pickled twice on its way, and this halves the cost."""
        return AttemptResult, _result_fields(self)

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "AttemptResult":
        remarks = decode_remarks(fields["remarks"]) if fields.get("remarks") else None
        return cls(**{**fields, "status": Outcome(fields["status"]), "remarks": remarks})


_result_fields = attrgetter(*AttemptResult.__slots__)


class Interrupted(BaseException):
    """The attempt was cut off through no fault of its own."""
