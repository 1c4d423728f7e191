"""The corpus that the interval is calibrated on, and the fit of its weights."""

import numpy as np
import pytest

from benchmarks.corpus.calibrate import COVERAGE, fit_weights
from benchmarks.corpus.cases import Case, published_cases, tuning_cases
from benchmarks.corpus.families import FAMILIES
from workflows.estimation.interval import ErrorTerms, Evidence, half_width


@pytest.mark.parametrize("family", FAMILIES)
def test_a_problem_is_fixed_by_its_name(family):
    first, again = Case(family, 0), Case(family, 0)
    points = np.random.default_rng(0).random((500, first.space.d))
    values = first.evaluate(points)
    assert np.array_equal(values, again.evaluate(points), equal_nan=True)
    assert np.nanstd(values) > 0
    assert np.isnan(values).any() == family.startswith("failing")


def test_the_published_part_shares_no_problem_with_the_tuning_part():
    tuning, published = tuning_cases(100), published_cases(100)
    assert not set(tuning) & set(published)
    assert len({case.family for case in published} - {case.family for case in tuning}) == 4


def test_the_calibration_finds_the_sign_that_matters():
    rng, records = np.random.default_rng(0), []
    for terms in rng.exponential(size=(3000, len(ErrorTerms._fields))):
        error = abs(rng.normal()) * np.hypot(0.1, terms[1])
        records.append({"error": error, "evidence": Evidence(100, 0.1, ErrorTerms(*terms), 0.0)})
    weights = fit_weights(records)
    assert weights.jump > 10 * max(weights._replace(jump=0))
    covered = [r["error"] <= half_width(r["evidence"], 0.95, weights) for r in records]
    assert np.mean(covered) == pytest.approx(COVERAGE, abs=0.01)
