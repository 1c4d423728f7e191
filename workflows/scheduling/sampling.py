"""From the table of runs to the `Sample` that an estimate is made from."""

from dataclasses import replace

import numpy as np

from workflows.sample import Focus, Focused, Sample
from workflows.scheduling.runs import Runs
from workflows.settings import Design
from workflows.space import Space


def sample_of(runs: Runs, stage: int, size: int, space: Space, design: Design) -> Sample:
    """Make the sample of the first `size` runs, the last of which belongs to `stage`.

    Each stage's runs are followed by its excluded points, which have no values.
    """
    names, ends = outputs_with_values(runs, size), [*runs.sizes[:stage], size]
    points, values = runs.points[:size], runs.values[:size]
    if names != runs.names:
        values = values[:, [runs.names.index(name) for name in names]]
    excluded = runs.excluded[: stage + 1]
    excluded[-1] = excluded[-1][: len(excluded[-1]) * size // runs.sizes[stage]]
    focuses, focused = runs.focuses[: stage + 1], None
    if any(focuses):
        is_focused, added = runs.focused[:size], np.diff(ends, prepend=0)
        for_choices = np.repeat([focus is Focus.CHOICES for focus in focuses], added)
        focused = Focused(points[is_focused], values[is_focused], for_choices[is_focused])
        points, values = points[~is_focused], values[~is_focused]
        of_hypercube = [k for k, focus in enumerate(focuses) if focus is None]
        ends, excluded = (
            np.cumsum(added[of_hypercube]).tolist(),
            [excluded[k] for k in of_hypercube],
        )
    counts = [len(part) for part in excluded]
    if any(counts):
        rows = np.repeat(ends, counts)
        points = np.insert(points, rows, np.concatenate(excluded), axis=0)
        values = np.insert(values, rows, np.nan, axis=0)
    sizes = tuple((ends + np.cumsum(counts)).tolist())
    focused = _with_other_rows(focused, runs, names)
    if runs.table_is_fair is None:
        return Sample(space, design, points, values, names, sizes, runs.imported_points, focused)
    # A table has been tested as a whole, and no run can be added to it.
    design = replace(design, focus=0)
    return Sample(space, design, points, values, names, sizes, 0, focused, runs.table_is_fair)


def _with_other_rows(focused: Focused | None, runs: Runs, names: tuple[str, ...]) -> Focused | None:
    """Append the imported rows that are no part of the hypercube to the focused runs."""
    points, values = runs.other_points, runs.other_values(names)
    if not np.isfinite(values).any():
        return focused
    before = focused or Focused(points[:0], values[:0], np.zeros(0, bool))
    return Focused(
        np.vstack([before.points, points]),
        np.vstack([before.values, values]),
        np.pad(before.for_choices, (0, len(points))),
        imported=len(points),
    )


def outputs_with_values(runs: Runs, size: int) -> tuple[str, ...]:
    """The outputs that any run of the hypercube has, among the first `size` runs."""
    has_value = np.ravel(np.isfinite(runs.values[:size]).any(0, where=~runs.focused[:size, None]))
    return tuple(name for name, has in zip(runs.names, has_value, strict=True) if has)
