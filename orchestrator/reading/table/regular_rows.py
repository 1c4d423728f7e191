"""Matches a regular row with one regular expression, so that a large table is read quickly."""

import re
from collections.abc import Callable

from orchestrator.reading.table.cells import EMPTY, NUMBER, NUMBER_LIKE, WORD
from orchestrator.reading.table.printed_table import PrintedTable
from orchestrator.reading.table.split import has_numbered_label

_WORD_START = r"[^\W\d]"


def row_matcher(table: PrintedTable) -> Callable[[str], re.Match[str] | None]:
    """A function that matches a regular row. Its groups are `first`, `value` and `axis`."""
    shape, splitter = table.shape, table.shape.splitter
    if any(shape.pattern[j] != NUMBER for j in table.columns):
        return lambda text: None
    point = "[.,]" if shape.marks.decimal == "," and splitter.separator != "," else r"\."
    number = rf"[-+]?+(?:\d++(?:{point}\d*+)?+|{point}\d++)(?:[eEdD][-+]?+\d{{1,3}}+)?+"
    # `cell` has a pattern for each kind of cell that is used, and `others` for those passed over.
    if splitter.by_blanks:
        blank = r"[\s()\[\],;]" if splitter.vectors else r"\s"
        edge, gap, quote = f"{blank}*", rf"(?:{blank}++|(?<=[eEdD][-+]\d\d)(?=-))", ""
        cell = {
            NUMBER: number,
            WORD: rf'{_WORD_START}[^\s"=]*+',
            NUMBER_LIKE: r"\d++[-/:][\d/:T.-]++",
        }
        others = cell
        if shape.is_labelled and shape.column_spans and not has_numbered_label(shape.rows[0]):
            # The 2 of `Tank 2` must not be taken for the value of a cell that is blank.
            cell = cell | {WORD: cell[WORD] + r"(?! \d+  )"}
    else:
        mark = re.escape(splitter.separator)
        edge, gap, quote = " *+", f" *+{mark} *+", '"?+' if '"' in shape.rows[0].text else ""
        rest = rf'[^"\n{mark}]*+'
        cell = {NUMBER: number, WORD: _WORD_START + rest, NUMBER_LIKE: rf"\d{rest}"}
        others = dict.fromkeys((NUMBER, WORD, NUMBER_LIKE, EMPTY), rest)
    cells = [
        (cell if j == shape.first_column or j in table.columns else others).get(kind, "")
        for j, kind in enumerate(shape.pattern)
    ]
    grouped = shape.first_column, *table.columns
    for name, j in zip(("first", "value", "axis"), grouped, strict=False):
        cells[j] = f"(?P<{name}>{cells[j]})"
    return re.compile(edge + gap.join(quote + x + quote for x in cells) + edge + r"\n").fullmatch
