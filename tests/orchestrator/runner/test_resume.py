"""Continuing a campaign after its file or its model has changed, or from earlier runs."""

import numpy as np
import pytest

from orchestrator import InputError


def test_growing_12_24_31_repeats_nothing_and_shows_the_true_grade(project):
    before = []
    for runs in (12, 24, 31):
        summary = project.set(
            design={"initial": 12, "growth": "double"}, budget={"runs": runs}
        ).run()
        assert project.rows()[: len(before)] == before
        before = project.rows()
    points = np.array([[float(row[name]) for name in "ab"] for row in before])
    filled = np.mean([len(set(column)) for column in np.floor(31 * points).T]) / 31
    assert project.calls() == list(range(31))
    assert [stage["grade"] for stage in summary["stages"]] == pytest.approx([1, 1, filled])
    assert filled < 1


def test_a_tighter_tolerance_continues(project):
    loose = project.set(stop={"rtol": 0.06}, budget={}).run()
    assert project.run() == loose
    tight = project.set(stop={"rtol": 0.04}).run()
    assert loose["status"] == tight["status"] == "converged"
    assert loose["runs"]["done"] < tight["runs"]["done"] == len(project.calls())
    assert project.run(out=project.folder / "direct")["outputs"] == tight["outputs"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"parameters": {"a": [0, 2], "b": [0, 1]}},
            r"parameters.a: changed from .*high: 1.*high: 2",
        ),
        ({"seed": 4}, "seed: changed from 3 to 4"),
        ({"correlations": [["a", "b", 0.5]]}, "correlations: changed"),
        ({"design": {"criterion": "maximin"}}, "design.criterion: changed"),
    ],
)
def test_other_points_are_refused_and_nothing_changes(project, change, words):
    project.run()
    before = {path: path.read_bytes() for path in project.out.iterdir()}
    with pytest.raises(InputError, match=f"{words}.*with out="):
        project.set(**change).run()
    assert {path: path.read_bytes() for path in project.out.iterdir()} == before


def test_another_spelling_or_place_is_no_change(project, tmp_path):
    project.run()
    rows = project.rows()
    project.set(parameters={"b": {"distribution": "uniform", "low": 0.0, "high": 1}, "a": [0, 1]})
    model = project.folder / "model.py"
    model.write_bytes(model.read_bytes().replace(b"\n", b"\r\n"))
    project.folder = project.folder.rename(tmp_path / "moved")
    project.file, project.out = (
        project.folder / project.file.name,
        project.folder / project.out.name,
    )
    project.run()
    assert project.rows() == rows


def test_a_fixed_bug_keeps_the_results_and_retries_the_failures(project):
    project.write("model.py", "def f(a, b): return a / (a < 0.75)")
    project.set(simulation={"function": "model.py:f", "max_failed": 0.5}, budget={"runs": 24})
    failed = project.run()["runs"]["failed"]
    project.write("model.py", "def f(a, b): return a")
    with pytest.raises(InputError, match=r"model.py changed .* keep_results=True"):
        project.run()
    assert project.run(keep_results=True)["runs"]["failed"] == failed > 0
    summary = project.run(retry_failed=True)
    assert len(project.attempts("done")) == summary["runs"]["done"] == 24
    assert summary["stages"][0]["outputs"]["y"]["mean"] == pytest.approx(0.5, abs=0.04)


def test_a_boslhs_start_is_jittered_within_its_strata(project):
    project.set(design={"method": "boslhs", "initial": 16, "growth": "double"}, budget={"runs": 32})
    assert [stage["grade"] for stage in project.run()["stages"]] == [1, 1]
    points = np.array([[float(row[name]) for name in "ab"] for row in project.rows()[:16]])
    assert len({tuple(cell) for cell in np.floor(4 * points)}) == 16
    assert np.std(16 * points % 1) > 0.1


def test_a_campaign_whose_every_run_failed_starts_afresh_with_a_mended_range(project):
    project.write("model.py", "import math\ndef f(a, b): return math.sqrt(a)")
    assert project.set(parameters={"a": [-2, -1], "b": [0, 1]}).run()["status"] == "failed"
    summary = project.set(parameters={"a": [1, 2], "b": [0, 1]}).run()
    assert summary["runs"] == {"done": 12, "failed": 0, "imported": 0}
    assert "math domain error" in (project.out / "abandoned-1.jsonl").read_text()


def test_another_confidence_holds_for_every_stage(project):
    project.set(budget={"runs": 60}).run()
    changed = project.set(stop={"confidence": 0.8}).run()
    assert changed["stages"] == project.run(out=project.folder / "direct")["stages"]


def test_no_error_in_a_statistic_or_a_chart_hides_the_runs(project, monkeypatch):
    monkeypatch.setattr("orchestrator.results.summary.describe", lambda *_: 1 / 0)
    monkeypatch.setattr("orchestrator.report.write_report", lambda *_: 1 / 0)
    project.run()
    assert len(project.rows()) == 12
    assert sum("ZeroDivisionError" in text for text in project.summary()["warnings"]) == 2
