"""Chooses a table's separator, and the typical ones among its first rows."""

from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.reading.blocks import Line
from orchestrator.reading.table.cells import (
    NUMBER,
    WORD,
    Splitter,
    count_values,
    is_message,
    is_rule,
    kind_of,
    splitters_for,
)
from orchestrator.reading.table.shape import Shape
from orchestrator.reading.table.split import (
    SplitLine,
    could_be_header,
    has_numbered_label,
    is_mostly_values,
    split,
)

_SAMPLED = 40  # rows
_COMPARED = 12  # lines that choose between separators


def shapes_at(lines: Sequence[Line], header: str | None = None) -> list[Shape]:
    """The shapes of the tables that could begin at the first of these lines, the likeliest first.

    The better a separator is, the more digits it leaves within numbers.
    """
    samples = {
        splitter: _sample(splitter, lines, header) for splitter in splitters_for(lines[0].text)
    }
    compared = [row.line for row in max(samples.values(), key=len)[:_COMPARED]]
    possible = [splitter for splitter, sample in samples.items() if sample]
    if len(possible) > 1:
        possible.sort(key=lambda splitter: -_digits(compared, splitter))
    shapes = [Shape(s, samples[s], rows) for s in possible for rows in _typical_rows(s, samples[s])]
    if shapes and not samples.keys() >= {*splitters_for(shapes[0].rows[0].text)}:
        # The lines began with prose, which lacks the separator of the rows.
        first = next(x for x in shapes[0].sample if not samples.keys() >= {*splitters_for(x.text)})
        return shapes_at([line for line in lines if line.number >= first.number], header)
    return shapes


def _digits(lines: list[Line], splitter: Splitter) -> float:
    """How many digits this splitter leaves within numbers.

    Blanks count for less, as they also cut the number off a label such as `Tank 2`.
    """
    numbers = (
        cell for _, text in lines for cell in splitter.cells(text) if kind_of(cell) == NUMBER
    )
    count = sum(sum(map(str.isdigit, cell)) for cell in numbers)
    return 0.9 * count if splitter == Splitter(" ") else count


def _sample(splitter: Splitter, lines: Sequence[Line], header: str | None) -> list[SplitLine]:
    """The first lines with values, up to a heading or a header of another table."""
    found: list[SplitLine] = []
    after_prose = after_rule = after_header = False
    for line in lines:
        if line.text == header:
            after_header = True
        elif after_prose and not line.text.strip():
            after_header = False
        if is_rule(line.text) or splitter.is_comment(line.text):
            after_rule = after_rule or is_rule(line.text)
        elif _could_be_row(row := split(line, splitter), splitter, found, lines):
            if after_header and could_be_header(row):
                continue
            has_other_width = len(found) > 2 and row.digit_cells != found[-1].digit_cells
            is_another = after_prose and (after_rule or has_other_width) and not after_header
            was_prose = after_rule and len(found) == 1 and found[0].pattern.endswith(2 * WORD)
            if is_another or (was_prose and row.pattern[0] != found[0].pattern[0]):
                break
            found.append(row)
            after_prose = after_rule = after_header = False
        else:
            after_prose = True
        if not found or len(found) == _SAMPLED:
            break
    return found


def _could_be_row(
    row: SplitLine, splitter: Splitter, above: list[SplitLine], lines: Sequence[Line]
) -> bool:
    values = count_values(row.pattern)
    if not values or row.cells[0] in (",", ";", "|") or (could_be_header(row) and not above):
        return False
    is_sentence = row.pattern[0] == WORD and is_message(row.text)
    if is_sentence and above and row.pattern != above[-1].pattern:
        return False
    if len(row.cells) > 1 and not splitter.by_blanks:
        return True
    if is_mostly_values(row) and not (is_sentence and values == 1 and row.pattern[-1] == WORD):
        return True
    # A line of many words is a row if the one beside it is just like it.
    neighbours = above[-1:] or [split(line, splitter) for line in lines[1:2]]
    return any(other.pattern == row.pattern for other in neighbours)


def _typical_rows(splitter: Splitter, sample: list[SplitLine]) -> Iterator[list[SplitLine]]:
    """Each set of rows that could be the typical ones, the likeliest first.

    One set has the commonest number of cells. Another may have more, as other rows leave some
    blank.
    """
    size_of = (lambda row: row.digit_cells) if splitter.by_blanks else (lambda row: len(row.cells))
    # A row counts for more the fewer words it has, as a log's lines have many.
    weights: Counter[int] = Counter()
    for row in sample:
        words = row.body.count(WORD) + has_numbered_label(row)
        weights[size_of(row)] += 4 - min(3, words)
    commonest = max(weights, key=lambda n: (weights[n], n))
    typical = _trimmed([row for row in sample if size_of(row) == commonest])
    first_kind = typical[0].pattern[0]
    fuller = [row for row in sample if size_of(row) > commonest and row.pattern[0] == first_kind]
    all_numbered = all(map(has_numbered_label, typical))
    fuller = [row for row in fuller if all_numbered or not has_numbered_label(row)]
    if not (fuller := list(filter(is_mostly_values, fuller))):
        yield typical
        # A header may also name a column of words that only some rows have.
        wordy = max((row for row in sample if size_of(row) == commonest), key=_body_width)
        if _body_width(wordy) > _body_width(typical[0]):
            yield [wordy]
        return
    full = _trimmed([row for row in fuller if size_of(row) == max(map(size_of, fuller))])
    leaves_blanks = all(_lines_up_with(splitter, row, full[0]) for row in typical[:3])
    is_first_row = full[0].number == sample[0].number
    fuller_come_first = len(full) > 1 and (is_first_row or not splitter.by_blanks)
    if fuller_come_first or (leaves_blanks and splitter.by_blanks):
        yield from (full, typical)
    else:
        yield from (typical, full)


def _body_width(row: SplitLine) -> int:
    return len(row.body)


def _trimmed(rows: list[SplitLine]) -> list[SplitLine]:
    """The rows cut to one width, without trailing words. Rows with a longer label are left out."""
    ends = list(map(_body_width, rows))
    end = _fewest_before_footer(ends)
    if _is_ragged(rows):
        rows = [row for row, n in zip(rows, ends, strict=True) if n == end]
    width = _fewest_before_footer([len(row.cells) for row in rows])
    return [row.first(width) for row in rows if row.cells[width - 1 :]]


def _fewest_before_footer(counts: list[int]) -> int:
    """The least count down to the last row with the usual count. A footer may have fewer."""
    usual = max(sorted(set(counts)), key=counts.count)
    return min(counts[: len(counts) - counts[::-1].index(usual)])


def _is_ragged(rows: list[SplitLine]) -> bool:
    """Whether the rows differ in their number of cells."""
    return len({len(row.cells) for row in rows}) > 1


def _lines_up_with(splitter: Splitter, row: SplitLine, full: SplitLine) -> bool:
    """Whether each cell of `row` starts or ends where one of the padded row `full` does."""
    starts, ends = zip(*splitter.spans(full.text), strict=True)
    spans = splitter.spans(row.text)[: len(row.cells)]
    return "  " in full.text and all(start in starts or end in ends for start, end in spans)
