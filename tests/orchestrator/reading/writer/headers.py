"""Prints the header of a table."""

from .draft import Column
from .grid import Grid
from .styles import LINES_OF_NAMES, Style

INLINE_UNITS = {"square": "{} [{}]", "round": "{} ({})", "joined": "{}[{}]"}
ROWS_OF_UNITS = {"round-row": "({})", "square-row": "[{}]", "bare-row": "{}", "row-above": "{}"}


def heading(style: Style, column: Column) -> str:
    """The column's name, with its unit if that stands beside it."""
    if column.unit and style.units in INLINE_UNITS and style.header != "two-lines":
        return INLINE_UNITS[style.units].format(column.name, column.unit)
    return column.name


def headings(style: Style, columns: list[Column]) -> list[list[str]]:
    """The cells of each line of a header that is laid out like the rows."""
    if style.header not in (*LINES_OF_NAMES, "numbers"):
        return []
    names = [heading(style, column) for column in columns]
    if style.header == "quoted" or style.layout == "quoted-comma":
        names = [f'"{name}"' if name or style.delimited else "" for name in names]
    lines = [names]
    if style.header == "two-lines":
        parts = [name.rpartition(" ") for name in names]
        lines = [[part[0] for part in parts], [part[2] for part in parts]]
    if style.units in ROWS_OF_UNITS:
        shown = style.delimited or style.names_over_cells
        units = [column.unit or ("" if shown or not column.name else "-") for column in columns]
        pattern = ROWS_OF_UNITS[style.units]
        units = [unit if unit in ("", "1") else pattern.format(unit) for unit in units]
        lines.insert(0 if style.units == "row-above" else len(lines), units)
    return lines


def print_header(grid: Grid) -> list[str]:
    style, columns = grid.style, grid.columns
    if style.header not in (*LINES_OF_NAMES, "numbers"):
        return _declare(grid)
    lines = []
    for cells in headings(style, columns):
        # A vector has one name for its three components.
        cells = [cell for cell, column in zip(cells, columns, strict=True) if not column.component]
        if style.header == "loose":
            line = f"{style.comment} " + " ".join(cell for cell in cells if cell)
        elif style.header == "commented" and style.names_over_cells:
            line = style.comment + grid.line(cells)[1:]
        elif style.header == "commented":
            line = style.comment + " " * (style.gap > 1) + grid.line(cells)
        else:
            line = grid.line(cells)
        lines.append(line)
    if style.layout in ("boxed", "drawn-box") or style.rules == "around":
        return [grid.rule("┌┬┐"), *lines, grid.rule()]
    if style.layout == "markdown":
        return [lines[0], grid.rule(), *lines[1:]]
    return lines if style.rules == "none" else [*lines, grid.rule()]


def _declare(grid: Grid) -> list[str]:
    """A header that lists the names in a syntax of its own."""
    style, columns = grid.style, grid.columns
    quoted = [f'"{column.name}"' for column in columns]
    match style.header:
        case "tecplot":
            separator = {1: ",", 2: ", ", 3: " ", 4: "\n", 6: ", "}[style.gap]
            variables = ("VARIABLES = " + separator.join(quoted)).split("\n")
            return ['TITLE = "Monitor 1"', *variables, 'ZONE T="history", F=POINT']
        case "fluent":
            return ['"monitor-1-rfile"', f'{quoted[0]} "monitor-1 etc.."', f"({' '.join(quoted)})"]
        case "xvg":
            return [
                "# Written by the analysis tool, version 2023.1",
                '@    title "Observables"',
                f'@    xaxis  label "{columns[0].name} ({columns[0].unit})"',
                "@TYPE xy",
                "@ view 0.1, 0.1, 0.8, 0.9",
                *(f"@ s{i} legend {name}" for i, name in enumerate(quoted[1:])),
            ]
        case "numbered":
            names = list(enumerate((column.name or "tag" for column in columns), 1))
            if style.gap > 2:
                return [f"# Column {i}: {name}" for i, name in names]
            pattern = "{0}:{1}" if style.gap == 1 else "{1} {0}"
            return ["# " + "   ".join(pattern.format(i, name) for i, name in names)]
    return []
