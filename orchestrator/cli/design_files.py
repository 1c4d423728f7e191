"""Reads and writes designs as CSV files, in the unit cube or in a campaign's physical units."""

import re
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.config.campaign_file import load_space
from orchestrator.errors import InputError
from orchestrator.formats.table import write_table_to
from orchestrator.formats.terminal import say
from orchestrator.reading.points import read_points, read_unit_points
from orchestrator.reading.sheet import read_table
from workflows.notices import Code, Notice
from workflows.settings import MAX_POINTS
from workflows.space import Columns, Floats, Space

MAX_FILE_COORDINATES = 20_000_000
MAX_FILE_DIMENSIONS = 1000


@dataclass(frozen=True)
class DesignFile:
    """Points, and the values that stand for them in the file. Those are written back unchanged."""

    space: Space | None
    columns: Columns
    points: Floats
    rows: list[int]  # line numbers

    def select(self, indices: NDArray[np.integer]) -> Columns:
        return {name: column[indices] for name, column in self.columns.items()}

    def values_of(self, points: Floats) -> Columns:
        """Convert other points into the file's units."""
        if self.space:
            return self.space.to_physical(points)
        return dict(zip(self.columns, points.T, strict=True))


def _space_of(campaign: Path) -> Space:
    space = load_space(campaign)
    if space.formulas or space.constrained:
        text = (
            "a design has the parameters that vary only; formulas and constraints are not applied."
        )
        say(Notice(Code.DESIGN_IGNORES_FORMULAS, text).line, sys.stderr)
    return space


def empty_design(d: int | None, campaign: Path | None) -> DesignFile:
    space = _space_of(campaign) if campaign else None
    d = space.d if space else d
    if not d:
        raise InputError("Give --dimensions D for the unit cube, or --campaign FILE.")
    check_size(0, d)
    names = space.names if space else [f"x{j + 1}" for j in range(d)]
    return DesignFile(space, {name: np.empty(0) for name in names}, np.empty((0, d)), [])


def read_design(
    path: Path, campaign: Path | None, rng: np.random.Generator, names: list[str] | None = None
) -> DesignFile:
    """Read a design. With no campaign, its columns are the `names`, or else all with numbers."""
    if campaign:
        space = _space_of(campaign)
        table = read_table(path, space.names, MAX_POINTS, MAX_FILE_COORDINATES)
        columns = read_points(table, space)
        return DesignFile(space, columns, space.to_unit(columns, rng), table.rows)
    table = read_table(path, names or (), MAX_POINTS, MAX_FILE_COORDINATES)
    # A first column without a name is the row index that pandas and R write.
    for j, name in enumerate(table.names):
        if j and not name and any(table.cells(j)):
            raise InputError(f"{path}: column {j + 1} has no name. Give it one in the header.")
    names = names or [name for name in table.names if name and not _is_notes(table.text(name))]
    if not names:
        raise InputError(f"{path}: no column of numbers. It needs a column a coordinate.")
    check_size(len(table.rows), len(names))
    points = read_unit_points(table, names)
    return DesignFile(None, dict(zip(names, points.T, strict=True)), points, table.rows)


def _is_notes(cells: list[str]) -> bool:
    """Say whether a column has words alone. One of `0.5 m` is more likely a faulty coordinate."""
    return any(cells) and not any(re.match(r"[-+−]?\d*[.,]?\d+($|[^-/:.\d])", c) for c in cells)


def check_size(n: int, d: int) -> None:
    for count, what, limit in (
        (d, "dimensions", MAX_FILE_DIMENSIONS),
        (n, "points", MAX_POINTS),
        (n * d, f"coordinates ({n:,} points in {d:,} dimensions)", MAX_FILE_COORDINATES),
    ):
        if count > limit:
            raise InputError(f"{count:,} {what} are past the limit of {limit:,}. Use fewer.")


def write_design(out: Path | None, *parts: Columns) -> None:
    """Write the parts one below the other, to `out` or else to standard output."""
    write_table_to(out, {name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
