"""What a run reports about its outputs besides their values, and its form in the journal."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

# The codes of the warnings that arise within a run. A slot may not import `workflows`, so it gives
# the name of a `workflows.notices.Code`, and the controller makes the `Notice`.
RunCode = Literal[
    "column_in_other_case",
    "cores_shared",
    "disk_fault_printed",
    "file_partly_read",
    "grace_exceeded",
    "process_left_running",
    "reading_ambiguous",
    "restart_changed_nothing",
    "runs_not_read_again",
    "series_too_short",
    "several_series",
    "task_failed",
    "unclassified",
    "uneven_steps",
]


@dataclass(frozen=True)
class Doubt:
    """A reason why a value may be wrong."""

    code: RunCode
    cause: str  # the same in all runs that have it, so that it is reported once
    detail: str = ""  # the line and the values of this run, and the remedy
    output: str = ""  # empty if it concerns them all


@dataclass(frozen=True)
class Source:
    """Where a value came from."""

    output: str
    file: str
    place: str  # such as "line 12" or "T[3, 4]"
    text: str = ""  # that line
    start: int = 0  # of the cell within the text
    end: int = 0
    header: str = ""
    count: str = ""  # of the rows that were used and skipped

    def lines(self) -> list[str]:
        """A heading, and below it the header, the line and a mark under the cell."""
        mark = " " * self.start + "^" * (self.end - self.start)
        heading = f"{self.file}, {self.place}" + (f" ({self.count})" if self.count else "")
        return [heading, *filter(str.strip, (self.header, self.text, mark))]


@dataclass(frozen=True)
class Interpolated:
    """The places of `at` for which the series has no row."""

    output: str
    places: str  # in hexadecimal, with bit k set for place k

    def indices(self) -> list[int]:
        return [k for k, bit in enumerate(reversed(f"{int(self.places, 16):b}")) if bit == "1"]


Remark = Doubt | Source | Interpolated
_KINDS: dict[str, Any] = {kind.__name__.lower(): kind for kind in (Doubt, Source, Interpolated)}


def encode_remarks(remarks: Iterable[Remark]) -> list[dict[str, Any]]:
    return [{"kind": type(remark).__name__.lower(), **asdict(remark)} for remark in remarks]


def decode_remarks(stored: Iterable[Any]) -> list[Remark]:
    """Format 2 stored only doubts, each as a text."""
    fields = ({"kind": "doubt", "cause": x} if isinstance(x, str) else dict(x) for x in stored)
    return [_decoded(**remark) for remark in fields]


def _decoded(kind: str, **fields: Any) -> Remark:
    defaults = {"code": "unclassified"} if kind == "doubt" else {}
    return _KINDS[kind](**defaults | fields)


def without_sources(remarks: Iterable[Remark]) -> list[Remark]:
    return [remark for remark in remarks if not isinstance(remark, Source)]


class Remarked(dict[str, float]):
    """A run's outputs by name, with remarks on how they were read."""

    remarks: list[Remark]


def with_remarks(outputs: dict[str, float], remarks: Sequence[Remark]) -> dict[str, float]:
    if remarks:
        outputs = Remarked(outputs)
        outputs.remarks = list(remarks)
    return outputs


def remarks_of(outputs: object) -> list[Remark] | None:
    return outputs.remarks if isinstance(outputs, Remarked) else None
