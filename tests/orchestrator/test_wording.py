"""What the terminal, the report and the results say does not puzzle or contradict itself."""

import re
from contextlib import closing

import numpy as np
import pytest

import orchestrator
from orchestrator.config.campaign_file import load
from orchestrator.pools.pool import Need
from orchestrator.results.prediction import Prediction
from orchestrator.runner.choose import open_pool
from orchestrator.runner.planning import stage_record
from orchestrator.runner.signals import Signals
from orchestrator.simulation.messages import AttemptResult, Outcome
from tests.orchestrator.report.test_report import SQUARE, played, report, summary_of
from workflows.scheduling.decisions import range_in_words
from workflows.scheduling.failure_limit import too_many


def test_a_pool_waits_for_nothing_until_it_is_asked_for_slots(project):
    file = project.folder / "scheduler.json"

    def pool_of(**cluster):
        config = load(project.set(cluster=cluster).file)
        return closing(open_pool(config, project.out, print, Signals(), None))

    with pool_of(kind="local") as pool:
        assert pool.waiting_for == ""
    with pool_of(kind="scheduler", address=str(file)) as pool:
        assert not pool.slots(Need(1, 0.0, ()))
        assert pool.waiting_for == f"the scheduler file {file}"


@pytest.mark.parametrize(
    ("low", "high", "words"),
    [(1, 91, "up to 91"), (1, 7, "up to 7"), (3, 91, "up to 91"), (240, 1900, "240 to 1,900")],
)
def test_a_range_of_runs_has_no_lower_end_that_says_nothing(low, high, words):
    assert range_in_words(low, high) == words


def test_the_reason_for_giving_up_holds_when_more_runs_fail():
    two, four = (np.isin(np.arange(16), ids) for ids in ([1, 9], [1, 5, 9, 13]))
    expected = "Of the first 16 runs, more than max_failed (10%) failed."
    assert too_many(two, 0.1) == too_many(four, 0.1) == expected


def test_the_warning_counts_the_same_failures_as_the_summary():
    state = played(SQUARE, lambda a, b: "no" if a < 2 / 16 else {"y": a}, [16], estimator="mean")
    assert summary_of(state)["warnings"][0].startswith("2 of 16 runs (12.5%) failed.")
    state.apply(stage_record(state, 1, state.campaign.runs.points, np.full((4, 2), 0.51)))
    for run in 16, 17:
        state.apply(AttemptResult(run, 1, Outcome.FAILED, 0.8, run + 1, error="no"))
    summary = summary_of(state)
    assert summary["runs"]["failed"] == 4
    assert [notice["message"] for notice in summary["notices"]] == summary["warnings"]
    assert summary["notices"][0]["code"] == "runs_failed"
    assert summary["warnings"][0].startswith("4 runs failed: 2 of the 16 in finished stages")


def test_a_prediction_gives_an_array_whole_and_names_an_unknown_output():
    names = ["T[0]", "T[1]", "T[3]", "F[0,0]", "F[0,1]", "F[1,0]", "F[1,1]", "drag"]
    predicted = Prediction({name: np.array([k, k + 0.5]) for k, name in enumerate(names)})
    np.testing.assert_array_equal(predicted["T"], [[0, 1, np.nan, 2], [0.5, 1.5, np.nan, 2.5]])
    assert predicted["F"][0].tolist() == [[3, 4], [5, 6]]
    assert list(predicted) == names
    with pytest.raises(KeyError, match=r"no output 'drg'\. Did you mean 'drag'"):
        predicted["drg"]


def test_results_have_each_seed_and_can_be_imported(project):
    project.write("model.py", "def f(a, b, seed): return {'y': a, 'seed': seed}")
    runs = project.set(estimator="mean").result().runs
    assert runs["run.seed"].tolist() == runs["seed"].tolist()
    assert [int(row["run.seed"]) for row in project.rows()] == runs["seed"].tolist()
    project.set(design={"initial": 12, "import": "campaign.out/results.csv"}, budget={"runs": 4})
    result = project.result(out=project.folder / "second")
    assert list(result.summary["outputs"]) == ["y", "seed"]
    made = result.runs["status"] == "done"
    assert made.sum() == 4
    assert result.runs["run.seed"].tolist() == np.where(made, result.runs["seed"], 0).tolist()


def test_the_report_heads_with_what_was_asked_for(tmp_path):
    def model(a, b):
        return {f"T[{i}]": 2 + a * (1 + (i == 17)) for i in range(20)} | {"peak": 3 * b}

    asked = {"exceedance": {"T": [2.5], "peak": [2.7]}}
    state = played(SQUARE, model, [20], statistics=asked, estimator="mean")
    header = report(tmp_path, state).partition("</header>")[0]
    assert re.findall("<div>(.*?) of <strong>(.*?)</strong>", header) == [
        ("Probability", "T[17] &gt; 2.5"),
        ("Probability", "peak &gt; 2.7"),
        ("Mean", "peak"),
        ("Mean", "T[17]"),
    ]
    assert "2 runs lie above the limit" in header
    assert "Of the 20 elements of T, this one varies most" in header
    assert "<code>small_sample</code>" in header


@pytest.mark.parametrize(
    ("command", "length"),
    [(["./length", "{{text}}"], len("$((2+3))")), (["sh", "-c", "./length {{text}}"], len("5"))],
)
def test_only_a_shell_that_the_user_starts_interprets_a_value(project, command, length):
    project.write("length", '#!/bin/sh\necho "${#1}"\n')
    project.set(
        parameters={"a": [0, 1], "text": {"choices": ["$((2+3))"]}},
        simulation={"command": command, "files": ["length"]},
        budget={"runs": 2},
    )
    assert project.result().runs["y"].tolist() == [length, length]


@pytest.mark.parametrize("own", [["stage", "seconds"], ["stage", "seconds", "run.seed"]])
def test_analyze_takes_no_column_of_ours_for_an_output(tmp_path, own):
    a = np.linspace(0.05, 0.95, 10)
    runs = {"id": range(10), "status": ["done"] * 10, "a": a, "y": a} | dict.fromkeys(own, a)
    campaign = {"parameters": {"a": [0, 1]}}
    assert list(orchestrator.analyze(campaign, runs, tmp_path / "out").summary["outputs"]) == ["y"]
