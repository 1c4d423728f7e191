"""A pole beyond the outermost runs widens the intervals, and is named."""

import numpy as np
import pytest
from scipy import special, stats

from kernels.fitting.pole import fit_pole, held_out_residuals, span
from tests.workflows.sampling import covers, design_of, sample_of
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess
from workflows.notices import Code
from workflows.settings import Tolerance
from workflows.space import Parameter, Space

NORMALS = Space(tuple(Parameter(name, stats.norm()) for name in "abc"))
WITH_STD = Goal(outputs={"std(y)": Tolerance(0.1)})


def amplification(z):
    """It has a pole at 3.3 standard deviations, and is cut off just short of it."""
    return 0.1 / np.maximum(1 - z / 3.3, 0.01)


def estimates(model, seed):
    points = design_of(3, 64, seed)
    return assess(sample_of(NORMALS, points, model(special.ndtri(points))), WITH_STD)


def test_the_kernel_finds_the_place_and_the_power_of_a_pole():
    x = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    y = 2 + x[:, 1] + (1 - x @ [0.5, -0.2]) ** -0.7
    basis, fit = span(np.column_stack([np.ones(60), x, 2 * x])), None
    for _ in range(3):
        fit = fit_pole(basis, x, y, *((fit.weights, fit.power) if fit else (np.array([0.3, 0]), 1)))
    assert [*fit.weights, fit.power] == pytest.approx([0.5, -0.2, 0.7], abs=1e-4)
    residuals, size = held_out_residuals(basis, x, fit)
    assert size == 7 and np.abs(residuals).max() < 1e-4


def test_the_mean_and_the_spread_allow_for_a_weak_pole():
    z = np.linspace(-8, 8, 200_001)
    weights = stats.norm.pdf(z) / stats.norm.pdf(z).sum()
    mean = weights @ amplification(z)
    std = np.sqrt(1 + weights @ (amplification(z) - mean) ** 2)
    found = [
        estimates(lambda z: z[:, 2] + amplification(z[:, :2] @ [0.6, 0.8]), seed)
        for seed in range(10)
    ]
    assert sum(covers(e["y"].interval, mean) for e in found) >= 9
    assert sum(covers(e["std(y)"].interval, std) for e in found) >= 9
    said = [e["y"].doubt or Code.POLE_BEYOND_RUNS in [n.code for n in e["y"].notes] for e in found]
    assert all(said)


@pytest.mark.parametrize(
    "model",
    [
        lambda z: np.exp(0.4 * z[:, 0]) + z[:, 1],
        lambda z: np.sin(z[:, 0]) + z[:, 1] * z[:, 2],
        lambda z: z[:, 1] + 1 / (10 + z[:, 0]),  # The inputs never reach this pole.
    ],
)
def test_a_smooth_output_gets_no_such_warning(model):
    for seed in range(3):
        assert not estimates(model, seed)["y"].notes
