"""Finds a column by its name, in a header of one line or several: by count, and by place."""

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
_LINES = 4  # of a header
EXACT, WITHOUT_UNIT, ANY_CASE = GRADES = range(3)  # how well a name matches


class Naming(NamedTuple):
    """One reading of a header: the names that it gives each column."""

    names: list[list[str]]
    text: str  # a line of the header, to be shown


class Match(NamedTuple):
    grade: int
    column: int
    text: str


def namings(above: Sequence[str], shape: Shape) -> list[Naming]:
    """The readings of the lines `above` the rows, the likeliest first."""
    if declared := _declared(above, shape):
        return [declared]
    lines = header_lines(above)
    if any(_has_units_for_fewer(text, shape) for text in lines):
        shape = Shape(
            shape.splitter,
            shape.sample,
            [row.first(len(shape.pattern.rstrip(WORD))) for row in shape.rows],
        )
    each = [list(_of_line(text, shape)) for text in lines]
    found = [Naming(names, text) for text, some in zip(lines, each, strict=True) for names in some]
    found = [naming for naming in found if not _is_outweighed(naming, found[0])]
    likeliest = [some[0] for some in each if some]
    if len(likeliest) > 1:  # a name may run down over several lines
        stacked = [_joined([names[j] for names in likeliest[::-1]]) for j in range(shape.width)]
        found.append(Naming(stacked, found[0].text))
    return found


def _is_outweighed(naming: Naming, nearest: Naming) -> bool:
    """A line that names every column outweighs one above it that repeats only some of its names."""
    if naming.text == nearest.text or all(naming.names) or not all(nearest.names):
        return False
    known = {name for names in nearest.names for name in names}
    return any(not known.isdisjoint(names) for names in naming.names)


def matches(name: str, readings: Sequence[Naming]) -> list[Match]:
    """The columns that could have this name, the likeliest first."""
    found: dict[int, Match] = {}
    for names, text in readings:
        for column, spellings in enumerate(names):
            if name in spellings:
                grade = (
                    WITHOUT_UNIT if _UNIT.sub("", spellings[0]) == name != spellings[0] else EXACT
                )
            elif name_key(name) in map(name_key, spellings):
                grade = ANY_CASE
            else:
                continue
            if column not in found or grade < found[column].grade:
                found[column] = Match(grade, column, text)
    best = min((match.grade for match in found.values()), default=0)
    return [match for match in found.values() if match.grade == best]


def _has_units_for_fewer(text: str, shape: Shape) -> bool:
    """Whether a line of units shows that the words which end each row are no column."""
    cells = shape.splitter.cells(uncommented(text))
    fewer = len(cells) == len(shape.pattern.rstrip(WORD)) < shape.width
    return fewer and 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) > len(cells)


def header_lines(above: Sequence[str]) -> list[str]:
    """The nearest first. A title is set apart from them, unlike units below a rule."""
    lines: list[str] = []
    for text in reversed(above):
        if not is_rule(uncommented(text)) and not text.startswith("@"):
            lines.append(text)
        elif lines and (not text.strip() or len(lines) > 1):
            break
    return lines[:_LINES]


def _declared(above: Sequence[str], shape: Shape) -> Naming | None:
    """Tecplot lists its names after `VARIABLES =`, and Grace gives each series a legend."""
    text = "\n".join(line.rstrip("\n") for line in above)
    names: list[str] = []
    if found := re.search(r'(?im)^\s*variables\s*=(.*(?:\n\s*".*)*)', text):
        names = _QUOTED.findall(found[1]) or re.findall(r"[^\s,]+", found[1])
    elif legends := re.findall(r'(?m)^@\s*s\d+\s+legend\s+"(.*)"', text):
        names = [*(re.findall(r'(?m)^@\s*xaxis\s+label\s+"(.*)"', text) or [""]), *legends]
    if not len(shape.pattern.rstrip(WORD + EMPTY)) <= len(names) <= shape.width:
        return None
    return Naming(_spelled((names + [""] * shape.width)[: shape.width]), " ".join(names))


def _of_line(text: str, shape: Shape) -> Iterator[list[list[str]]]:
    """Names that stand apart, each above its own column, outweigh a count of words."""
    bare = uncommented(text.rstrip("\n"))
    groups = list(_GROUP.finditer(bare))
    if shape.extents and 1 < len(groups) < shape.width and _stand_apart(groups, shape.extents):
        yield _spelled(_by_place(bare, shape.extents))
        return
    cuts = list(_cuts(text, bare, shape.splitter))
    counted = [names for names in cuts if _fits_by_count(names, shape, names is cuts[0])]
    on_edges = _on_edges(bare, shape.extents) if shape.extents else 0
    is_over = bool(shape.extents and _lie_over_columns(groups, shape.extents))
    placed = (
        _by_place(bare, shape.extents) if shape.extents and (is_over or on_edges >= 0.5) else []
    )
    if counted and (is_over or (on_edges == 1 and all(placed[1:]))):
        yield _spelled(placed)
    for names in counted:
        yield _spelled((names + [""] * shape.width)[: shape.width])
        if _has_tag(bare, shape) and not placed:
            yield _spelled(["", *names[:-1]])
    if placed and not counted:
        yield _spelled(placed)
    if counted or on_edges < 1:
        for names in _below_an_index(bare, shape) if counted else cuts:
            yield from map(_spelled, _with_unnamed_cells(names, shape))


def _below_an_index(text: str, shape: Shape) -> list[list[str]]:
    """A name of two words and an index with no name leave the count as it should be."""
    names = _UP_TO_UNIT.findall(text)
    counts = [row.cells[0] for row in shape.rows[:2]] in (["0", "1"], ["1", "2"], ["0"], ["1"])
    is_open = counts and shape.splitter.by_blanks and len(_GROUP.findall(text)) != shape.width
    plain = len(names) == shape.width - 1 > 1 and " " not in _UNIT.sub("", names[0])
    return [names] if is_open and plain else []


def _cuts(text: str, bare: str, splitter: Splitter) -> Iterator[list[str]]:
    """A header need not be separated as its rows are."""
    yield splitter.cells(_LONE_UNIT.sub("", bare) if splitter.vectors else bare)
    if text.lstrip()[:1] == "#" and not splitter.by_blanks:  # a column may be named # or #id
        yield splitter.cells(text)
    if splitter.by_blanks or splitter.separator not in bare:
        yield from (Splitter(mark).cells(bare) for mark in ",\t;" if mark in bare.strip())
        yield _GROUP.findall(bare)
        yield [name.strip('"') for name in _WITH_UNIT.findall(bare)]
        yield _UP_TO_UNIT.findall(bare)
        yield _QUOTED.findall(bare)


def _fits_by_count(names: list[str], shape: Shape, same_separator: bool) -> bool:
    """Between separators, rows may leave out their last cells or end with empty ones."""
    if shape.splitter.by_blanks or not same_separator or len(names) < 2:
        units = sum(bool(_UNIT.fullmatch(name)) for name in names[1:])
        return len(names) == shape.width and (not units or bool(_UNIT.fullmatch(names[0])))
    return len(shape.pattern.rstrip(EMPTY)) <= len(names)


def _has_tag(text: str, shape: Shape) -> bool:
    """Whether rows start as `SCF 1` or `DAV: 1` do, where two cells may share one name."""
    if not shape.splitter.by_blanks or not shape.pattern.startswith(WORD + NUMBER):
        return False
    tags = {row.cells[0] for row in shape.rows}
    counts = all(row.cells[1].isdigit() for row in shape.rows)
    may_join = counts or bool(re.search(r"(?<!\S)[A-Za-z]{3,} [A-Za-z]{3,}(?!\S)", text))
    return (may_join and len(tags) == 1) or all(tag.endswith(":") for tag in tags)


def _with_unnamed_cells(names: list[str], shape: Shape) -> Iterator[list[str]]:
    """Rows have more cells than names if they start with an index or a tag, or end in a remark."""
    spare = shape.width - len(names)
    if spare <= 0 or not names or (len(names) == 1 and shape.pattern.count(NUMBER) > 1):
        return
    if shape.splitter.vectors:
        yield from _round_vectors(names, shape)
        return
    has_label, has_remark = (
        NUMBER not in part for part in (shape.pattern[:spare], shape.pattern[-spare:])
    )
    is_open = spare == 1 and not (has_label or has_remark)
    if has_remark:
        yield names + [""] * spare
    if has_label or is_open:
        yield [""] * spare + names
    if is_open:
        yield [*names, ""]


def _round_vectors(names: list[str], shape: Shape) -> Iterator[list[str]]:
    """One name may head a whole vector, whose components then have none."""
    groups = re.findall(r"[(\[].*?[)\]]+|[^\s,;]+", shape.rows[0].text)
    sizes = [len(shape.splitter.cells(group)) for group in groups]
    if len(groups) == len(names) and sum(sizes) == shape.width:
        pairs = zip(names, sizes, strict=True)
        yield [name if size == 1 else "" for name, size in pairs for _ in range(size)]


def _stand_apart(groups: list[re.Match[str]], extents: list[Span]) -> bool:
    below = [_columns_below(group.span(), extents) for group in groups]
    distinct = len({columns[0] for columns in below if len(columns) == 1}) == len(groups)
    return distinct and (len(groups) == len(extents) - 1 or below[-1] == [len(extents) - 1])


def _lie_over_columns(groups: list[re.Match[str]], extents: list[Span]) -> bool:
    """Whether wide gaps set most names over a column each, though they share no edge with it."""
    below = [_columns_below(group.span(), extents) for group in groups]
    single = [columns[0] for columns in below if len(columns) == 1]
    is_spread = any(b.start() - a.end() > 2 for a, b in pairwise(groups))
    return is_spread and len(set(single)) == len(single) >= max(2, 0.7 * len(groups))


def _placed(text: str, extents: list[Span]) -> list[list[Span]]:
    """The words above each column."""
    parts: list[list[Span]] = [[] for _ in extents]
    for group in _GROUP.finditer(text):
        words = [word.span() for word in _WITH_UNIT.finditer(text, *group.span())]
        if group.start() > extents[-1][1] + 1:  # it heads what these rows lack
            break
        together = len(_columns_below(group.span(), extents)) <= 1
        for word in words:
            parts[_nearest(group.span() if together else word, extents)].append(word)
    return parts


def _by_place(text: str, extents: list[Span]) -> list[str]:
    parts = _placed(text, extents)
    return [text[part[0][0] : part[-1][1]].strip('"') if part else "" for part in parts]


def _on_edges(text: str, extents: list[Span]) -> float:
    """The share of the names that start or end where their columns do, if all lie within them."""
    pairs = zip(_placed(text, extents), extents, strict=True)
    named = [((part[0][0], part[-1][1]), column) for part, column in pairs if part]
    is_padded = "  " in text.strip() or len(named) in (1, len(extents))
    if not named or not is_padded or any(_columns_below(name, extents)[1:] for name, _ in named):
        return 0
    return sum(name[0] == column[0] or name[1] == column[1] for name, column in named) / len(named)


def _columns_below(span: Span, extents: list[Span]) -> list[int]:
    return [j for j, (start, end) in enumerate(extents) if start < span[1] and span[0] < end]


def _nearest(span: Span, extents: list[Span]) -> int:
    gaps = [max(start - span[1], span[0] - end) for start, end in extents]
    return gaps.index(min(gaps))


def _spelled(names: Sequence[str]) -> list[list[str]]:
    """Each name as it stands, and without its unit."""
    return [list(dict.fromkeys(filter(None, (name, _UNIT.sub("", name))))) for name in names]


def _joined(parts: list[list[str]]) -> list[str]:
    """The names that two or more consecutive lines spell together."""
    words = [spellings[0] for spellings in parts if spellings]
    return [" ".join(words[i:k]) for i in range(len(words)) for k in range(i + 2, len(words) + 1)]
