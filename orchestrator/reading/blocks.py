"""The lines of a text file that `after` and `until` choose, read a line at a time."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple, TextIO

from orchestrator.errors import FinalFailure, MissingOutput
from orchestrator.formats.text import open_text
from orchestrator.reading.entries import Reader
from orchestrator.reading.series import START, Question, Reading, Rows

MAX_CHARACTERS = 256 * 2**20  # of a line, and of a text that is parsed as a whole
GAP = re.compile(r"\[[\d,]+ bytes left out\]$")  # in a log that was too long to keep
_AHEAD = 200  # lines that are looked at for a table's first rows
_ALL_BLOCKS = Question(
    "all of several blocks that 'after' matches count, and not only the last",
    "To join them, add an 'axis'. For one block, make 'after' match only that.",
)


class Line(NamedTuple):
    number: int  # in the file, from 1
    text: str  # with its line end


def lines_of(file: TextIO, refuse_gaps: bool = False) -> Iterator[Line]:
    """The lines of a file. With `refuse_gaps`, a log whose middle was not kept is an error."""
    make = tuple.__new__  # This is quicker than `Line(...)`, and a file may have millions.
    for number, text in enumerate(iter(partial(file.readline, MAX_CHARACTERS), ""), 1):
        if len(text) == MAX_CHARACTERS:
            raise FinalFailure(f"line {number} is past the limit of {MAX_CHARACTERS >> 20} MiB")
        if refuse_gaps and text[0] == "[" and GAP.match(text):
            raise FinalFailure("the middle of this log was not kept, and may have held it")
        yield make(Line, (number, text))


class Lookahead:
    """Lines that can be looked at before they are taken. All loops over it share one position."""

    def __init__(self, lines: Iterable[Line]) -> None:
        self._source = iter(lines)
        self._ahead: deque[Line] = deque()

    def __iter__(self) -> Iterator[Line]:
        ahead, source = self._ahead, self._source
        while line := ahead.popleft() if ahead else next(source, None):
            yield line

    def put_back(self, line: Line) -> None:
        self._ahead.appendleft(line)

    def following(self, count: int = _AHEAD) -> list[Line]:
        self._ahead.extend(islice(self._source, max(0, count - len(self._ahead))))
        return list(islice(self._ahead, count))


@dataclass(frozen=True)
class Text:
    """A text file, with the entry of `outputs` that is read from it."""

    path: Path
    reader: Reader

    def lines(self, refuse_gaps: bool = True) -> Iterator[Line]:
        names = (self.reader.column, self.reader.axis, self.reader.row)
        with open_text(self.path, [name for name in names if name]) as file:
            yield from lines_of(file, refuse_gaps)

    def line(self, number: int) -> str:
        found = islice(self.lines(refuse_gaps=False), number - 1, None)
        return next(found, Line(0, "")).text.rstrip("\n")

    @cached_property
    def blocks(self) -> list[range]:
        """The numbers of the lines between each match of `after` and the next of `until`."""
        reader = self.reader
        if reader.after is None and reader.until is None:
            return [range(1, 2**62)]
        after, until = (re.compile(text) if text else None for text in (reader.after, reader.until))
        blocks, start, has_content, number = [], None if after else 1, False, 0
        for number, line in self.lines():
            line = line.rstrip("\n")
            has_content = has_content or bool(line.strip())  # a blank line may follow a heading
            opens = after and after.search(line)
            if start and (opens or (until and has_content and until.search(line))):
                blocks.append(range(start, number))
                start = None
            if opens:
                start, has_content = number + 1, False
        if start and until and not until.search("") and reader.until != reader.after:
            raise MissingOutput(f"nothing matches 'until' ({reader.until}) from line {start} on")
        if not (blocks := [*blocks, range(start, number + 1)] if start else blocks):
            raise MissingOutput(f"nothing matches 'after' ({reader.after})")
        return blocks

    def chosen_blocks(self, reading: Reading, rows_in: Callable[[range], Rows]) -> list[range]:
        """The blocks that the output is read from.

        With an axis that is all of them, as the axis says what each row is. So it is if each block
        has one row. Otherwise it is the last block.
        """

        def is_single(block: range) -> bool:
            with suppress(MissingOutput):
                return len(list(islice(rows_in(block), 2))) == 1
            return False

        blocks, reader = self.blocks, self.reader
        if reader.axis is not None or len(blocks) == 1:
            return blocks
        if reader.takes_last:
            return blocks[-1:]
        if reader.reduce != "first" and is_single(blocks[-1]) and is_single(blocks[0]):
            return blocks
        return blocks if reading.assume(_ALL_BLOCKS, False, START) else blocks[-1:]

    def in_blocks(
        self, blocks: Iterable[range], refuse_gaps: bool = True
    ) -> Iterator[Iterator[Line]]:
        """The lines of each block. Each must be read to its end before the next is taken."""
        lines, passed = self.lines(refuse_gaps), 0
        for block in blocks:
            yield islice(lines, block.start - 1 - passed, block.stop - 1 - passed)
            passed = block.stop - 1

    def last_block(self, refuse_gaps: bool = True) -> Iterator[Line]:
        return next(self.in_blocks(self.blocks[-1:], refuse_gaps))

    def final_line(self) -> Line:
        """The last line of the last block that is not blank."""
        filled = (line for line in self.last_block(refuse_gaps=False) if not line.text.isspace())
        return next(iter(deque(filled, maxlen=1)), Line(0, ""))
