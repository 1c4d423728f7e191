"""What every kind of surrogate must hold to."""

import numpy as np
import pytest
from scipy import optimize, stats

from benchmarks.problems import PROBLEMS, Problem, cube
from tests.workflows.sampling import design_of, sampled
from workflows.estimation.fitting import Fitter, reproducible
from workflows.estimation.missing import pattern_p_value
from workflows.parameter import Parameter, Tabulated
from workflows.space import Space
from workflows.surrogates.bases import has_mean
from workflows.surrogates.blend import stacking_weights

MIXED = Space(
    (
        Parameter("k", Tabulated(range(4), [1, 2, 3, 4]), choices=tuple("abcd")),
        Parameter("n", stats.poisson(3)),
        Parameter("x", stats.lognorm(0.8), high=6),
    )
)


def candidates(sample):
    with reproducible():
        return Fitter(sample).alone(0).candidates


@pytest.mark.parametrize("name", ["cliff", "corner", "disc", "larger", "switch"])
def test_each_kind_agrees_with_itself_at_the_runs_and_in_its_integral(name):
    sample = sampled(PROBLEMS[name], 100)
    nodes = stats.qmc.Sobol(sample.space.d, rng=99).random_base2(16)
    with reproducible():
        for fit in candidates(sample):
            assert fit(sample.points) == pytest.approx(fit.fitted, abs=1e-6)
            (value, error), values = fit.integral(0.0), fit(nodes)
            assert value == pytest.approx(values.mean(), abs=error + 3e-3 * values.std())


def test_the_gaussian_process_integrates_choices_and_counts():
    points = design_of(3, 100)
    k, n, x = MIXED.to_numbers(points).T
    sample = sampled(Problem("", "", cube(3), lambda _: np.abs(x - k % 3) + np.sqrt(n), 0, 0), 100)
    process = candidates(type(sample)(**vars(sample) | {"space": MIXED}))[-1]
    assert process.name == "Gaussian process"
    nodes = stats.qmc.Sobol(3, rng=99).random_base2(17)
    assert process.integral(0.0)[0] == pytest.approx(process(nodes).mean(), abs=2e-4)


def test_a_held_out_prediction_of_noise_knows_nothing():
    points, noise = design_of(3, 200), np.random.default_rng(0).normal(size=200)
    for y in noise, 1.0 * (noise > 0), np.exp(noise):
        for fit in candidates(
            sampled(Problem("", "", cube(3), lambda _, y=y: y, 0, 0), len(points))
        ):
            assert fit.inflation * np.mean((y - fit.held_out) ** 2) > 0.9 * y.var()


def test_stacking_weights_are_the_least_squares_on_the_simplex():
    rng = np.random.default_rng(0)
    residuals = rng.normal(size=(4, 50)) * [[1], [1.2], [0.9], [30]] + rng.normal(size=50)
    own = np.array([5.0, 0, 20, 0])
    best = optimize.minimize(
        lambda w: np.sum((w @ residuals) ** 2) + own @ w**2,
        np.full(4, 0.25),
        bounds=[(0, 1)] * 4,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
    )
    assert stacking_weights(residuals, own) == pytest.approx(best.x, abs=0.01)


def test_the_test_of_a_pattern_keeps_its_level_and_finds_regions():
    rng, x = np.random.default_rng(0), design_of(6, 100)
    by_chance = [pattern_p_value(x, rng.permutation(100) < 5) for _ in range(100)]
    assert 0.1 <= np.mean(np.less_equal(by_chance, 0.2)) <= 0.3
    for distance in x[:, 0], x[:, :5].sum(1), ((x[:, :2] - 0.5) ** 2).sum(1):
        assert pattern_p_value(x, distance <= np.sort(distance)[5]) < 0.05


@pytest.mark.parametrize(
    ("parameter", "expected"),
    [(Parameter("", stats.cauchy()), False), (Parameter("", stats.cauchy(), low=0), False),
     (Parameter("", stats.cauchy(), -9, 9), True), (Parameter("", stats.pareto(1.2)), True),
     (Parameter("", stats.lognorm(3)), True), (Parameter("", stats.zipf(2)), False),
     (Parameter("", stats.zipf(4)), True), (Parameter("", stats.expon()), True)],
)  # fmt: skip
def test_which_laws_have_a_mean(parameter, expected):
    assert has_mean(parameter) == expected
