"""Chooses a table's separator, and the typical ones among its first rows."""

from collections import Counter
from collections.abc import Iterator, Sequence

from orchestrator.reading.blocks import Line
from orchestrator.reading.table.cells import (
    EMPTY,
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
    Split,
    has_numbered_label,
    is_mostly_values,
    is_units,
    split,
)

_SAMPLED = 40  # rows
_COMPARED = 12  # lines that choose between separators


def shapes_at(lines: Sequence[Line], header: str | None = None) -> list[Shape]:
    """The tables that could begin with the first of these lines, the likeliest first.

    The better a separator is, the more digits it leaves within numbers.
    """
    samples = {
        splitter: _sample(splitter, lines, header) for splitter in splitters_for(lines[0][1])
    }
    compared = [row[:2] for row in max(samples.values(), key=len)[:_COMPARED]]
    possible = [splitter for splitter, sample in samples.items() if sample]
    if len(possible) > 1:
        possible.sort(key=lambda splitter: -_digits(compared, splitter))
    shapes = [Shape(s, samples[s], rows) for s in possible for rows in _typical(s, samples[s])]
    if shapes and not samples.keys() >= {*splitters_for(shapes[0].rows[0].text)}:
        # The lines began with prose, which lacks the separator of the rows.
        first = next(x for x in shapes[0].sample if not samples.keys() >= {*splitters_for(x.text)})
        return shapes_at([line for line in lines if line[0] >= first.number], header)
    return shapes


def _digits(lines: list[Line], splitter: Splitter) -> float:
    """Blanks must be clearly better, as they also cut the number off a label such as `Tank 2`."""
    numbers = (
        cell for _, text in lines for cell in splitter.cells(text) if kind_of(cell) == NUMBER
    )
    count = sum(sum(map(str.isdigit, cell)) for cell in numbers)
    return 0.9 * count if splitter == Splitter(" ") else count


def _sample(splitter: Splitter, lines: Sequence[Line], header: str | None) -> list[Split]:
    """The lines with values, until a heading or a header comes that is not the table's own."""
    found: list[Split] = []
    prose = apart = again = False
    for line in lines:
        again = line[1] == header or (again and bool(line[1].strip() or not prose))
        if is_rule(line[1]) or splitter.is_comment(line[1]):
            apart = apart or is_rule(line[1])
        elif _could_be_row(row := split(line, splitter), splitter, found, lines):
            if again and is_units(row):
                continue
            is_another = prose and (apart or (len(found) > 2 and row.outline != found[-1].outline))
            was_prose = apart and len(found) == 1 and found[0].pattern.endswith(2 * WORD)
            if (is_another and not again) or (was_prose and row.pattern[0] != found[0].pattern[0]):
                break
            found.append(row)
            prose = apart = again = False
        else:
            prose = True
        if not found or len(found) == _SAMPLED:
            break
    return found


def _could_be_row(
    row: Split, splitter: Splitter, above: list[Split], lines: Sequence[Line]
) -> bool:
    values = count_values(row.pattern)
    if not values or row.cells[0] in (",", ";", "|") or (is_units(row) and not above):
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


def _typical(splitter: Splitter, sample: list[Split]) -> Iterator[list[Split]]:
    """The rows of the commonest outline and, before or after those, the fuller ones."""
    outline = (lambda row: row.outline) if splitter.by_blanks else (lambda row: len(row.cells))
    # A row counts for more the fewer words it has, as a log's lines have many.
    weights: Counter[int] = Counter()
    for row in sample:
        words = row.pattern.rstrip(WORD + EMPTY).count(WORD) + has_numbered_label(row)
        weights[outline(row)] += 4 - min(3, words)
    commonest = max(weights, key=lambda n: (weights[n], n))
    typical = _narrowest([row for row in sample if outline(row) == commonest])
    lead = typical[0].pattern[0]
    fuller = [row for row in sample if outline(row) > commonest and row.pattern[0] == lead]
    has_counts = all(map(has_numbered_label, typical))
    fuller = [row for row in fuller if has_counts or not has_numbered_label(row)]
    if not (fuller := list(filter(is_mostly_values, fuller))):
        yield typical
        # A header may also name a column of words that only some rows have.
        wordy = max((row for row in sample if outline(row) == commonest), key=_body)
        yield from [[wordy]] if _body(wordy) > _body(typical[0]) else ()
        return
    full = _narrowest([row for row in fuller if outline(row) == max(map(outline, fuller))])
    leaves_blanks = all(_lies_on(splitter, row, full[0]) for row in typical[:3])
    leads = len(full) > 1 and (full[0].number == sample[0].number or not splitter.by_blanks)
    yield from (
        (full, typical) if leads or (leaves_blanks and splitter.by_blanks) else (typical, full)
    )


def _body(row: Split) -> int:
    """How many cells it has before any remark."""
    return len(row.pattern.rstrip(WORD + EMPTY))


def _narrowest(rows: list[Split]) -> list[Split]:
    """With the cells of the rows that have no remark, and the shortest label."""
    ends = list(map(_body, rows))
    end = _least(ends)
    alike = (
        [row for row, n in zip(rows, ends, strict=True) if n == end] if _is_ragged(rows) else rows
    )
    width = _least([len(row.cells) for row in alike])
    return [row.first(width) for row in alike if row.cells[width - 1 :]]


def _least(counts: list[int]) -> int:
    """Down to the last row with the usual count, as a footer may leave cells blank."""
    usual = max(sorted(set(counts)), key=counts.count)
    return min(counts[: len(counts) - counts[::-1].index(usual)])


def _is_ragged(rows: list[Split]) -> bool:
    return len({len(row.cells) for row in rows}) > 1


def _lies_on(splitter: Splitter, row: Split, full: Split) -> bool:
    """Whether each cell of the row ends or starts where one of the full row does, amid blanks."""
    starts, ends = zip(*splitter.spans(full.text), strict=True)
    spans = splitter.spans(row.text)[: len(row.cells)]
    return "  " in full.text and all(start in starts or end in ends for start, end in spans)
