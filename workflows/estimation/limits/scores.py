"""Standard normal scores for a space, in which whatever is rare lies far from the origin."""

import numpy as np
from scipy import special

from workflows.parameter import EDGE
from workflows.space import Floats, Space
from workflows.surrogates.bases import level_edges


class Scores:
    """The choices of a parameter have no order, so the rarest are moved to the upper tail."""

    def __init__(self, space: Space) -> None:
        self._moves: dict[int, tuple[Floats, Floats]] = {}  # where each choice starts, and moves to
        for j, parameter in enumerate(space.parameters):
            if len(parameter.choices) > 2 and j not in space.copula[0]:
                starts = np.append(0, level_edges(parameter))
                shares = np.diff(starts, append=1)
                order = np.argsort(-shares, kind="stable")
                order = order[shares[order] > 0]
                self._moves[j] = starts[order], np.cumsum(shares[order]) - shares[order]

    def points(self, z: Floats) -> Floats:
        u = special.ndtr(z)
        for j, (starts, moved) in self._moves.items():
            u[:, j] = _move(u[:, j], moved, starts)
        return u.clip(EDGE, 1 - EDGE)

    def of(self, points: Floats) -> Floats:
        u = points.copy()
        for j, (starts, moved) in self._moves.items():
            u[:, j] = _move(u[:, j], starts, moved)
        return special.ndtri(u.clip(EDGE, 1 - EDGE))


def _move(u: Floats, starts: Floats, targets: Floats) -> Floats:
    order = np.argsort(starts)
    piece = order[(np.searchsorted(starts[order], u, side="right") - 1).clip(0)]
    return u - starts[piece] + targets[piece]
