"""Builds and scores designs, with no campaign.

A design is an array of shape (n, d) with n points in the unit cube [0, 1)^d. A bad argument raises
`ValueError`.
"""

# ruff: noqa: E402  (`kernels` is loaded before anything is imported from it)
import warnings
from collections.abc import Mapping
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import qmc

from orchestrator import internal_packages

internal_packages.load()

from kernels.arrays import Floats, Integers
from kernels.design.augment import augment as _augment
from kernels.design.bakeoff import Fit, Function
from kernels.design.bakeoff import bakeoff as _bakeoff
from kernels.design.boslhs import boslhs as _boslhs
from kernels.design.boslhs import is_binning_optimal
from kernels.design.criteria import DEFAULT_P, centered_discrepancy, maxpro, min_distance, phi_p
from kernels.design.expansion import expand as _expand
from kernels.design.grids import grid as _grid
from kernels.design.hypercube import latin_hypercube as _latin_hypercube
from kernels.design.hypercube import optimize as _optimize
from kernels.design.reuse import reuse as _reuse
from kernels.design.strata import as_count, grade
from workflows.notices import Code, Notice

__all__ = [
    "ExpandingLatinHypercube",
    "augment",
    "bakeoff",
    "boslhs",
    "centered_discrepancy",
    "expand",
    "grade",
    "grid",
    "is_binning_optimal",
    "latin_hypercube",
    "maxpro",
    "min_distance",
    "optimize",
    "phi_p",
    "reuse",
]

_Seed = int | np.random.SeedSequence | np.random.Generator | None


def latin_hypercube(
    n: int,
    d: int,
    criterion: str | None = None,
    *,
    centered: bool = False,
    throws: int | None = None,
    p: int = DEFAULT_P,
    rng: _Seed = None,
) -> Floats:
    """Draw a Latin hypercube: each of the n strata of each axis holds one point.

    Parameters
    ----------
    n : int
        The number of points.
    d : int
        The number of dimensions.
    criterion : {"discrepancy", "maximin", "phi_p", "maxpro"}, optional
        What to optimise by annealing. By default the coordinates are paired at random.
    centered : bool, default False
        Put each point at the centre of its strata, and not anywhere within them.
    throws : int, optional
        Take the best of this many random designs, in place of annealing.
    p : int, default 50
        The exponent of φp, from 1 to 127.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    ndarray of shape (n, d)
        The points, in [0, 1).

    Examples
    --------
    >>> from orchestrator import design
    >>> points = design.latin_hypercube(4, 2, centered=True, rng=1)
    >>> sorted(points[:, 0].tolist())
    [0.125, 0.375, 0.625, 0.875]
    """
    rng = np.random.default_rng(rng)
    return _latin_hypercube(
        n, d, criterion=criterion, centered=centered, throws=throws, p=p, rng=rng
    )


def expand(
    points: ArrayLike,
    m: int,
    vacancies: str = "balanced",
    criterion: str | None = "discrepancy",
    *,
    throws: int | None = None,
    rng: _Seed = None,
) -> Floats:
    """Add points to a design, in the strata that it leaves vacant (eLHS-F).

    The old points stay where they are. A Latin hypercube stays one if m is a multiple of n.

    Parameters
    ----------
    points : array_like of shape (n, d)
        The design so far. An array of shape (0, d) starts a new one.
    m : int
        The number of points to add.
    vacancies : {"balanced", "random"}, default "balanced"
        Which of the vacant strata get the new points.
    criterion : {"discrepancy", "maximin", "phi_p", "maxpro"} or None, default "discrepancy"
        What the pairing of the new coordinates optimises.
    throws : int, optional
        Take the best of this many random pairings, in place of a search.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    ndarray of shape (m, d)
        The new points alone.

    Examples
    --------
    >>> import numpy as np
    >>> from orchestrator import design
    >>> old = design.latin_hypercube(8, 2, rng=1)
    >>> new = design.expand(old, 8, rng=2)
    >>> design.grade(np.vstack([old, new]))
    1.0
    """
    rng = np.random.default_rng(rng)
    return _expand(points, m, vacancies=vacancies, criterion=criterion, throws=throws, rng=rng)


def optimize(
    points: ArrayLike,
    criterion: str,
    *,
    profile: str = "geometric",
    iterations: int | None = None,
    p: int = DEFAULT_P,
    rng: _Seed = None,
) -> Floats:
    """Improve a design by annealing. Each column keeps its values, in another order.

    Parameters
    ----------
    points : array_like of shape (n, d)
        Points in the unit cube.
    criterion : {"discrepancy", "maximin", "phi_p", "maxpro"}
        What to optimise. The result is never worse by it than `points`.
    profile : {"geometric", "linear"}, default "geometric"
        How the temperature falls.
    iterations : int, optional
        The number of trial swaps. The default grows with the size of the design.
    p : int, default 50
        The exponent of φp, from 1 to 127.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    ndarray of shape (n, d)
        The improved copy.

    Examples
    --------
    >>> from orchestrator import design
    >>> points = design.latin_hypercube(10, 2, rng=1)
    >>> better = design.optimize(points, "maximin", rng=1)
    >>> design.min_distance(better) > design.min_distance(points)
    True
    """
    rng = np.random.default_rng(rng)
    return _optimize(points, criterion, profile=profile, iterations=iterations, p=p, rng=rng)


def augment(
    points: ArrayLike,
    m: int,
    criterion: str = "maximin",
    *,
    candidates: ArrayLike | None = None,
    p: int = DEFAULT_P,
    rng: _Seed = None,
) -> Floats:
    """Add points that lie far from the old ones and from each other, whatever their strata.

    Parameters
    ----------
    points : array_like of shape (n, d)
        The design so far. An array of shape (0, d) starts a new one.
    m : int
        The number of points to add.
    criterion : {"maximin", "phi_p", "maxpro"}, default "maximin"
        How distances are judged.
    candidates : array_like of shape (k, d), optional
        Choose among these points, by maximin. By default a point may lie anywhere.
    p : int, default 50
        The exponent of φp, from 1 to 127.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    ndarray of shape (m, d)
        The new points alone.

    Examples
    --------
    >>> from orchestrator import design
    >>> design.augment([[0.1, 0.1]], 1, candidates=[[0.2, 0.2], [0.9, 0.8]])
    array([[0.9, 0.8]])
    """
    rng = np.random.default_rng(rng)
    return _augment(points, m, criterion=criterion, candidates=candidates, p=p, rng=rng)


def boslhs(n: int, d: int, *, rng: _Seed = None) -> Floats:
    """Build a binning-optimal symmetric Latin hypercube (BOSLHS).

    It is sure to be binning optimal only where d is a power of two.

    Parameters
    ----------
    n : int
        The number of points: a power of two, and at least 2d.
    d : int
        The number of dimensions, at most 32.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    ndarray of shape (n, d)
        The points, at the centres of their strata.

    Examples
    --------
    >>> from orchestrator import design
    >>> points = design.boslhs(16, 2, rng=1)
    >>> design.grade(points), design.is_binning_optimal(points)
    (1.0, True)
    """
    return _boslhs(n, d, rng=np.random.default_rng(rng))


def grid(n: int, d: int, *, jittered: bool = False, rng: _Seed = None) -> Floats:
    """Put one point into each cell of a regular grid.

    Parameters
    ----------
    n : int
        The number of points, which must be the d-th power of a whole number.
    d : int
        The number of dimensions.
    jittered : bool, default False
        Put each point anywhere in its cell, and not at the centre.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    ndarray of shape (n, d)
        The points.

    Examples
    --------
    >>> from orchestrator import design
    >>> sorted(design.grid(4, 2).tolist())
    [[0.25, 0.25], [0.25, 0.75], [0.75, 0.25], [0.75, 0.75]]
    """
    return _grid(n, d, jittered=jittered, rng=np.random.default_rng(rng))


def reuse(points: ArrayLike, n: int, *, rng: _Seed = None) -> tuple[Integers, Floats]:
    """Build a Latin hypercube that keeps as many of the given points as possible.

    Parameters
    ----------
    points : array_like of shape (k, d)
        Earlier points in the unit cube.
    n : int
        The size of the Latin hypercube.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    kept : ndarray of int
        The rows of `points` that it keeps.
    new : ndarray of shape (n - len(kept), d)
        The points that complete it.

    Warns
    -----
    UserWarning
        If the problem was too large to solve exactly, so that a few more points might fit.

    Examples
    --------
    >>> from orchestrator import design
    >>> kept, new = design.reuse([[0.1, 0.1], [0.2, 0.6], [0.9, 0.9]], 4, rng=1)
    >>> len(kept), len(new)
    (2, 2)
    """
    kept, new, exact = _reuse(points, n, rng=np.random.default_rng(rng))
    if not exact:
        message = f"a heuristic chose the {len(kept)} points to keep; a few more might fit"
        warnings.warn(Notice(Code.REUSE_BY_HEURISTIC, message).labelled, stacklevel=2)
    return kept, new


def bakeoff(
    function: Function,
    methods: Mapping[str, Fit],
    d: int,
    *,
    train: int,
    test: int,
    repeats: int = 30,
    rng: _Seed = None,
) -> dict[str, dict[str, Floats]]:
    """Compare kinds of surrogate on a function.

    Each repeat draws a Latin hypercube, and splits it into training points and test points.

    Parameters
    ----------
    function : callable
        Takes points of shape (n, d), and returns n values.
    methods : mapping of str to callable
        By name, a function ``fit(x, y)`` that returns a function ``predict(x)``.
    d : int
        The number of dimensions.
    train : int
        The number of training points.
    test : int
        The number of test points.
    repeats : int, default 30
        The number of designs.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.

    Returns
    -------
    dict
        For each method, its ``rmse``, ``mae`` and ``r2`` as arrays with a value for each repeat.

    Examples
    --------
    >>> from scipy.interpolate import RBFInterpolator
    >>> from orchestrator import design
    >>> methods = {"spline": RBFInterpolator}
    >>> scores = design.bakeoff(lambda x: x.prod(axis=1), methods, 2, train=20, test=20, rng=1)
    >>> bool(scores["spline"]["r2"].mean() > 0.9)
    True
    """
    rng = np.random.default_rng(rng)
    return _bakeoff(function, methods, d, train=train, test=test, repeats=repeats, rng=rng)


class ExpandingLatinHypercube(qmc.QMCEngine):
    """A SciPy QMC engine in which each call of ``random(n)`` adds n points to one design.

    The design grows as it does with `expand`.

    Parameters
    ----------
    d : int
        The number of dimensions.
    vacancies : {"balanced", "random"}, default "balanced"
        Which of the vacant strata get the new points.
    criterion : {"discrepancy", "maximin", "phi_p", "maxpro"} or None, default "discrepancy"
        What the pairing of the new coordinates optimises.
    rng : int or numpy.random.Generator, optional
        The seed, or the generator to draw from.
    seed : int or numpy.random.Generator, optional
        SciPy's older name for `rng`, which ``scipy.integrate.qmc_quad`` still passes.

    Examples
    --------
    >>> import numpy as np
    >>> from orchestrator import design
    >>> engine = design.ExpandingLatinHypercube(2, rng=1)
    >>> design.grade(np.vstack([engine.random(8), engine.random(8)]))
    1.0
    """

    def __init__(
        self,
        d: int,
        *,
        vacancies: str = "balanced",
        criterion: str | None = "discrepancy",
        rng: _Seed = None,
        seed: _Seed = None,
    ) -> None:
        super().__init__(as_count(d, "d", 1), rng=seed if rng is None else rng)
        self._init_quad = {"d": d, "vacancies": vacancies, "criterion": criterion}
        self._vacancies, self._criterion = vacancies, criterion
        self._points = expand(np.empty((0, d)), 0, vacancies, criterion)  # This checks the options.

    def _random(self, n: int = 1, *, workers: int = 1) -> Floats:
        new = expand(self._points, n, self._vacancies, self._criterion, rng=self.rng)
        self._points = np.vstack([self._points, new])
        return new

    def reset(self) -> Self:
        """Forget the design, so that the same calls give the same points again.

        Returns
        -------
        ExpandingLatinHypercube
            This engine.

        Examples
        --------
        >>> from orchestrator import design
        >>> engine = design.ExpandingLatinHypercube(2, rng=1)
        >>> engine.random(4).tolist() == engine.reset().random(4).tolist()
        True
        """
        super().reset()
        self._points = self._points[:0]
        return self
