"""Two regimes, each with a polynomial, and a boundary between them: for outputs that jump.

The runs are sorted into regimes by their values. A classifier then learns where each regime lies,
so a held-out prediction does not know the regime of its own run.
"""

from dataclasses import dataclass

import numpy as np

from kernels.arrays import Flags
from kernels.fitting.boxes import best_step
from kernels.fitting.mixture import separate, split
from kernels.fitting.regression import products
from workflows.space import Floats
from workflows.surrogates.classifiers import fit_classifier
from workflows.surrogates.polynomial import Polynomial, fit_polynomial
from workflows.surrogates.protocol import Surrogate
from workflows.surrogates.training import TrainingSet
from workflows.surrogates.values import is_binary, plateaus

MIN_JUMP_RUNS = 20
MIN_REGIME_RUNS = 2
RUNS_PER_TERM = 6
# A jump must be this many times the scatter within the regimes. Cutting normal noise in two at
# its median gives 2.6, and uniform noise 3.5.
SEPARATION = 4.5


@dataclass(frozen=True, eq=False)
class Jump(Surrogate):
    usual: Surrogate  # the regime of most runs
    other: Surrogate
    relative: bool  # whether `other` is added to `usual`
    in_other: Surrogate  # the probability of that regime
    size: float

    def __call__(self, points: Floats) -> Floats:
        usual, other = self.usual(points), self.other(points)
        return usual + self.in_other(points) * (other if self.relative else other - usual)

    @property
    def jump(self) -> float:
        return self.size

    @property
    def runs_across_jump(self) -> int:
        return int(self.other.training.usable.sum())


def fit_jump(polynomial: Polynomial) -> list[Surrogate]:
    training, y = polynomial.training, polynomial.y
    labels = _regimes(polynomial) if len(training.rows) >= MIN_JUMP_RUNS else None
    if labels is None:
        return []
    usable = training.usable
    if labels[usable].mean() > 0.5:
        labels = ~labels
    if labels[training.rows].sum() < MIN_REGIME_RUNS:
        return []
    usual, few = (
        fit_polynomial(training.using(usable & ~labels), y),
        training.using(usable & labels),
    )
    # The rarer regime may be the usual one shifted, or have nothing to do with it.
    own, shift = fit_polynomial(few, y), fit_polynomial(few, y - usual.fitted)
    errors = [
        fit.inflation * ((fit.y - fit.held_out)[few.usable] ** 2).sum() for fit in (own, shift)
    ]
    relative = bool(errors[1] < errors[0])
    other, in_other = shift if relative else own, fit_classifier(training, labels)
    steps = other.fitted if relative else other.fitted - usual.fitted
    unseen_steps = other.held_out if relative else other.held_out - usual.held_out
    # Measure the jump at the runs nearest the boundary: those least surely classified.
    doubt = (
        np.abs(labels - in_other.held_out)[usable] + 1e-3 * labels[usable] / labels[usable].sum()
    )
    size = float(np.sqrt(np.average(steps[usable] ** 2, weights=doubt)))
    fitted = usual.fitted + in_other.fitted * steps
    held_out = usual.held_out + in_other.held_out * unseen_steps
    # The polynomials' optimism applies to their own share of the residuals only.
    within = [((fit.y - fit.held_out)[fit.training.usable] ** 2).sum() for fit in (usual, other)]
    excess = within[0] * (usual.inflation - 1) + within[1] * (other.inflation - 1)
    inflation = 1 + excess / max(((y - held_out)[usable] ** 2).sum(), sum(within), 1e-300)
    name = "two regimes with a jump"
    return [
        Jump(name, training, fitted, held_out, inflation, usual, other, relative, in_other, size)
    ]


def _regimes(polynomial: Polynomial) -> Flags | None:
    """A label for each run, or None if the values show no two regimes."""
    training, y = polynomial.training, polynomial.y
    known = y[training.rows]
    values, counts = np.unique(known, return_counts=True)
    if is_binary(known) or (len(plateaus(known)) == 1 and np.median(counts) == 1):
        return y == values[counts.argmax()]
    labels = _mixture(training, known, polynomial)
    if labels is None:
        return None
    everywhere = np.zeros(len(y), bool)
    everywhere[training.rows] = labels
    untrained = training.usable.copy()
    untrained[training.rows] = False
    if untrained.any():
        seen = training.usable & ~untrained
        fits = [fit_polynomial(training.using(seen & (everywhere == k)), y) for k in (False, True)]
        everywhere |= untrained & (np.abs(y - fits[1].fitted) < np.abs(y - fits[0].fitted))
    return everywhere


def _mixture(training: TrainingSet, y: Floats, polynomial: Polynomial) -> Flags | None:
    """Labels for the training runs, from the best of several first guesses."""
    features, most = training.features, len(y) // RUNS_PER_TERM
    sets = features.quadratics(features.axes, min(most, 40), products=True)
    sets = sets or features.quadratics(polynomial.axes[: min(most, 40)], most, products=False)
    if not sets:
        return None
    slopes = products(training.table, sets[0])
    shared = np.vstack([training.table[0], products(training.table, sets[-1])])
    plane, basis = (np.linalg.qr(c.T)[0] for c in (shared[: len(slopes) + 1], shared))
    residuals = y - basis @ (basis.T @ y)
    x = features.coordinates(training.points[training.rows]).T
    guesses = split(y), split(y - plane @ (plane.T @ y)), best_step(x, basis, residuals)
    trials = (separate(shared, slopes, y, guess) for guess in guesses)
    labels, error, size = min(trials, key=lambda trial: trial.error)
    # A background that is not quadratic blurs the regimes, so let a polynomial follow it.
    for _ in range(2 if size > SEPARATION / 2 * error else 0):
        step = np.linalg.lstsq(np.vstack([shared, labels]).T, y)[0][-1]
        terms = training.select_terms(y - step * labels)[:most]
        richer = np.vstack([shared, products(training.table, terms)])
        trial = separate(richer, slopes, y, labels)
        if not trial.error < 0.9 * error:
            break
        labels, error, size = trial
    scatter = np.sqrt(np.mean((y - polynomial.held_out[training.rows]) ** 2))
    return labels if size > SEPARATION * error and error < 0.7 * scatter else None
