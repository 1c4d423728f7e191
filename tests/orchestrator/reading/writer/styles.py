"""Chooses how a table looks."""

import random
from dataclasses import dataclass

from .numerals import pick

LAYOUTS = {
    "blank": 14, "right": 27, "left": 6, "fixed": 8, "tab": 6, "padded-tab": 4, "comma": 13,
    "padded-comma": 4, "quoted-comma": 1, "semicolon": 6, "pipe": 2, "markdown": 2, "boxed": 3,
    "drawn-box": 1, "numpy": 1, "lists": 1, "matlab": 1,
}  # fmt: skip
ALIGNED = ("right", "left", "fixed")
BLANKS = ("blank", *ALIGNED)
BOXES = ("markdown", "boxed", "drawn-box")
ARRAYS = ("numpy", "lists", "matlab")
# These headers are lines of names above the columns. The others declare the names.
LINES_OF_NAMES = ("plain", "commented", "loose", "quoted", "two-lines")
UNITS = {
    "none": 50, "square": 9, "round": 7, "joined": 7, "round-row": 7, "square-row": 7,
    "bare-row": 6,
}  # fmt: skip


@dataclass(frozen=True)
class Style:
    layout: str
    header: str
    units: str
    rules: str
    decimal_comma: bool
    comment: str
    gap: int
    indent: int
    dash: str
    ends_with_separator: bool

    @property
    def delimited(self) -> bool:
        return self.layout not in BLANKS + ARRAYS

    @property
    def names_over_cells(self) -> bool:
        """Whether each name stands right above its column, in a table separated by blanks."""
        return self.layout in ALIGNED and self.header in LINES_OF_NAMES and self.header != "loose"

    def traits(self) -> set[str]:
        traits = {f"{key}:{getattr(self, key)}" for key in ("layout", "header", "units", "rules")}
        if self.decimal_comma:
            traits.add("decimal-comma")
        if self.ends_with_separator:
            traits.add("ends-with-separator")
        return traits - {"units:none", "rules:none"}


def choose_style(rng: random.Random) -> Style:
    layout = pick(rng, LAYOUTS)
    header = pick(rng, _headers(layout))
    units = pick(rng, UNITS) if header in LINES_OF_NAMES else "none"
    if layout == "comma" and header in ("plain", "quoted") and rng.random() < 0.08:
        units = "row-above"
    rules = "none"
    if layout in (*BLANKS, "pipe") and header in ("plain", "two-lines"):
        rules = pick(rng, {"none": 5, "under": 2, "around": 2, "each-column": 1})
    comma_share = {"semicolon": 0.75, "tab": 0.08}.get(layout, 0)
    return Style(
        layout,
        header,
        units,
        rules,
        decimal_comma=rng.random() < comma_share,
        comment=rng.choice("######%!"),
        gap=rng.choice([1, 1, 1, 2]) if layout == "blank" else rng.choice([1, 2, 2, 3, 4, 6]),
        indent=2 if header == "commented" else rng.choice([0, 0, 1, 2, 4]),
        dash=rng.choice("-----==_*"),
        ends_with_separator=layout in ("comma", "semicolon", "tab") and rng.random() < 0.06,
    )


def _headers(layout: str) -> dict[str, int]:
    if layout in ARRAYS:
        return {"none": 1}
    if layout in BOXES:
        return {"plain": 6, "two-lines": layout != "markdown"}
    if layout in BLANKS:
        return {
            "plain": 42, "commented": 13, "loose": 7, "quoted": 3, "none": 11, "tecplot": 3,
            "xvg": 3, "fluent": 2, "numbered": 3, "two-lines": 12 * (layout != "blank"),
        }  # fmt: skip
    return {
        "plain": 60, "commented": 12, "none": 10, "quoted": 15 * (layout != "pipe"),
        "tecplot": 12 * (layout == "padded-comma"), "numbers": 3 * (layout == "comma"),
    }  # fmt: skip
