"""Imported rows that do not fit the hypercube inform the fits, and nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import orchestrator
from orchestrator import design
from orchestrator.store.folder import read_state
from tests.support import require_package
from workflows.estimation.assessment import Assessment
from workflows.estimation.fitting import reproducible

MEAN = np.sinc(2 / np.pi) ** 3 * np.sin(6) + 0.25 * (np.e - 1) * special.exprel(0.5)


def model(a, b, c, d):
    return np.sin(4 * (a + b + c)) + 0.25 * np.exp(a + 0.5 * d)


@pytest.fixture(autouse=True)
def one_blas_thread():
    """The tests fit again what a campaign has fitted, and rounding depends on the threads."""
    with reproducible():
        yield


def campaign(folder, rows=64, factor=1, **sections):
    """The parameter `d` is new, and was 0.5 in all the earlier runs."""
    pd = require_package("pandas")
    old = pd.DataFrame(design.latin_hypercube(rows, 3, rng=1), columns=[*"abc"]).assign(d=0.5)
    old.assign(y=factor * model(**old)).to_csv(folder / "old.csv", index=False)
    return {
        "seed": 1,
        "parameters": {name: [0, 1] for name in "abcd"},
        "simulation": {"function": model},
        "design": {"import": str(folder / "old.csv")},
        "budget": {"runs": 63},
        "cluster": {"kind": "serial"},
    } | sections


def estimates_with_and_without(result):
    stored = read_state(result.folder).campaign
    sample, goal = stored.sample(0), stored.settings.goal
    return [Assessment(x, goal) for x in (sample, replace(sample, focused=None))]


def test_runs_from_before_a_parameter_was_added_narrow_the_interval(tmp_path):
    result = orchestrator.run(campaign(tmp_path), tmp_path / "out")
    assert result.summary["runs"] == {"done": 63, "failed": 0, "imported": 1, "focused": 63}
    assert sorted(-result.focused["id"]) == result.summary["rows_left_out"]
    assert set(result.focused["d"]) == {0.5}
    y = result.summary["outputs"]["y"]
    assert y["mean"] == pytest.approx(result.runs["y"].mean())
    assert y["interval"][0] < MEAN < y["interval"][1]
    informed, alone = (x.estimates["y"] for x in estimates_with_and_without(result))
    assert informed.interval == tuple(y["interval"])
    assert informed.half_width < 0.7 * alone.half_width
    assert orchestrator.load(result.folder).summary == result.summary


def test_rows_of_another_model_do_not_move_the_answer_and_can_be_mended(tmp_path):
    y = orchestrator.run(campaign(tmp_path, factor=2), tmp_path / "out").summary["outputs"]["y"]
    assert y["interval"][0] < MEAN < y["interval"][1]
    mended = orchestrator.run(campaign(tmp_path), tmp_path / "out")
    assert mended.focused["y"] == pytest.approx(model(*(mended.focused[x] for x in "abcd")))
    assert np.ptp(mended.summary["outputs"]["y"]["interval"]) < np.ptp(y["interval"])


def test_many_rows_that_do_not_fit_do_not_enlarge_the_first_stage(tmp_path):
    settings = campaign(tmp_path, rows=200, stop={"atol": 0.01}, budget={})
    summary = orchestrator.run(settings, tmp_path / "out").summary
    assert (summary["status"], summary["runs"]["done"]) == ("converged", 63)
    assert summary["outputs"]["y"]["estimate"] == pytest.approx(MEAN, abs=0.01)


def test_they_are_no_tests_of_a_limit(tmp_path):
    settings = campaign(tmp_path, stop={"outputs": {"y > 1.3": {"rtol": 0.01}}})
    summary = orchestrator.run(settings, tmp_path / "out").summary
    assert summary["outputs"]["y > 1.3"]["limit"]["runs"] == 64


def test_a_copy_of_a_kept_row_does_not_give_its_value_away(tmp_path):
    pd = require_package("pandas")
    settings = campaign(tmp_path)
    points = pd.DataFrame(design.latin_hypercube(64, 4, rng=1), columns=[*"abcd"])
    runs = points.assign(y=model(**points))
    pd.concat([runs, runs]).to_csv(tmp_path / "old.csv", index=False)
    settings["design"]["initial"], settings["budget"] = 64, {"runs": 1}
    result = orchestrator.run(settings, tmp_path / "out")
    assert (result.summary["runs"]["imported"], len(result.focused["id"])) == (64, 0)
