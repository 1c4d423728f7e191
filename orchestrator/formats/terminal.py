"""Lays out text so that it fits a terminal, and never breaks a line within a number."""

import os
import re
import shutil
import textwrap
from collections.abc import Sequence
from typing import TextIO

from orchestrator.formats.formatting import printable

WIDTH = 80
_GAP = "  "
_GLUE = "\0"  # stands for a space that must not become a line break


def say(text: str, stream: TextIO) -> None:
    """Print the text, wrapped for a terminal. In a log it stays on one line, for grep."""
    text = printable(text)
    # COLUMNS asks for a width. Readline, though, exports it with LINES where there is no terminal.
    if stream.isatty() or ("COLUMNS" in os.environ and "LINES" not in os.environ):
        text = wrapped(text)
    print(text, file=stream, flush=True)


def wrapped(text: str) -> str:
    width = min(WIDTH, shutil.get_terminal_size((WIDTH, 24)).columns)
    return "\n".join(_wrapped(line, width) for line in text.split("\n"))


def _wrapped(line: str, width: int) -> str:
    if len(line) <= width:
        return line
    indent = " " * (len(line) - len(line.lstrip()) + 2)
    glued = re.sub(r" ?± ", lambda found: found[0].replace(" ", _GLUE), line)
    lines = textwrap.wrap(
        glued, width, subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(lines).replace(_GLUE, " ")


def table_lines(rows: Sequence[Sequence[str]], needed: int) -> list[str]:
    """The rows as aligned columns that fit into WIDTH.

    If a line would be too long, its first cell gets a line of its own. If that is not enough the
    last columns are dropped, but never the first `needed`.
    """
    widths = [max(map(len, column)) + len(_GAP) for column in zip(*rows, strict=True)]
    while len(widths) > needed and sum(widths[1:]) + min(widths[0], WIDTH // 8) > WIDTH + len(_GAP):
        widths.pop()
    widths[0] = max(len(_GAP), min(widths[0], WIDTH + len(_GAP) - sum(widths[1:])))
    lines = []
    for first, *others in rows:
        if len(first) + len(_GAP) > widths[0]:
            lines.append(shortened(first, WIDTH))
            first = ""
        cells = zip([first, *others], widths, strict=False)
        lines.append("".join(cell.ljust(width) for cell, width in cells).rstrip())
    return lines


def shortened(name: str, width: int) -> str:
    """The name cut to `width`. It loses its middle, as names tend to differ at the end."""
    return name if len(name) <= width else f"{name[: width // 2]}…{name[1 - (width + 1) // 2 :]}"
