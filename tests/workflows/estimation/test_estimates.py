"""The estimate of a mean, and its interval."""

import json
from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy import stats
from threadpoolctl import threadpool_limits

from benchmarks.problems import PROBLEMS, Problem, cube, space
from kernels import jit
from tests.workflows.sampling import (
    DEFAULT,
    UNWATCHED,
    campaign,
    covers,
    design_of,
    problem_of,
    sample_of,
    sampled,
)
from workflows.estimation import control
from workflows.estimation.description import describe
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess, verdict
from workflows.notices import Code
from workflows.parameter import Tabulated
from workflows.scheduling.growth import grow
from workflows.settings import Design, Tolerance
from workflows.space import Formula, Parameter, Space
from workflows.surrogates.region import Region


@pytest.mark.long(unless="thesis|lognormal|correlated|discrete")
@pytest.mark.parametrize(
    ("name", "most"),
    [("thesis", 250), ("ishigami", 130), ("borehole", 130), ("wing", 200), ("step", 1000),
     ("lognormal", 100), ("option", 500), ("correlated", 130), ("discrete", 130),
     ("failing", 1200)],
)  # fmt: skip
def test_campaigns_converge_soon_and_rightly(name, most):
    problem = PROBLEMS[name]
    n, estimates, found = campaign(problem)
    assert found.converged
    assert n <= most
    assert estimates["y"].estimate == pytest.approx(problem.mean, rel=problem.rtol)


@pytest.mark.long(unless="paired-auto-thesis|paired-mean-noisy")
@pytest.mark.parametrize("name", ["thesis", "step", "keister", "pole", "noisy", "chaotic"])
@pytest.mark.parametrize("estimator", ["auto", "mean"])
@pytest.mark.parametrize("design", [DEFAULT, Design(criterion="none")], ids=["paired", "random"])
def test_intervals_cover_the_mean(name, estimator, design):
    problem, goal = PROBLEMS[name], Goal(estimator=estimator)
    found = [assess(sampled(problem, 100, seed, design), goal)["y"] for seed in range(20)]
    assert sum(covers(e.interval, problem.mean) for e in found) >= 18


@pytest.mark.long
def test_poles_at_the_upper_ends_are_covered_too():
    pole = PROBLEMS["pole"]
    problem = replace(pole, function=lambda x: pole.function(1 - x))
    found = [assess(sampled(problem, 100, seed), UNWATCHED)["y"] for seed in range(20)]
    assert sum(covers(e.interval, problem.mean) for e in found) >= 18


def test_a_product_of_powers_is_known_from_few_runs():
    """A cantilever's deflection, with a measured modulus."""
    moduli = np.linspace(150, 250, 40)
    laws = stats.lognorm(0.3), stats.uniform(1, 2), stats.triang(0.5, 1, 1), Tabulated(moduli)
    where = Space(tuple(Parameter(f"x{j}", law) for j, law in enumerate(laws)))
    mean = -laws[0].mean() * 10 * laws[2].expect(lambda h: h**-3) * np.mean(1 / moduli)
    problem = Problem("", "", where, lambda x: -np.prod(x ** [1, 3, -3, -1], axis=1), mean, 0)
    sample = sampled(problem, 15)
    found = assess(sample, UNWATCHED)["y"]
    assert describe(sample, UNWATCHED, [], {})["y"]["fit"]["name"] == "power law"
    assert covers(found.interval, mean)
    assert found.half_width < 0.01 * found.std


def test_the_mean_estimator_is_eq_16_with_credit_for_the_design():
    sample = sampled(PROBLEMS["wing"], 100)
    found = assess(sample, Goal(estimator="mean"))["y"]
    assert found.estimate == found.mean == pytest.approx(sample.values.mean(), rel=1e-14)
    assert found.std == pytest.approx(sample.values.std(ddof=1))
    assert found.half_width < 0.2 * 1.96 * found.std / 10


def test_the_mean_follows_the_recursion_of_eq_16():
    problem, points, running = PROBLEMS["thesis"], np.empty((0, 3)), 0.0
    for stage, added in enumerate([64, 16, 7, 100]):
        new, before = grow(DEFAULT, points, added, 0, stage), len(points)
        total = sum(problem.evaluate(new).tolist())
        running = before / (before + added) * running + total / (before + added)
        points = np.vstack([points, new])
        sample = sample_of(problem.space, points, problem.evaluate(points))
        assert assess(sample, UNWATCHED)["y"].mean == pytest.approx(running, rel=1e-13)


def test_noise_gets_no_credit_and_confidence_widens():
    sample = sampled(PROBLEMS["noisy"], 400)
    usual, wide = (assess(sample, Goal(confidence=c))["y"].half_width for c in (0.95, 0.999))
    assert 1 < usual / (1.96 * 0.3 / 20) < 1.4
    assert wide > 1.6 * usual


def test_a_design_that_shuns_the_centre_gets_a_wider_interval():
    problem = replace(PROBLEMS["maximum"], space=cube(10), mean=10 / 11)
    for seed in range(3):
        found = assess(sampled(problem, 200, seed, Design(criterion="maximin")), UNWATCHED)["y"]
        assert covers(found.interval, problem.mean)


@pytest.mark.parametrize(
    "law",
    [stats.uniform(3, 2), stats.norm(1, 2), stats.lognorm(1), stats.loguniform(1e-6, 1e-2),
     stats.triang(0.3), stats.beta(0.5, 0.5), stats.pareto(2.5), stats.truncnorm(-1, 2),
     stats.randint(1, 5), stats.poisson(3), stats.randint(0, 10**7)],
    ids=lambda law: law.dist.name,
)  # fmt: skip
def test_a_model_linear_in_each_value_converges_at_once(law):
    problem = Problem("", "", space(law, (1, 3)), lambda x: x.prod(1), 2 * law.mean(), 1e-6)
    n, estimates, found = campaign(problem, budget=64)
    assert (n, found.converged) == (64, True)
    assert covers(estimates["y"].interval, problem.mean)


def test_choices_have_no_order():
    where = Space((Parameter("k", stats.randint(0, 7), choices=tuple("abcdefg")),))
    levels, points = np.array([3, -1, 8, 0, 2, 9, -5]), design_of(1, 64)
    found = assess(sample_of(where, points, levels[(7 * points).astype(int)]), UNWATCHED)["y"]
    assert found.interval == pytest.approx([levels.mean()] * 2)


def test_with_failed_runs_it_is_the_mean_where_they_succeed():
    problem = problem_of(lambda x: np.where(x[:, 0] > 0.8, np.nan, x[:, 0]))
    found = assess(sampled(problem, 400), UNWATCHED)["y"]
    assert covers(found.interval, 0.4)
    assert found.half_width < 0.02


@pytest.mark.parametrize("scale", [2.0**-1000, 2.0**1020])
def test_the_magnitude_of_an_output_does_not_matter(scale):
    sample = sampled(PROBLEMS["thesis"], 64)
    usual = assess(sample, UNWATCHED)["y"]
    found = assess(replace(sample, values=sample.values * scale), UNWATCHED)["y"]
    assert found.estimate / scale == pytest.approx(usual.estimate)
    assert found.half_width / abs(scale) == pytest.approx(usual.half_width, rel=1e-3)


def test_the_thread_count_does_not_matter(monkeypatch):
    results = []
    for threads in 1, 2:
        sample = sampled(PROBLEMS["tent"], 400)
        sample = replace(sample, space=replace(sample.space))  # Fits are kept for the same space.
        monkeypatch.setattr(jit, "thread_count", lambda threads=threads: threads)
        with threadpool_limits(threads):
            results.append(assess(sample, UNWATCHED))
    assert results[0]["y"] is not results[1]["y"]
    assert results[0] == results[1]


def test_many_outputs_share_terms_and_the_worst_get_their_own():
    points, rates = design_of(3, 125), np.linspace(0.1, 3, 40)
    values = np.exp(-rates * points[:, :1]) * (1 + points[:, 1:2])
    values[:, 7] = np.exp(4 * points.sum(1))
    means = 1.5 * -np.expm1(-rates) / rates
    means[7] = (np.expm1(4) / 4) ** 3
    goal = Goal(Tolerance(1e-3))
    estimates = assess(sample_of(cube(3), points, values), goal)
    assert all(covers(e.interval, m) for e, m in zip(estimates.values(), means, strict=True))
    assert verdict([(125, estimates)], goal).converged


def test_runs_beyond_those_fitted_still_count():
    points = np.random.default_rng(0).random((40_000, 3))
    sample = sample_of(cube(3), points, PROBLEMS["noisy"].evaluate(points, 1))
    found = assess(sample, UNWATCHED)["y"]
    assert covers(found.interval, 1.75)
    assert found.half_width == pytest.approx(1.96 * 0.3 / 200, rel=0.05)


@pytest.mark.long(unless="^1-(2|12)$|^20-2$")
@pytest.mark.parametrize("n", [1, 2, 3, 12, 64])
@pytest.mark.parametrize("outputs", [1, 20])
@pytest.mark.filterwarnings("error")
def test_awkward_outputs_give_strict_json(n, outputs):
    keys = "y > 0.5", "y < 0", "std(y)", "quantile(y, 0.9)", "sobol(y)"
    points, goal = design_of(2, n), Goal(Tolerance(0.01), dict.fromkeys(keys, Tolerance(atol=0.1)))
    u = points[:, 0]
    awkward = 0 * u, np.exp(700 * u), 1.7e308 * (2 * u - 1), 5e-324 * (u > 0.5), 1e15 + u
    for y in *awkward, np.where(u > 0.3, np.nan, u), np.nan * u:
        sample = sample_of(cube(2), points, np.repeat(y[:, None], outputs, axis=1))
        estimates = assess(sample, goal)
        figures = [*map(asdict, estimates.values()), asdict(verdict([(n, estimates)], goal))]
        figures.append(describe(sample, goal, [0.0, 0.5], {"y": [1e308]}))
        text = json.dumps(figures, allow_nan=False, default=lambda code: code.name)
        assert "the fit failed" not in text


@pytest.mark.parametrize("outputs", [1, 20])
@pytest.mark.parametrize("part", ["fitting.Features", "figures.integrate", "figures.Distribution"])
def test_an_error_in_a_fit_leaves_the_plain_figures(monkeypatch, part, outputs):
    def broken(*_):
        raise MemoryError("no room")

    monkeypatch.setattr(f"workflows.estimation.{part}", broken)
    points, goal = design_of(2, 64), Goal(outputs={"std(y)": Tolerance(0.1)})
    sample = sample_of(cube(2), points, np.repeat(points[:, :1], outputs, axis=1))
    found = assess(sample, goal)[sample.names[-1]]
    assert found.estimate == found.mean
    assert covers(found.interval, 0.5)
    assert "the fit failed (MemoryError: no room)" in found.notes[0].text
    assert covers(describe(sample, goal, [0.5], {})[sample.names[0]]["std_interval"], 12**-0.5)


def test_a_long_discrete_tail_is_integrated():
    problem = Problem("", "", space(stats.zipf(4), (1, 3)), lambda x: x.prod(1), 0, 1e-6)
    n, estimates, found = campaign(problem, budget=64)
    assert (n, found.converged, estimates["y"].notes) == (64, True, ())
    assert covers(estimates["y"].interval, 2 * stats.zipf(4).mean())


@pytest.mark.parametrize("unit", [1e-9, 2e5])
def test_measured_values_converge_like_a_continuous_law(unit):
    measured = np.random.default_rng(0).lognormal(0, 0.2, 200)
    where = Space((Parameter("E", Tabulated(unit * measured)), Parameter("u", stats.uniform())))
    mean = 1.5 * np.mean(1 / measured)
    problem = Problem("", "", where, lambda x: (1 + x[:, 1]) * unit / x[:, 0], mean, 1e-3)
    n, estimates, _ = campaign(problem)
    assert n == 64
    assert covers(estimates["y"].interval, mean)


@pytest.mark.parametrize("outputs", [1, 20])
def test_with_constraints_it_is_the_mean_over_the_feasible_region(outputs):
    where, points = (
        replace(cube(2), constraints=(Formula(lambda x: x["x0"] < x["x1"]),)),
        design_of(2, 128),
    )
    values = np.where(where.feasible(points), points[:, 0] ** 2, np.nan)
    sample = sample_of(where, points, np.repeat(values[:, None], outputs, axis=1))
    found = assess(sample, UNWATCHED)[sample.names[-1]]
    assert (found.doubt, found.notes) == (None, ())
    assert covers(found.interval, 1 / 6)
    assert found.half_width < 1e-3
    median = describe(sample, UNWATCHED, [0.5], {})[sample.names[-1]]["quantiles"][0]
    assert covers(median["interval"], (1 - 0.5**0.5) ** 2)


@pytest.mark.parametrize("outputs", [4, 20])
def test_each_output_is_estimated_among_the_runs_that_have_it(outputs):
    points = design_of(2, 200)
    values = np.repeat(points[:, :1], outputs, axis=1)
    values[points[:, 0] > 0.5, 1] = values[1:, 2] = values[:, 3] = np.nan
    sample = sample_of(cube(2), points, values)
    whole, half, single, absent, *_ = assess(sample, UNWATCHED).values()
    assert whole.interval == pytest.approx([0.5, 0.5])
    assert covers(half.interval, 0.25)
    assert half.half_width < 0.01
    assert (single.estimate, single.interval, absent.interval) == (points[0, 0], None, None)
    figures = describe(sample, UNWATCHED, [0.5], {})
    assert covers(figures["y[1]"]["quantiles"][0]["interval"], 0.25)
    assert figures["y[3]"]["quantiles"][0]["estimate"] is None


@pytest.mark.long
def test_a_few_scattered_failures_do_not_multiply_the_cost():
    borehole = PROBLEMS["borehole"]

    def unlucky(x):
        return np.where(1e9 * x[:, 0] % 1 < 0.04, np.nan, borehole.function(x))

    ends = [campaign(replace(borehole, function=unlucky), seed) for seed in range(5)]
    assert np.median([n for n, _, _ in ends]) <= 100
    assert all(
        e["y"].estimate == pytest.approx(borehole.mean, rel=borehole.rtol) for _, e, _ in ends
    )
    assert any(
        x.code is Code.FAILURES_TAKEN_AS_RANDOM for _, _, found in ends for x in found.warnings
    )


@pytest.mark.parametrize(
    ("name", "kind"), [("cliff", "jump"), ("tent", "Gaussian"), ("range", "Gaussian")]
)
def test_kinks_and_jumps_get_their_own_kind_of_fit(name, kind):
    sample = sampled(PROBLEMS[name], 200)
    found = assess(sample, UNWATCHED)["y"]
    assert kind in describe(sample, UNWATCHED, [], {})["y"]["fit"]["name"]
    assert covers(found.interval, PROBLEMS[name].mean)
    assert found.half_width < 1.96 * found.std / 200**0.5  # that of the plain mean of random runs


@pytest.mark.parametrize("count", [203.95, 100.02])
def test_a_jump_is_not_taken_as_integrated_because_all_sequences_agree(count):
    """Each of them may well have the same whole number of its 512 nodes on one side."""
    share = count / 512
    value, error = Region(cube(1)).mean(lambda u: 1.0 * (u[:, 0] < share), 0.0, step=1.0)
    assert abs(value - share) <= error < 1e-4


@pytest.mark.parametrize("n", [12, 24, 39])
def test_a_fit_to_fewer_than_40_runs_gets_a_wider_interval(monkeypatch, n):
    """By √(40 / n). The two points of coverage that this gains take too many samples to show."""

    def half_width():
        sample = sampled(replace(PROBLEMS["thesis"], space=cube(3)), n)
        return assess(sample, UNWATCHED)["y"].half_width

    widened = half_width()
    monkeypatch.setattr(control, "RUNS_TO_TELL_RARE", n + 1e-6)
    assert widened / half_width() == pytest.approx((40 / n) ** 0.5, rel=1e-3)


def test_24_runs_get_a_fit():
    problem = PROBLEMS["borehole"]
    found = [assess(sampled(problem, 24, seed), UNWATCHED)["y"] for seed in range(10)]
    assert sum(covers(e.interval, problem.mean) for e in found) >= 9
    assert np.median([e.half_width / e.std for e in found]) < 0.08
