"""Finds a column by its name, in a header of one line or several.

Names are assigned to columns either by count, the third name to the third column, or by place, each
name to the column below it.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from orchestrator.formats.text import name_key
from orchestrator.reading.table.cells import (
    EMPTY,
    NUMBER,
    WORD,
    Span,
    Splitter,
    is_rule,
    uncommented,
)
from orchestrator.reading.table.shape import Shape

_UNIT = re.compile(r"\s*[(\[][^()\[\]]*[)\]]$")
_WITH_UNIT = re.compile(r'"[^"]*"|\S+(?:\s+[(\[][^()\[\]]*[)\]](?!\S))?')
_UP_TO_UNIT = re.compile(r"\S+(?: \S+)*?(?:(?<=[)\]])(?! [(\[])|(?! \S))(?!\S)")
_LONE_UNIT = re.compile(r"(?<=\S)\s[(\[][^\s()\[\]]*[)\]]")
_GROUP = re.compile(r"\S+(?: \S+)*")  # words with single blanks between them
_QUOTED = re.compile(r'"([^"]*)"')
_LINES = 4  # the most that a header has
EXACT, WITHOUT_UNIT, ANY_CASE = range(3)  # how far a name in the header is from the wanted one


class Naming(NamedTuple):
    """One way to read a header: for each column, the spellings of its name."""

    names: list[list[str]]
    text: str  # a line of the header, to be shown


class Match(NamedTuple):
    """A column that has the wanted name."""

    mismatch: int
    column: int
    text: str


def namings(above: Sequence[str], shape: Shape) -> list[Naming]:
    """The ways to read the lines `above` the rows as a header, the likeliest first."""
    if declared := _declared_names(above, shape):
        return [declared]
    lines = header_lines(above)
    if any(_has_units_for_fewer(text, shape) for text in lines):
        shape = Shape(
            shape.splitter,
            shape.sample,
            [row.first(len(shape.pattern.rstrip(WORD))) for row in shape.rows],
        )
    by_line = [list(_of_line(text, shape)) for text in lines]
    found = [
        Naming(names, text)
        for text, of_line in zip(lines, by_line, strict=True)
        for names in of_line
    ]
    found = [naming for naming in found if not _is_outweighed(naming, found[0])]
    likeliest = [of_line[0] for of_line in by_line if of_line]
    if len(likeliest) > 1:  # a name may run down over several lines
        stacked = [_joined([names[j] for names in likeliest[::-1]]) for j in range(shape.width)]
        found.append(Naming(stacked, found[0].text))
    return found


def _is_outweighed(naming: Naming, nearest: Naming) -> bool:
    """Whether a higher line only repeats some names of the `nearest`, which names every column."""
    if naming.text == nearest.text or all(naming.names) or not all(nearest.names):
        return False
    known = {name for names in nearest.names for name in names}
    return any(not known.isdisjoint(names) for names in naming.names)


def matches(name: str, namings: Sequence[Naming]) -> list[Match]:
    """The columns that could have this name, the likeliest first."""
    found: dict[int, Match] = {}
    for names, text in namings:
        for column, spellings in enumerate(names):
            if name in spellings:
                lacks_unit = _UNIT.sub("", spellings[0]) == name != spellings[0]
                mismatch = WITHOUT_UNIT if lacks_unit else EXACT
            elif name_key(name) in map(name_key, spellings):
                mismatch = ANY_CASE
            else:
                continue
            if column not in found or mismatch < found[column].mismatch:
                found[column] = Match(mismatch, column, text)
    best = min((match.mismatch for match in found.values()), default=0)
    return [match for match in found.values() if match.mismatch == best]


def _has_units_for_fewer(text: str, shape: Shape) -> bool:
    """Whether a line of units shows that the words which end each row are no column."""
    cells = shape.splitter.cells(uncommented(text))
    fewer = len(cells) == len(shape.pattern.rstrip(WORD)) < shape.width
    return fewer and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def header_lines(above: Sequence[str]) -> list[str]:
    """The lines of the header, the nearest to the rows first.

    A blank line ends the header. One rule does not, as units may stand below it.
    """
    lines: list[str] = []
    for text in reversed(above):
        if not is_rule(uncommented(text)) and not text.startswith("@"):
            lines.append(text)
        elif lines and (not text.strip() or len(lines) > 1):
            break
    return lines[:_LINES]


def _declared_names(above: Sequence[str], shape: Shape) -> Naming | None:
    """The names that Tecplot lists after `VARIABLES =`, or that Grace gives as legends."""
    text = "\n".join(line.rstrip("\n") for line in above)
    names: list[str] = []
    if found := re.search(r'(?im)^\s*variables\s*=(.*(?:\n\s*".*)*)', text):
        names = _QUOTED.findall(found[1]) or re.findall(r"[^\s,]+", found[1])
    elif legends := re.findall(r'(?m)^@\s*s\d+\s+legend\s+"(.*)"', text):
        names = [*(re.findall(r'(?m)^@\s*xaxis\s+label\s+"(.*)"', text) or [""]), *legends]
    if not len(shape.pattern.rstrip(WORD + EMPTY)) <= len(names) <= shape.width:
        return None
    return Naming(_spellings((names + [""] * shape.width)[: shape.width]), " ".join(names))


def _of_line(text: str, shape: Shape) -> Iterator[list[list[str]]]:
    """The ways to assign the names of one line to the columns, the likeliest first.

    Names that stand apart, each above its own column, go by place whatever their count.
    """
    bare = uncommented(text.rstrip("\n"))
    groups, columns = list(_GROUP.finditer(bare)), shape.column_spans
    if columns and 1 < len(groups) < shape.width and _stand_apart(groups, columns):
        yield _spellings(_by_place(bare, columns))
        return
    cuts = list(_ways_to_split(text, bare, shape.splitter))
    counted = [names for names in cuts if _fits_by_count(names, shape, names is cuts[0])]
    on_edges = _share_on_edges(bare, columns) if columns else 0
    is_over = bool(columns and _lie_over_columns(groups, columns))
    placed = _by_place(bare, columns) if columns and (is_over or on_edges >= 0.5) else []
    if counted and (is_over or (on_edges == 1 and all(placed[1:]))):
        yield _spellings(placed)
    for names in counted:
        yield _spellings((names + [""] * shape.width)[: shape.width])
        if _has_tag(bare, shape) and not placed:
            yield _spellings(["", *names[:-1]])
    if placed and not counted:
        yield _spellings(placed)
    if counted or on_edges < 1:
        for names in _below_an_index(bare, shape) if counted else cuts:
            yield from map(_spellings, _with_unnamed_cells(names, shape))


def _below_an_index(text: str, shape: Shape) -> list[list[str]]:
    """The names without a first column of row numbers, if a name of two words hides that it has
    none.
    """
    names = _UP_TO_UNIT.findall(text)
    is_counter = [row.cells[0] for row in shape.rows[:2]] in (["0", "1"], ["1", "2"], ["0"], ["1"])
    is_ambiguous = (
        is_counter and shape.splitter.by_blanks and len(_GROUP.findall(text)) != shape.width
    )
    plain = len(names) == shape.width - 1 > 1 and " " not in _UNIT.sub("", names[0])
    return [names] if is_ambiguous and plain else []


def _ways_to_split(text: str, bare: str, splitter: Splitter) -> Iterator[list[str]]:
    """The ways to cut a header into names. It need not have the separator of its rows."""
    yield splitter.cells(_LONE_UNIT.sub("", bare) if splitter.vectors else bare)
    if text.lstrip()[:1] == "#" and not splitter.by_blanks:  # A column may be named # or #id.
        yield splitter.cells(text)
    if splitter.by_blanks or splitter.separator not in bare:
        yield from (Splitter(mark).cells(bare) for mark in ",\t;" if mark in bare.strip())
        yield _GROUP.findall(bare)
        yield [name.strip('"') for name in _WITH_UNIT.findall(bare)]
        yield _UP_TO_UNIT.findall(bare)
        yield _QUOTED.findall(bare)


def _fits_by_count(names: list[str], shape: Shape, same_separator: bool) -> bool:
    """Whether there is a name for each column. Rows with separators may omit their last cells."""
    if shape.splitter.by_blanks or not same_separator or len(names) < 2:
        units = sum(bool(_UNIT.fullmatch(name)) for name in names[1:])
        return len(names) == shape.width and (not units or bool(_UNIT.fullmatch(names[0])))
    return len(shape.pattern.rstrip(EMPTY)) <= len(names)


def _has_tag(text: str, shape: Shape) -> bool:
    """Whether rows start as `SCF 1` or `DAV: 1` do, where two cells may share one name."""
    if not shape.splitter.by_blanks or not shape.pattern.startswith(WORD + NUMBER):
        return False
    tags = {row.cells[0] for row in shape.rows}
    is_counter = all(row.cells[1].isdigit() for row in shape.rows)
    may_join = is_counter or bool(re.search(r"(?<!\S)[A-Za-z]{3,} [A-Za-z]{3,}(?!\S)", text))
    return (may_join and len(tags) == 1) or all(tag.endswith(":") for tag in tags)


def _with_unnamed_cells(names: list[str], shape: Shape) -> Iterator[list[str]]:
    """The names padded for cells that have none: an index, a tag, or trailing words."""
    spare = shape.width - len(names)
    if spare <= 0 or not names or (len(names) == 1 and shape.pattern.count(NUMBER) > 1):
        return
    if shape.splitter.vectors:
        yield from _names_beside_vectors(names, shape)
        return
    has_label = NUMBER not in shape.pattern[:spare]
    has_trailing_words = NUMBER not in shape.pattern[-spare:]
    is_ambiguous = spare == 1 and not (has_label or has_trailing_words)
    if has_trailing_words:
        yield names + [""] * spare
    if has_label or is_ambiguous:
        yield [""] * spare + names
    if is_ambiguous:
        yield [*names, ""]


def _names_beside_vectors(names: list[str], shape: Shape) -> Iterator[list[str]]:
    """The names if one of them heads a whole vector, whose components then have none."""
    groups = re.findall(r"[(\[].*?[)\]]+|[^\s,;]+", shape.rows[0].text)
    sizes = [len(shape.splitter.cells(group)) for group in groups]
    if len(groups) == len(names) and sum(sizes) == shape.width:
        pairs = zip(names, sizes, strict=True)
        yield [name if size == 1 else "" for name, size in pairs for _ in range(size)]


def _stand_apart(groups: list[re.Match[str]], columns: list[Span]) -> bool:
    """Whether each group of words lies above a column of its own."""
    below = [_columns_below(_span(group), columns) for group in groups]
    distinct = len({under[0] for under in below if len(under) == 1}) == len(groups)
    return distinct and (len(groups) == len(columns) - 1 or below[-1] == [len(columns) - 1])


def _lie_over_columns(groups: list[re.Match[str]], columns: list[Span]) -> bool:
    """Whether wide gaps set most names over a column each, though they share no edge with it."""
    below = [_columns_below(_span(group), columns) for group in groups]
    single = [under[0] for under in below if len(under) == 1]
    is_spread = any(b.start() - a.end() > 2 for a, b in pairwise(groups))
    return is_spread and len(set(single)) == len(single) >= max(2, 0.7 * len(groups))


def _words_by_column(text: str, columns: list[Span]) -> list[list[Span]]:
    """The words above each column."""
    parts: list[list[Span]] = [[] for _ in columns]
    for group in _GROUP.finditer(text):
        words = [_span(word) for word in _WITH_UNIT.finditer(text, *_span(group))]
        if group.start() > columns[-1].end + 1:  # it heads what these rows lack
            break
        together = len(_columns_below(_span(group), columns)) <= 1
        for word in words:
            parts[_nearest(_span(group) if together else word, columns)].append(word)
    return parts


def _by_place(text: str, columns: list[Span]) -> list[str]:
    """The name that lies above each column, or an empty text."""
    parts = _words_by_column(text, columns)
    return [text[part[0].start : part[-1].end].strip('"') if part else "" for part in parts]


def _share_on_edges(text: str, columns: list[Span]) -> float:
    """The share of the names that start or end where their columns do, if all lie within them."""
    pairs = zip(_words_by_column(text, columns), columns, strict=True)
    named = [(Span(part[0].start, part[-1].end), column) for part, column in pairs if part]
    is_padded = "  " in text.strip() or len(named) in (1, len(columns))
    if not named or not is_padded or any(_columns_below(name, columns)[1:] for name, _ in named):
        return 0
    on_edge = (name.start == column.start or name.end == column.end for name, column in named)
    return sum(on_edge) / len(named)


def _span(found: re.Match[str]) -> Span:
    return Span(*found.span())


def _columns_below(span: Span, columns: list[Span]) -> list[int]:
    return [j for j, (start, end) in enumerate(columns) if start < span.end and span.start < end]


def _nearest(span: Span, columns: list[Span]) -> int:
    gaps = [max(start - span.end, span.start - end) for start, end in columns]
    return gaps.index(min(gaps))


def _spellings(names: Sequence[str]) -> list[list[str]]:
    """Each name as it stands, and without its unit."""
    return [list(dict.fromkeys(filter(None, (name, _UNIT.sub("", name))))) for name in names]


def _joined(parts: list[list[str]]) -> list[str]:
    """The names that two or more consecutive lines spell together."""
    words = [spellings[0] for spellings in parts if spellings]
    return [" ".join(words[i:k]) for i in range(len(words)) for k in range(i + 2, len(words) + 1)]
