"""Where in the parameters' ranges the failed runs lie."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from workflows.notices import Code, Notice
from workflows.space import Floats, Parameter, Space


class Suspect(NamedTuple):
    parameter: str
    notice: Notice


def suspect(space: Space, points: Floats, failed: NDArray[np.bool_]) -> Suspect | None:
    """The parameter that best tells failed runs from the others, and where they lie."""
    if failed.sum() < 2 or (~failed).sum() < 2:
        return None
    u = space.correlate(points)
    p = [stats.ks_2samp(x[failed], x[~failed], method="auto").pvalue for x in u.T]
    axes = [axis for axis in np.argsort(p)[:3] if p[axis] * space.d <= 0.05]
    sentences = [_where(space.parameters[axis], u[failed, axis]) for axis in axes]
    notice = Notice(Code.FAILURES_DEPEND_ON_PARAMETER, " ".join(sentences))
    return Suspect(space.names[axes[0]], notice) if axes else None


def _where(parameter: Parameter, u: Floats) -> str:
    u, share = np.sort(u), "all"
    if np.ptp(u) > 0.75:  # Some have another cause, so describe the densest half.
        half = (len(u) + 1) // 2
        first = np.argmin(u[half - 1 :] - u[: len(u) - half + 1])
        u, share = u[first : first + half], "half"
    x = parameter.quantile(u)
    where = f"between {x[0]:.4g} and {x[-1]:.4g}"
    if parameter.choices:
        where = " or ".join(str(value) for value in parameter.values(np.unique(x)))
    return f"The failures depend on {parameter.name}: in {share} of them it is {where}."
