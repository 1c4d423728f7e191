"""What travels between the controller, the workers and their children."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, NotRequired, TypedDict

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
    """Runs for one slot. Their outcomes also go to the receipt named `key`."""

    key: str
    runs: list[Run]


class Outcome(TypedDict):
    id: int
    attempt: int
    status: str  # done, failed, or interrupted through no fault of the run
    seconds: float
    ended: float
    outputs: NotRequired[dict[str, float]]
    error: NotRequired[str]  # its first line is the cause
    folder: NotRequired[str]  # relative to the campaign's folder
    unread: NotRequired[bool]  # the program succeeded, but its outputs could not be read
    disk_full: NotRequired[bool]


class Failure(Exception):
    """An attempt failed. The first line of the message is the cause."""


class Interrupted(BaseException):
    """The attempt was cut off through no fault of its own."""
