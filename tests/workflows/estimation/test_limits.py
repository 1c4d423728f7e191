"""Probabilities and quantiles with focused stages, on problems whose answers are known."""

import numpy as np
import pytest
from scipy import stats

from tests.workflows.sampling import covers, design_of, sample_of
from workflows.estimation.description import describe
from workflows.estimation.estimate import Estimate
from workflows.estimation.goal import Goal
from workflows.estimation.stopping import assess, confirmed
from workflows.notices import Code
from workflows.parameter import Tabulated
from workflows.sample import Focus
from workflows.scheduling.campaign import Campaign
from workflows.scheduling.decisions import Assess, Grow, Stop
from workflows.scheduling.focus import focused_points
from workflows.scheduling.growth import grow_within
from workflows.scheduling.settings import Settings
from workflows.scheduling.situation import Situation
from workflows.settings import Budget, Design, Tolerance
from workflows.space import Formula, Parameter, Space

NORMAL, TENTH = stats.norm(), Tolerance(0.1)
sf = NORMAL.sf


def space_of(*laws, **more):
    return Space(
        tuple(Parameter(name, law) for name, law in zip("abc", laws, strict=False)), **more
    )


PLANE = space_of(NORMAL, NORMAL)


def played(space, model, tolerances, budget=400, seed=1):
    """How the campaign ended, its last estimates, and the campaign."""
    goal, design = Goal(outputs=tolerances), Design()
    campaign = Campaign(space, Settings(seed, design, goal, Budget(budget)))
    runs = campaign.runs
    while True:
        match campaign.decide(Situation()):
            case Stop(status):
                return status, campaign.history[-1][1], campaign
            case Grow(m, None):
                growth = design, runs.design(), m, seed, len(runs.sizes)
                campaign.add_stage(*grow_within(space.feasible, space.feasible_share, *growth))
            case Grow(m, focus):
                sample, stage = campaign.sample(len(runs.sizes) - 1), len(runs.sizes)
                campaign.add_stage(focused_points(sample, goal, focus, m, seed, stage), None, focus)
            case Assess(stage):
                campaign.add_estimates(stage, assess(campaign.sample(stage), goal))
            case _:
                ids = campaign.ask(budget, Situation())
                for run, y in zip(ids, model(**space.to_physical(runs.points[ids])), strict=True):
                    campaign.tell(run, 1, 0.0, {"y": float(y)} if np.isfinite(y) else "failed")


def sewer(a, b):
    q = a * b
    return np.minimum(2, 0.0167 * q + 0.45 * np.clip(q - 20.5, 0, 1) + 0.2 * np.maximum(q - 22, 0))


RAIN = stats.gumbel_r(24 - 0.5772157 * 5 * 6**0.5 / np.pi, 5 * 6**0.5 / np.pi)
RARE_CHOICE = Parameter("b", Tabulated(range(3), [5000, 1, 4999]), choices=("x", "y", "z"))
KNOWN = {
    "one input": (space_of(NORMAL), lambda a: a**3, "y < -100", sf(100 ** (1 / 3))),
    "the likely side": (PLANE, lambda a, b: a + b, "y < 5", NORMAL.cdf(5 / 2**0.5)),
    "a change of regime": (space_of(RAIN, stats.uniform(0.45, 0.25)), sewer, "y > 1", 0.01648),
    "rounded": (PLANE, lambda a, b: np.round(3 * a + 4 * b), "y > 6", sf(1.3)),
    "yes or no": (PLANE, lambda a, b: 1.0 * (a + b > 4), "y > 0.5", sf(8**0.5)),
    "flat until an onset": (PLANE, lambda a, b: np.maximum(a - 3.3, 0), "y > 0.2", sf(3.5)),
    "a region that the hypercube does not show": (
        PLANE, lambda a, b: np.maximum(a - 4, 6 * (-b - 4)), "y > 0", 2 * sf(4),
    ),
    "correlated": (
        space_of(NORMAL, NORMAL, correlations=(("a", "b", 0.6),)),
        lambda a, b: a + b, "y > 7", sf(7 / (2 + 4 * np.sin(np.pi / 10)) ** 0.5),
    ),
    "constrained": (
        space_of(NORMAL, NORMAL, constraints=(Formula(lambda x: 1.0 * (x["a"] > x["b"])),)),
        lambda a, b: a, "y > 3.5", 1 - NORMAL.cdf(3.5) ** 2,
    ),
    "a count": (
        space_of(NORMAL, stats.poisson(2)), lambda a, b: a + b, "y > 9",
        stats.poisson(2).pmf(np.arange(40)) @ sf(9 - np.arange(40)),
    ),
    "a rare choice": (
        Space((Parameter("a", NORMAL), RARE_CHOICE)), lambda a, b: a + 4 * (b == "y"), "y > 4",
        sf(4) * 0.9999 + 0.5e-4,
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", KNOWN)
def test_a_probability_converges_to_the_known_one(name):
    space, model, key, truth = KNOWN[name]
    tolerance = Tolerance(atol=0.1 * min(truth, 1 - truth))
    status, found, _ = played(space, model, {key: tolerance})
    assert status == "converged"
    assert found[key].estimate == pytest.approx(truth, abs=tolerance.atol)


def test_limits_and_a_mean_share_their_runs():
    truths = {"y > 20": sf(4), "quantile(y, 1e-5)": 5 * NORMAL.ppf(1e-5), "y": 0}
    tolerances = dict(zip(truths, [TENTH, Tolerance(0.01), Tolerance(atol=0.01)], strict=True))
    status, found, campaign = played(PLANE, lambda a, b: 3 * a + 4 * b, tolerances)
    assert status == "converged" and len(campaign.runs) <= 170
    assert all(covers(found[key].interval, truth) for key, truth in truths.items())


def test_each_region_has_its_likeliest_point():
    _, found, campaign = played(PLANE, lambda a, b: np.abs(a * b), {"y > 8": TENTH})
    assert found["y > 8"].estimate == pytest.approx(8.839e-5, rel=0.1)
    sample = campaign.sample(len(campaign.history) - 1)
    regions = describe(sample, campaign.settings.goal, [], {})["y > 8"]["limit"]["regions"]
    points = np.array([list(region["point"].values()) for region in regions])
    assert len(np.unique(np.sign(points), axis=0)) == len(regions) == 4
    assert np.abs(points) == pytest.approx(8**0.5, abs=0.4)
    assert [region["share"] for region in regions] == pytest.approx([0.25] * 4, abs=0.05)


@pytest.mark.long(unless="0")
@pytest.mark.parametrize("seed", range(3))
def test_the_search_meets_a_jump_in_a_corner_of_bounded_inputs(seed):
    """The corner holds 1e-5, and nothing hints at it. The plain way to fail holds as much."""
    space, side = space_of(*[stats.uniform()] * 3), 6e-5 ** (1 / 3)

    def in_corner(a, b, c):
        return a + (1 - b) + c < side

    def model(a, b, c):
        return a + b + c + 5 * in_corner(a, b, c)

    status, found, campaign = played(space, model, {f"y > {3 - side}": TENTH}, 130, seed)
    assert in_corner(*campaign.runs.points.T).any()
    assert status != "converged" or covers(found[f"y > {3 - side}"].interval, 2e-5)


@pytest.mark.long(unless="0")
@pytest.mark.parametrize("seed", range(3))
def test_a_jump_that_the_search_meets_short_of_the_limit_is_followed(seed):
    """Far out beyond the jump, a is low. Only a narrow wedge of that regime passes the limit."""

    def model(a, b, c):
        return a + 3.5 * (0.8 * b - 0.6 * a > 2.6)

    a = np.linspace(-0.4, 3.1, 10_001)
    truth = sf(3.1) + np.trapezoid(NORMAL.pdf(a) * sf((2.6 + 0.6 * a) / 0.8), a)
    status, found, campaign = played(space_of(*[NORMAL] * 3), model, {"y > 3.1": TENTH}, 200, seed)
    z = NORMAL.ppf(campaign.runs.points).T
    assert ((model(*z) > 3.1) & (z[0] < 3.1)).any()
    assert status != "converged" or found["y > 3.1"].estimate == pytest.approx(truth, rel=0.1)


def test_a_limit_can_be_given_a_single_run_of_a_stage():
    points = design_of(2, 64)
    sample = sample_of(PLANE, points, np.abs(NORMAL.ppf(points)).max(1))
    goal = Goal(outputs={"y > 2.2": TENTH})
    for seed in range(10):
        assert len(focused_points(sample, goal, Focus.LIMITS, 1, seed, 1)) == 1


def test_equal_runs_do_not_fix_a_quantile_beyond_them():
    key = "quantile(y, 0.99999)"
    status, found, _ = played(PLANE, lambda a, b: np.maximum(a - 3.8, 0), {key: TENTH})
    assert status == "converged"
    assert found[key].estimate == pytest.approx(NORMAL.isf(1e-5) - 3.8, rel=0.1)


def test_a_limit_that_cannot_be_passed_is_bounded_by_the_hypercube_alone():
    square = space_of(stats.uniform(), stats.uniform())
    status, found, _ = played(square, lambda a, b: a + b, {"y > 3": Tolerance(atol=0.03)})
    assert status == "converged" and found["y > 3"].estimate == 0
    status, found, _ = played(square, lambda a, b: a + b, {"y > 3": TENTH}, budget=100)
    assert status == "budget_exhausted" and found["y > 3"].doubt.code is Code.LIMIT_NOT_PASSED


def test_a_probability_that_may_be_zero_has_no_reliability_index():
    points, goal = design_of(2, 64), Goal(outputs={"y > 4": Tolerance(atol=0.05)})
    sample = sample_of(PLANE, points, NORMAL.ppf(points[:, 0]))
    assert assess(sample, goal)["y > 4"].estimate > 0
    assert describe(sample, goal, [], {})["y > 4"]["reliability_index"] is None


def test_runs_that_fail_past_the_limit_keep_it_from_converging():
    def model(a, b):
        return np.where(a > 3.2, np.nan, a + 0 * b)

    status, found, _ = played(PLANE, model, {"y > 3": TENTH}, budget=150)
    assert status != "converged"
    assert covers(found["y > 3"].interval, sf(3))
    assert covers(found["y > 3"].interval, sf(3) - sf(3.2))


@pytest.mark.parametrize("seed", range(4))
def test_a_rounded_output_holds_its_level_without_a_tolerance(seed):
    points = design_of(2, 100, seed)
    y = np.round(NORMAL.ppf(points) @ [3, 4])
    found = describe(sample_of(PLANE, points, y), Goal(), [0.9], {"y": [6]})["y"]
    assert covers(found["exceedance"][0]["interval"], sf(1.3))
    assert covers(found["quantiles"][0]["interval"], 6)


@pytest.mark.parametrize(
    ("estimate", "half_width", "trusted"),
    [(1.05, 0.2, True), (1.1, 0.05, False), (1.0, 0.3, False)],
)
def test_the_stage_before_must_bear_a_limit_out(estimate, half_width, trusted):
    def found(value, half):
        return {"y > 1": Estimate(0, value, (value - half, value + half), 0, needs="limits")}

    now = confirmed(found(estimate, half_width), found(1, 0.05), Goal(outputs={"y > 1": TENTH}))
    assert (now["y > 1"].doubt is None) == trusted
