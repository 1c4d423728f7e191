"""The finished stages of a campaign: all that an estimate is made from."""

from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from workflows.settings import Design
from workflows.space import Space


class Focus(StrEnum):
    """What the runs of a stage are placed for, where they are no part of the hypercube."""

    CHOICES = "choices"  # listed values that the hypercube has not met
    LIMITS = "limits"  # the limits of probabilities and quantiles


class Focused(NamedTuple):
    """Runs outside the hypercube. They inform the fits, and are no fair sample of anything."""

    points: NDArray[np.float64]
    values: NDArray[np.float64]
    for_choices: NDArray[np.bool_]  # These are a fair sample of the runs with their own choice.
    imported: int = 0  # This many last runs were imported, so they cannot test a fit.


@dataclass(frozen=True)
class Sample:
    space: Space
    design: Design
    points: NDArray[np.float64]  # (n, d) in the unit cube, before any correlation
    values: NDArray[np.float64]  # (n, outputs); NaN where a run failed, was not made or lacks one
    names: tuple[str, ...]  # of the outputs
    sizes: tuple[int, ...]  # the hypercube's size after each of its stages; the last is n
    imported: int = 0  # This many first points were imported.
    focused: Focused | None = None
    fair: bool = True  # False for a table whose points do not follow the distributions
