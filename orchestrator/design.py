"""Designs in the unit cube: (n, d) arrays in [0, 1). Each `rng` is a seed or a NumPy Generator."""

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
    """A Latin hypercube of n points, each anywhere in its strata or `centered` in them.

    `criterion` (discrepancy, maximin, phi_p or maxpro) is met by annealing or, with `throws`, by
    the best of that many draws. `p` is φp's exponent.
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
    """The m new points that grow `points` by eLHS-F. A (0, d) array starts a design.

    They lie in vacant strata, a balanced or random choice of them, and are paired for `criterion`
    by an exchange search or, with `throws`, as the best of that many draws.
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
    """An annealed copy of `points`: each column keeps its values, and the criterion never worsens.

    The temperature falls by a geometric or linear `profile` over `iterations` trial swaps.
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
    """m new points far from `points` and each other, with no regard for strata.

    They lie anywhere in the cube, by maximin, phi_p or maxpro, or are rows of `candidates`, by
    maximin. A (0, d) array starts a design.
    """
    rng = np.random.default_rng(rng)
    return _augment(points, m, criterion=criterion, candidates=candidates, p=p, rng=rng)


def boslhs(n: int, d: int, *, rng: _Seed = None) -> Floats:
    """A cell-centred binning-optimal symmetric Latin hypercube; n is a power of two, d <= 32."""
    return _boslhs(n, d, rng=np.random.default_rng(rng))


def grid(n: int, d: int, *, jittered: bool = False, rng: _Seed = None) -> Floats:
    """n = k^d points, one in each cell of a grid: at its centre or, `jittered`, anywhere in it."""
    return _grid(n, d, jittered=jittered, rng=np.random.default_rng(rng))


def reuse(points: ArrayLike, n: int, *, rng: _Seed = None) -> tuple[Integers, Floats]:
    """The most rows of `points` that fit a Latin hypercube of n, and the points that complete it.

    Warns when the work limit left it unproved that no more rows can be kept.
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
    """Compare surrogates of `function` on Latin hypercubes split into `train` and `test` points.

    Each method is `fit(x, y) -> predict`. Returns its `rmse`, `mae` and `r2` in each repeat.
    """
    rng = np.random.default_rng(rng)
    return _bakeoff(function, methods, d, train=train, test=test, repeats=repeats, rng=rng)


class ExpandingLatinHypercube(qmc.QMCEngine):
    """A SciPy engine whose successive `random(n)` calls grow one design, as `expand` does.

    `seed` is SciPy's older name for `rng`, which `scipy.integrate.qmc_quad` still passes.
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
        self._points = expand(np.empty((0, d)), 0, vacancies, criterion)  # checks the options

    def _random(self, n: int = 1, *, workers: int = 1) -> Floats:
        new = expand(self._points, n, self._vacancies, self._criterion, rng=self.rng)
        self._points = np.vstack([self._points, new])
        return new

    def reset(self) -> Self:
        """Forget the design, so that the same calls give the same points again."""
        super().reset()
        self._points = self._points[:0]
        return self
