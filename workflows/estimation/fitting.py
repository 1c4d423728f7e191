"""Which surrogates each output of a sample gets. With many outputs, most share their fits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from threadpoolctl import ThreadpoolController

from workflows.estimation.guards import MIN_RUNS
from workflows.estimation.missing import missing_region
from workflows.estimation.output import Output
from workflows.sample import Sample
from workflows.space import Floats
from workflows.surrogates.features import Features
from workflows.surrogates.kinds import KINDS
from workflows.surrogates.polynomial import fit_polynomial
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.region import region_of
from workflows.surrogates.shared import Remembered, SharedBasis, fit_shared
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import is_constant, rounding, scaled

# Outputs that different runs lack cannot share a fit. This many such groups are fitted.
MAX_GROUPS = 12
_thread_pools = cache(ThreadpoolController)


@contextmanager
def reproducible() -> Iterator[None]:
    """One BLAS thread, as its rounding depends on their number. A fit that overflows just loses."""
    with _thread_pools().limit(limits=1, user_api="blas"), np.errstate(all="ignore"):
        yield


class Fitter:
    """Fits the outputs of one sample, and keeps what is costly to fit again."""

    def __init__(self, sample: Sample, informed: bool = True) -> None:
        """`informed` says whether the focused runs may help the fits of the hypercube."""
        self.sample, self.informed = sample, informed and sample.focused is not None
        self._alone: dict[int, Output] = {}
        self._pooled: dict[int, Output] = {}
        self.of_hypercube: dict[int, Output] = {}  # These outlast a focused stage.

    @cached_property
    def _within(self) -> tuple[TrainingSet, Floats]:
        """The points that meet the constraints, and their values."""
        space, points, values = self.sample.space, self.sample.points, self.sample.values
        if space.constrained:
            within = space.feasible(points) | np.isfinite(values).any(1)
            points, values = points[within], values[within]
        usable = np.asarray(np.isfinite(values).any(1))
        return TrainingSet(Features(space), region_of(space), points, usable), values

    def alone(self, column: int) -> Output:
        """One output with every kind of surrogate that suits it."""
        if column not in self._alone:
            own = self._own(column)
            if own.candidates and self.informed:
                own = _informed(own, self.pooled(column))
            self._alone[column] = own
        return self._alone[column]

    def _own(self, column: int) -> Output:
        """The fits to the hypercube alone."""
        if column not in self.of_hypercube:
            training, values = self._within
            y, scale = scaled(values[:, column])
            training = training.using(np.isfinite(y))
            self.of_hypercube[column] = fit_every_kind(training, y, float(scale))
        return self.of_hypercube[column]

    @property
    def fair(self) -> int:
        """How many points of a `pooled` output are the hypercube's. They come first."""
        return len(self._within[1])

    def pooled(self, column: int) -> Output:
        """One output of all runs that the campaign placed. No mean may be taken over these."""
        if self.sample.focused is None:
            return self.alone(column)
        if column not in self._pooled:
            focused = self.sample.focused
            placed = len(focused.points) - focused.imported
            found = self._with_focused(column, placed)
            # Imported runs may lie anywhere, so they must not count as tests of a limit.
            if found.candidates and np.isfinite(focused.values[placed:, column]).any():
                found = _informed(found, self._with_focused(column, len(focused.points)))
            self._pooled[column] = found
        return self._pooled[column]

    def _with_focused(self, column: int, count: int) -> Output:
        """The fits to the hypercube and the first `count` focused runs."""
        if not count:
            return self._own(column)
        assert self.sample.focused is not None
        (training, values), focused = self._within, self.sample.focused
        scale = float(scaled(values[:, column])[1])
        y = np.append(values[:, column], focused.values[:count, column]) / scale
        points = np.vstack([training.points, focused.points[:count]])
        return fit_every_kind(replace(training, points=points, usable=np.isfinite(y)), y, scale)

    def together(self) -> Iterator[tuple[int, Output]]:
        """Each output that can be fitted, with the surrogates that it shares with others."""
        _, values = self._within
        for columns, basis, missing in self._groups:
            fits = fit_shared(
                basis, values if len(columns) == values.shape[1] else values[:, columns]
            )
            for column, (polynomial, candidates, scale) in zip(columns, fits, strict=True):
                own = basis.training, polynomial.y, scale, polynomial, candidates
                yield column, Output(*own, missing, shared=True)

    @cached_property
    def _groups(self) -> list[tuple[Sequence[int], SharedBasis, "_SharedRegion"]]:
        training, values = self._within
        by_runs: dict[bytes, list[int]] = {}
        for column, y in enumerate(values.T):
            by_runs.setdefault(np.packbits(np.isfinite(y)).tobytes(), []).append(column)
        groups: list[tuple[Sequence[int], SharedBasis, _SharedRegion]] = []
        for columns in sorted(by_runs.values(), key=len, reverse=True)[:MAX_GROUPS]:
            runs = training.using(np.isfinite(values[:, columns[0]]))
            if len(runs.rows) >= MIN_RUNS:
                own = values if len(by_runs) == 1 else values[:, columns]
                basis = SharedBasis(runs, own, kernel=not groups)
                groups.append((columns, basis, _SharedRegion(basis.typical)))
        return groups


def _informed(own: Output, pooled: Output) -> Output:
    """The fits to all runs compete with the hypercube's own, and only the hypercube judges them."""
    n = len(own.y)
    rivals = [
        replace(fit, training=own.training, fitted=fit.fitted[:n], held_out=fit.held_out[:n])
        for fit in pooled.candidates
        if fit not in own.candidates
    ]
    return replace(own, candidates=[*own.candidates, *rivals])


def fit_every_kind(training: TrainingSet, y: Floats, scale: float) -> Output:
    known = y[training.rows]
    if len(known) < MIN_RUNS or is_constant(known):
        return Output(training, y, scale)
    polynomial = fit_polynomial(training, y)
    candidates: list[Surrogate] = [polynomial]
    if np.abs(y - polynomial.held_out)[training.usable].max() > rounding(known):
        for fit in KINDS:
            with suppress(np.linalg.LinAlgError):  # The other kinds may still suit.
                candidates += fit(polynomial)
    return Output(training, y, scale, polynomial, candidates)


@dataclass(frozen=True, eq=False)
class _RememberedSurrogate(Surrogate):
    function: Remembered

    def __call__(self, points: Floats) -> Floats:
        return self.function(points)


class _SharedRegion:
    """`missing_region`, found once for all outputs of a group."""

    def __init__(self, typical: Surrogate) -> None:
        found = missing_region(typical)
        self._region = found and _RememberedSurrogate(
            found.name, found.training, found.fitted, found.held_out, 1.0, Remembered(found)
        )

    def __call__(self, fit: Surrogate) -> Surrogate | None:
        return self._region
