"""The chance that one alternative beats another is seldom small, and often has noise or ties."""

import pytest

from benchmarks.alternatives import CHANCE, PROBLEMS, final_estimate


@pytest.mark.long(unless="Smooth")
@pytest.mark.parametrize(
    ("name", "seed", "most"),
    [("Smooth", 3, 64), ("Own noise, no difference", 1, 300), ("Own noise, mostly lower", 1, 300)],
)
def test_a_common_event_meets_its_tolerance(name, seed, most):
    found, runs, converged = final_estimate(PROBLEMS[name], CHANCE, seed)
    assert converged and runs <= most
    # One interval in 20 may miss. The benchmark counts how many do.
    assert found.estimate == pytest.approx(PROBLEMS[name].chance, abs=2 * found.half_width)
