"""What the reader of each file format gives: rows, where they came from, and its guesses."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from orchestrator.reading.remarks import RunCode

# A row is (value, place, origin). The place is on the axis, or 0 without one. The origin says where
# the row is in its source: a line number, an offset or an index. It is a plain tuple for speed.
Row = tuple[float, float, int]
Rows = Iterable[Row]
START = -2  # the origin of what concerns the whole source
_REMEMBERED = 1000  # the most origins that are kept for one guess


class Question(NamedTuple):
    """Something that the file leaves open."""

    whether: str  # completes "the output depends on whether"
    remedy: str  # a sentence that names the key which settles it


class Guess(NamedTuple):
    """A question that arose, with the answer that is taken unless the pass reverses it."""

    question: Question
    likelier: bool


class Caution(NamedTuple):
    """A doubt that has no second reading to compare with."""

    code: RunCode
    origin: int
    remedy: str


class Spot(NamedTuple):
    """Where a value lies in its file, in a form that a person can look up."""

    place: str
    text: str = ""
    start: int = 0  # of the cell within the text
    end: int = 0
    header: str = ""


@dataclass
class Reading:
    """The state of one pass over a file.

    Where the file leaves something open, the code calls `assume`. The first pass takes the likelier
    answer every time, and each further pass has some guesses `reversed`.
    """

    reversed: frozenset[Guess] = frozenset()
    guesses: dict[Guess, list[int]] = field(default_factory=dict)  # with the origins concerned
    cautions: dict[str, Caution] = field(default_factory=dict)  # by cause
    damaged: set[int] = field(default_factory=set)  # origins of rows that are cut or garbled
    first_rows: set[int] = field(default_factory=set)  # origins of rows below a header or a heading
    noun: str = "row"  # what `used` and `skipped` count, for messages
    used: int = 0
    skipped: int = 0
    locate: Callable[[int], Spot] = lambda origin: Spot(f"element {origin}")

    def assume(self, question: Question, likelier: bool, origin: int) -> bool:
        """Record that the question arose at `origin`, and give the answer that this pass takes."""
        origins = self.guesses.setdefault(guess := Guess(question, likelier), [])
        if len(origins) < _REMEMBERED:
            origins.append(origin)
        return likelier != (guess in self.reversed)

    def caution(self, code: RunCode, cause: str, origin: int, remedy: str) -> None:
        """Record a doubt that has no second reading to compare with."""
        self.cautions.setdefault(cause, Caution(code, origin, remedy))


class Value(NamedTuple):
    """An output: a number, or a list or mapping of them. NaN stands for none."""

    value: object
    origins: list[int]  # of the row that gave each number
    interpolated: int = 0  # bit k is set if place k of `at` lies between rows
