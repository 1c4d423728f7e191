"""What travels between the controller, the workers and their children."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple

MAX_OUTPUTS = 10_000


@dataclass(frozen=True)
class Function:
    """A function named by `module` (a file or an import path) and `name`, or else given whole."""

    module: str = ""
    name: str = ""
    given: Any = None  # the callable itself, or its pickle for another process
    search: tuple[str, ...] = ()  # folders to import from
    vectorized: bool = False


@dataclass(frozen=True)
class Reader:
    """Where a program leaves one output."""

    file: str | None = None
    regex: str | None = None
    key: str | None = None
    column: str | None = None


@dataclass(frozen=True)
class Program:
    command: tuple[str, ...]
    templates: Mapping[str, tuple[str, int]] = field(default_factory=dict)  # name: text and mode
    files: Mapping[str, Path] = field(default_factory=dict)  # name: what it links to
    outputs: Mapping[str, Reader] = field(default_factory=dict)
    keep_all: bool = True


@dataclass(frozen=True)
class Simulation:
    model: Function | Program
    home: Path  # of the campaign file; functions run there
    timeout: float | None = None
    cores: int = 1


class Run(NamedTuple):
    id: int
    attempt: int
    seed: int
    values: dict[str, Any]


class Batch(NamedTuple):
    """Runs for one slot. Their results also go to the receipt named `key`."""

    key: str
    runs: list[Run]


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
    disk_full: bool = False

    def to_json(self) -> dict[str, Any]:
        """Its fields, without those that are not set."""
        fields = ((name, getattr(self, name)) for name in AttemptResult.__slots__)
        return {name: value for name, value in fields if value is not None and value is not False}

    @classmethod
    def from_json(cls, fields: Mapping[str, Any]) -> "AttemptResult":
        return cls(**{**fields, "status": Outcome(fields["status"])})


class Failure(Exception):
    """An attempt failed. The first line of the message is the cause."""


class Interrupted(BaseException):
    """The attempt was cut off through no fault of its own."""
