"""Lays cells out in lines."""

from .draft import Column, Row
from .styles import ALIGNED, BOXES, Style

SEPARATORS = {
    "tab": "\t", "padded-tab": "\t", "comma": ",", "padded-comma": ",", "quoted-comma": ",",
    "semicolon": ";", "pipe": " | ", "markdown": " | ", "boxed": " | ", "drawn-box": " │ ",
    "lists": ", ",
}  # fmt: skip
WORDS = ("words", "ids", "mixed", "tag", "index")


class Grid:
    """The widths of a table's columns, which its header and rows share."""

    def __init__(
        self, style: Style, columns: list[Column], rows: list[Row], headings: list[list[str]]
    ) -> None:
        self.style, self.columns = style, columns
        self.widths, self.gaps = [], []
        for i, column in enumerate(columns):
            cells = [row.cells[i] for row in rows]
            width = max(map(len, cells))
            names = max((len(line[i]) for line in headings), default=0)
            gap = style.gap if i else 0
            if column.tight:
                gap, names = 0, names + 1
            elif style.layout == "fixed" and i and column.form and columns[i - 1].form:
                # The field has room for a blank or a minus sign, but not for both.
                width = max(len(cell.lstrip("-")) for cell in cells) + 1
                gap, names = 0, names + 1
                if not all(_splits_at_minus(row, i) for row in rows):
                    gap = 1
            self.widths.append(max(width, names))
            self.gaps.append(gap)

    def row(self, row: Row) -> str:
        cells = [self._bracket(c, cell) for c, cell in zip(self.columns, row.cells, strict=True)]
        if self.style.layout == "quoted-comma":
            cells = [f'"{cell}"' for cell in cells]
        elif self.style.layout == "comma":
            cells = [f'"{cell}"' if "," in cell else cell for cell in cells]
        if any(column.component is not None for column in self.columns):
            cells = self._join_vectors(cells)
        line = self.line(cells)
        return f"{line} {row.tail}" if row.tail else line

    def line(self, cells: list[str]) -> str:
        style, layout = self.style, self.style.layout
        if layout == "blank":
            return (" " * style.gap).join(cell for cell in cells if cell)
        if layout in (*ALIGNED, "matlab"):
            fields = (" " * self.gaps[i] + self._pad(i, cell) for i, cell in enumerate(cells))
            return (" " * style.indent + "".join(fields)).rstrip()
        if layout in ("padded-tab", "padded-comma", "pipe", "numpy", *BOXES):
            cells = [self._pad(i, cell) for i, cell in enumerate(cells)]
        separator = SEPARATORS.get(layout, " ")
        line = separator.join(cells)
        if layout in BOXES:
            return (separator + line + separator).strip()
        if layout in ("numpy", "lists"):
            return f"[{line}]"
        return line + separator * style.ends_with_separator

    def rule(self, corners: str = "├┼┤") -> str:
        spans = [width + 2 for width in self.widths]
        match self.style.layout:
            case "markdown":
                return "|" + "|".join("-" * (span - 1) + ":" for span in spans) + "|"
            case "boxed":
                return "+" + "+".join("-" * span for span in spans) + "+"
            case "drawn-box":
                return corners[0] + corners[1].join("─" * span for span in spans) + corners[2]
            case "pipe":
                return "-+-".join("-" * width for width in self.widths)
        if self.style.rules == "each-column":
            spans = [width - (gap == 0) for width, gap in zip(self.widths, self.gaps, strict=True)]
            return self.line(["-" * max(1, span) for span in spans])
        return " " * self.style.indent + self.style.dash * (sum(self.widths) + sum(self.gaps) + 8)

    def _pad(self, index: int, cell: str) -> str:
        left = self.style.layout in ("left", "padded-tab") or self.columns[index].kind in WORDS
        return cell.ljust(self.widths[index]) if left else cell.rjust(self.widths[index])

    @staticmethod
    def _bracket(column: Column, cell: str) -> str:
        return {0: f"({cell}", 2: f"{cell})"}.get(column.component, cell)

    def _join_vectors(self, cells: list[str]) -> list[str]:
        joined = []
        for column, cell in zip(self.columns, cells, strict=True):
            if column.component:
                joined[-1] += " " + cell
            else:
                joined.append(cell)
        return joined


def _splits_at_minus(row: Row, index: int) -> bool:
    """Whether the two cells can be told apart if they touch: 2.5-120 could be one number."""
    left, right = row.cells[index - 1], row.cells[index]
    return not right.startswith("-") or ("." in right and left[-1:].isdigit())
