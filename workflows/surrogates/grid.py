"""Outputs that are rounded or counted, and so take their values on a grid."""

import numpy as np

from workflows.space import Floats

# This many values show the grid near a point. Printed digits make it coarser further out.
NEAREST_VALUES = 12


class Grid:
    def __init__(self, y: Floats) -> None:
        self.values, self._counts = np.unique(y, return_counts=True)

    def step(self, t: float, among: int = NEAREST_VALUES) -> float:
        """The spacing of the values near `t`, or 0 if they lie on no grid."""
        near = np.argsort(np.abs(self.values - t), kind="stable")[:among]
        gaps = np.diff(np.sort(self.values[near]))
        if not len(gaps) or self._counts[near].max() < 2:
            return 0.0
        steps = gaps / gaps.min()
        on_grid = np.abs(steps - steps.round()).max() < 1e-4 and steps.max() < 1e3
        # Any two values lie on a grid, so both must have come up more than once.
        is_repeated = len(gaps) > 1 or self._counts.min() > 1
        return float(gaps.min()) if on_grid and is_repeated else 0.0

    def cut(self, t: float) -> float:
        """Where a smooth fit tells y > t from y ≤ t: halfway between two values of the grid."""
        above = np.searchsorted(self.values, t, side="right")
        if not 0 < above < len(self.values) or not (step := self.step(t)):
            return t
        low, high = self.values[above - 1 : above + 1]
        return float(min(low + step * (np.floor((t - low) / step + 1e-9) + 0.5), high - step / 2))

    def rounded(self, g: Floats, step: float) -> Floats:
        """Round `g` to the grid. A value that a run has is given exactly."""
        middles = (self.values[1:] + self.values[:-1]) / 2
        nearest = self.values[np.searchsorted(middles, g)]
        return nearest + step * np.rint((g - nearest) / step)
