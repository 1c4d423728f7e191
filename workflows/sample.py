"""The finished stages of a campaign: all that an estimate is made from."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from workflows.settings import Design
from workflows.space import Space


@dataclass(frozen=True)
class Sample:
    space: Space
    design: Design
    points: NDArray[np.float64]  # (n, d) in the unit cube, before any correlation
    values: NDArray[np.float64]  # (n, outputs); NaN where a run failed, was not made or lacks one
    names: tuple[str, ...]  # of the outputs
    sizes: tuple[int, ...]  # of the whole design after each stage; the last is n
    imported: int = 0  # this many first points are the user's own
