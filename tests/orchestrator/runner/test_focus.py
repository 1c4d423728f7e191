"""Focused stages as a user meets them: small probabilities, rare choices, files and the report."""

import csv
import io
import math

import numpy as np
import pytest
from scipy import stats

import orchestrator
from orchestrator import InputError
from tests.releases import assert_valid_summary
from tests.support import Project

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
TRUTH = stats.norm.sf(4)
EVENT = "y > 20.0"


def model(a, b):
    return math.exp((3 * a + 4 * b) / 20 - 1) * 20


def rare(project, body="return math.exp((3 * a + 4 * b) / 20 - 1) * 20", **sections):
    project.write("model.py", f"import math\n\ndef f(a, b):\n    {body}\n")
    defaults = {
        "parameters": {"a": NORMAL, "b": NORMAL},
        "design": {},
        "stop": {"outputs": {EVENT: {"rtol": 0.1}}},
        "budget": {"runs": 400},
    }
    return project.set(**defaults | sections)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    project = rare(Project(tmp_path_factory.mktemp("whole")))
    return project, project.result()


def test_a_small_probability_is_found_with_its_index_and_its_likeliest_point(whole):
    _, result = whole
    summary, found = result.summary, result.summary["outputs"][EVENT]
    assert_valid_summary(summary)
    assert summary["status"] == "converged"
    assert summary["runs"]["done"] == 64 and 0 < summary["runs"]["focused"] <= 66
    assert found["interval"][0] <= TRUTH <= found["interval"][1]
    assert found["reliability_index"] == pytest.approx(4, abs=0.03)
    assert found["limit"]["runs_past"] == (result.focused["y"] > 20).sum() >= 5
    assert found["limit"]["search"]["finished"] and found["limit"]["search"]["distance"] > 3.5
    (region,) = found["limit"]["regions"]
    assert region["point"] == pytest.approx({"a": 2.4, "b": 3.2}, abs=0.1)


def test_focused_runs_stay_out_of_all_that_needs_a_fair_sample(whole):
    project, result = whole
    assert len(project.rows()) == len(result.runs["y"]) == 64
    assert result.summary["outputs"]["y"]["mean"] == pytest.approx(result.runs["y"].mean())
    assert result.summary["outputs"][EVENT]["mean"] == 0
    assert {stage["size"] for stage in result.summary["stages"]} == {64}
    rows = list(csv.DictReader(io.StringIO((project.out / "focused.csv").read_text())))
    assert list(rows[0]) == list(project.rows()[0])
    assert [float(row["y"]) for row in rows] == result.focused["y"].tolist()
    assert len(rows) == result.summary["runs"]["focused"]
    loaded = orchestrator.load(project.out)
    assert np.array_equal(loaded.focused["a"], result.focused["a"])
    assert loaded.summary["outputs"] == result.summary["outputs"]


@pytest.mark.long
def test_the_terminal_and_the_report_show_the_limit(whole):
    project, result = whole
    past = f"{result.summary['outputs'][EVENT]['limit']['runs_past']} of "
    shown = project.cli("status", "campaign.out").stdout
    assert "reliability index 4.0" in shown and past in shown and "likeliest at a = 2." in shown
    page = (project.out / "report.html").read_text()
    assert page.index("Probability of") < page.index("Mean of")
    assert past in page and 'id="limits"' in page and "likeliest point" in page


@pytest.mark.long
def test_workers_and_interruptions_change_nothing(whole, project):
    _, result = whole
    assert rare(project, budget={"runs": 80}).run()["status"] == "budget_exhausted"
    assert project.summary()["runs"] == {"done": 64, "failed": 0, "imported": 0, "focused": 16}
    journal = project.out / "journal.jsonl"
    lines = journal.read_text().splitlines(keepends=True)
    attempts = [k for k, line in enumerate(lines) if '"type":"attempt"' in line]
    journal.write_text("".join(lines[: attempts[70]]))  # as a kill within the stage leaves it
    again = rare(project, cluster={"kind": "local", "workers": 2}).result()
    assert np.array_equal(again.focused["a"], result.focused["a"])
    assert again.summary["outputs"] == result.summary["outputs"]


@pytest.mark.long
def test_a_manual_campaign_gets_the_same_runs(whole, project):
    rare(project, simulation={"manual": ["y"]})
    pending = project.out / "pending.csv"
    while (result := project.result()).summary["status"] == "paused":
        rows = list(csv.DictReader(io.StringIO(pending.read_text())))
        lines = [
            f"{r['id']},{r['a']},{r['b']},{model(float(r['a']), float(r['b']))!r}" for r in rows
        ]
        pending.write_text("\n".join(["id,a,b,y", *lines]))
    assert result.summary["status"] == "converged"
    assert np.array_equal(result.focused["a"], whole[1].focused["a"])


@pytest.mark.long
def test_without_focus_the_same_hypercube_grows_and_does_not_converge(project, tmp_path):
    result = rare(project, design={"focus": False}, budget={"runs": 100}).result()
    assert result.summary["status"] == "budget_exhausted" and not result.summary["runs"]["focused"]
    assert "no run has passed the limit" in " ".join(result.summary["warnings"])
    assert not (project.out / "focused.csv").exists()
    stop = {"outputs": {EVENT: {"rtol": 0.1}, "y": {"rtol": 1e-15}}}
    other = rare(Project(tmp_path / "both"), design={"focus": 10}, stop=stop, budget={"runs": 120})
    both = other.result()
    assert np.array_equal(both.runs["a"], result.runs["a"])
    assert [stage["focused"] for stage in both.summary["stages"]] == [0, 10, 10, 20, 20]


def test_failed_focused_runs_are_counted_apart_and_can_be_retried(project):
    body = "assert a < 2.6 or os.path.exists('mended'); return (3 * a + 4 * b)"
    rare(project, "import os; " + body, budget={"runs": 128})
    summary = project.run()
    assert summary["status"] == "budget_exhausted" and summary["runs"]["failed"] <= 1
    low, high = summary["outputs"][EVENT]["interval"]
    assert low <= TRUTH <= high
    assert "focused runs failed" in " ".join(summary["warnings"])
    assert "Failed runs" in (project.out / "report.html").read_text()
    project.write("mended", "")
    result = project.set(budget={"runs": 200}).result(retry_failed=True)
    assert result.summary["status"] == "converged" and set(result.focused["status"]) == {"done"}


def test_a_file_of_the_users_is_not_overwritten(project):
    rare(project, budget={"runs": 64}).run()
    theirs = project.write("campaign.out/focused.csv", "lens,mm\n")
    assert "focused.csv is not" in project.set(budget={"runs": 80}).run()["warnings"][-1]
    assert theirs.read_text() == "lens,mm\n"


@pytest.mark.parametrize("given", [-1, 2.5, "many", 10**6, [16]])
def test_a_bad_size_is_refused(project, given):
    with pytest.raises(InputError, match=r"design.focus.*must be false, true, or a number"):
        rare(project, design={"focus": given}).run()


def stuck(project, valve, **sections):
    project.write(
        "model.py", "def f(a, valve):\n    return 1 + a + 1e4 * (valve in ('stuck', 7))\n"
    )
    defaults = {"design": {}, "stop": {"rtol": 0.01}, "budget": {"runs": 200}}
    return project.set(parameters={"a": [0, 1], "valve": valve}, **defaults | sections)


@pytest.mark.parametrize(
    "valve",
    [
        {"choices": ["ok", "stuck"], "weights": [999, 1]},
        {"choices": ["ok", "stuck", "worn"], "weights": [500, 1, 499]},
        {"samples": [1, 2, 7], "weights": [500, 499, 1]},
    ],
)
def test_a_choice_that_the_hypercube_lacks_is_run(project, valve):
    result = stuck(project, valve).result()
    y = result.summary["outputs"]["y"]
    assert result.summary["status"] == "converged" and result.summary["runs"]["done"] == 64
    assert set(result.focused["valve"]) <= {"stuck", 7}
    assert y["estimate"] == pytest.approx(11.5)
    assert y["mean"] == pytest.approx(result.runs["y"].mean())
    assert y["std"] == pytest.approx(1e4 * (0.001 * 0.999) ** 0.5, rel=1e-3)


def test_a_choice_that_cannot_be_run_is_named_and_stops_convergence(project):
    valve = {"choices": ["ok", "stuck"], "weights": [99_999, 1]}
    summary = stuck(project, valve, design={"focus": False}, budget={"runs": 80}).run()
    assert summary["status"] == "budget_exhausted"
    assert "valve = stuck has not been run" in " ".join(summary["warnings"])


def test_a_choice_that_the_constraints_exclude_is_not_waited_for(project):
    valve = {"samples": [1, 2, 7], "weights": [500, 499, 1]}
    summary = stuck(project, valve, constraints=["valve < 5"]).run()
    assert summary["status"] == "converged" and "focused" not in summary["runs"]


def test_the_report_heads_with_an_exceedance_that_has_no_tolerance(project):
    project.set(design={}, budget={"runs": 64}, statistics={"exceedance": {"y": [2.3]}})
    past = (project.result().runs["y"] > 2.3).sum()
    page = (project.out / "report.html").read_text()
    assert page.index("Probability of") < page.index("Mean of")
    assert f"{past} runs lie above the limit" in page
