"""Prints the whole file: the table, its blocks, and the log and other tables around it."""

import re
from dataclasses import replace

from . import words
from .draft import RULE, Column, Draft, Row
from .grid import Grid
from .headers import ROWS_OF_UNITS, headings, print_header
from .numerals import Form, pick
from .styles import ARRAYS, LINES_OF_NAMES

ENCODINGS = {"utf-8": 88, "utf-8-sig": 4, "utf-16": 3, "cp1252": 5}


def print_document(draft: Draft) -> str:
    rng, entry = draft.rng, draft.entry
    title, after = rng.choice(words.TITLES)
    ending, until = rng.choice(words.ENDINGS)
    before, behind = _other_tables(draft)
    blocks = draft.shape in ("blocks", "one-row-blocks")
    fenced = "other-table:fenced" in draft.traits
    if (before and fenced) or draft.chance(0.7 if blocks else 0.12):
        entry["after"] = after
        draft.note("after")
    ends = "until" not in entry and draft.cut is None
    # Without `after`, an `until` would end the reading at the first of several blocks.
    if ends and ((behind and fenced) or draft.chance(0.4 if "after" in entry else 0.04)):
        entry["until"] = until
        draft.note("until")
    if "after" not in entry and not (blocks or before or draft.chance(0.1)):
        title = None
    if entry.get("until") != until and not (ends and draft.chance(0.1)):
        ending = None

    if title or ending:
        draft.note("title-or-ending")

    lines = _banner(draft) + before + _table(draft, title, ending)
    if draft.cut:
        return "\n".join(lines)
    lines += behind + _closing(draft)
    if draft.chance(0.04) and lines[-1]:
        # A short last row with no newline looks as if it was cut off.
        draft.note("no-last-newline", clean=all(draft.rows[-1].cells))
        return "\n".join(lines)
    return "\n".join(lines) + "\n"


def encode(draft: Draft, text: str) -> bytes:
    if draft.chance(0.1):
        text = text.replace("\n", "\r\n")
        draft.note("crlf")
    encoding = pick(draft.rng, ENCODINGS)
    if encoding == "cp1252" and (text.isascii() or draft.style.layout == "drawn-box"):
        encoding = "utf-8"
    if encoding != "utf-8":
        draft.note(f"encoding:{encoding}")
    return text.encode(encoding)


def _table(draft: Draft, title: str | None, ending: str | None) -> list[str]:
    rng, style = draft.rng, draft.style
    grid = Grid(style, draft.columns, draft.rows, headings(style, draft.columns))
    header, foot = print_header(grid), _foot(grid)
    if style.units in ROWS_OF_UNITS and draft.columns[draft.target].unit == "1":
        draft.note("unit-is-a-number", clean=False)
    if style.decimal_comma and style.layout == "tab":
        # With three decimals, or too few rows to tell, 1,125 could be a whole number.
        plain = draft.columns[draft.target].form.digits != 3 and len(draft.rows) > 2
        draft.note("decimal-comma-with-tabs", clean=plain)
    spacing = [""] * rng.randint(0, 1)

    def opening(block: int) -> list[str]:
        return [words.say(rng, title, block), *spacing, *header] if title else list(header)

    def closing() -> list[str]:
        return [*foot, words.say(rng, ending)] if ending else list(foot)

    lines, block = opening(1), 1
    for row in draft.rows:
        lines += [grid.rule() if line == RULE else line for line in row.above]
        if row.new_header:
            block += 1
            if draft.shape == "pages":
                page = rng.choice([[], [""], ["\f", f"Page {block}", ""], ["", "(continued)"]])
                lines += foot + page + header
            elif title and ("after" in draft.entry or "until" not in draft.entry):
                lines += [*closing(), "", *opening(block)]
            else:
                note = words.some(rng, words.RESTARTS, 1) if draft.shape == "restart" else [""]
                lines += foot + note * rng.randint(0, 1) + header
        line = grid.row(row)
        if style.layout == "fixed" and re.search(r"\d-\d*\.", line):
            draft.note("touching-minus")
        lines += _break(draft, line) if row is draft.broken else [line]
    if draft.cut:
        lines[-1] = _cut(lines[-1], draft.rows[-1].cells, *draft.cut)
        return lines
    if style.layout in ARRAYS:
        first = len(lines) - len(draft.rows)
        lines[first:] = _array(style.layout, lines[first:])
    return lines + closing()


def _foot(grid: Grid) -> list[str]:
    closed = grid.style.layout in ("boxed", "drawn-box") or grid.style.rules == "around"
    return [grid.rule("└┴┘")] if closed else []


def _array(layout: str, lines: list[str]) -> list[str]:
    if layout == "matlab":
        return ["ans =", "", *lines, ""]
    if layout == "numpy":
        return ("[" + "\n ".join(lines) + "]").split("\n")
    return lines


def _cut(line: str, cells: list[str], index: int, kept: int) -> str:
    end = 0
    for cell in cells[:index]:
        end = line.index(cell, end) + len(cell)
    return line[: line.index(cells[index], end) + kept]


def _break(draft: Draft, line: str) -> list[str]:
    """Another process prints a line while this row is half written."""
    start = re.search(r"\w", line).end()
    spot = draft.rng.randint(start, max(start, len(line.rstrip()) - 1))
    message = words.say(draft.rng, draft.rng.choice(words.MESSAGES[:5]))
    return [line[:spot] + message, line[spot:]]


def _banner(draft: Draft) -> list[str]:
    if not draft.chance(0.4):
        return []
    lines = words.some(draft.rng, words.BANNERS, 6)
    if draft.chance(0.35):
        draft.note("banner:commented")
        return [f"# {line}".rstrip() for line in lines]
    if draft.chance(0.12):
        lines.insert(draft.rng.randint(0, len(lines)), words.some(draft.rng, words.COUNTS, 1)[0])
        named = isinstance(draft.entry["column"], str)
        draft.note("banner:starts-with-number", clean=named or "after" in draft.entry)
    draft.note("banner")
    return lines + [""] * draft.rng.randint(0, 1)


def _closing(draft: Draft) -> list[str]:
    if not draft.chance(0.3):
        return []
    lines = words.some(draft.rng, words.CLOSINGS, 3)
    if draft.chance(0.07):
        lines += words.some(draft.rng, words.COUNTS, 1)
        draft.note("closing:starts-with-number", clean="until" in draft.entry)
    draft.note("closing")
    return [""] * draft.rng.randint(0, 1) + lines


def _other_tables(draft: Draft) -> tuple[list[str], list[str]]:
    """Tables before and behind. If the entry could mean them too, it fences them off."""
    if draft.style.header not in LINES_OF_NAMES or not draft.chance(0.2):
        return [], []
    entry = draft.entry
    sides = draft.rng.choice([["before"], ["behind"], ["before", "behind"]])
    if draft.cut or "until" in entry:
        sides = ["before"]
    shared = draft.chance(0.3)
    if shared or isinstance(entry["column"], int):
        # The last value is the same whether the tables are joined or the last is taken.
        simple = set(entry) == {"column"} and sides == ["before"]
        if simple and draft.chance(0.6):
            draft.note("other-table:rival", clean=False)
        else:
            draft.note("other-table:fenced")
    tables = {}
    for side in sides:
        draft.note(f"other-table:{side}")
        tables[side] = _other_table(draft, shared)
    return tables.get("before", []), tables.get("behind", [])


def _other_table(draft: Draft, shared: bool) -> list[str]:
    rng, style = draft.rng, draft.style
    width = rng.choice([max(2, len(draft.columns)), rng.randint(2, 5)])
    form = Form("f", 2, style.decimal_comma)
    names = rng.sample(words.OTHER_NAMES, min(width, len(words.OTHER_NAMES)))
    columns = [Column(name, "number", "-", form) for name in names]
    if shared:
        asked = draft.columns[draft.target]
        columns[-1] = Column(asked.name, "number", asked.unit, form)
    elif style.header == "two-lines":
        style = replace(style, header="plain")
    rows = []
    for i in range(rng.randint(1, 5)):
        cells = [str(i + 1)] + [form.print(rng.uniform(0, 500))[0] for _ in columns[1:]]
        rows.append(Row(cells, []))
    grid = Grid(style, columns, rows, headings(style, columns))
    title = rng.choice(["Mesh statistics", "Timing breakdown:", "Partitions"])
    return ["", title, *print_header(grid), *map(grid.row, rows), *_foot(grid), ""]
