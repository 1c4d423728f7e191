"""Continuing a campaign after its file or its model has changed, or from earlier runs."""

import csv

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError, design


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


def importing(project, rows, header=("A", "b", "note", "y"), **sections):
    with (project.folder / "earlier.csv").open("w", newline="") as file:
        csv.writer(file).writerows([header, *rows])
    model = "def f(a, b, run_id):\n    print(run_id, file=open('calls', 'a'))\n    return a * b"
    project.write("model.py", model)
    parameters = {"a": [10, 20], "b": [0, 1]}
    return project.set(parameters=parameters, design={"import": "earlier.csv"}, **sections)


def earlier(points):
    return [[10 + 10 * u, v, "ok", (10 + 10 * u) * v] for u, v in points.tolist()]


def test_an_import_is_checked_and_no_kept_row_is_simulated(project):
    rows = earlier(design.latin_hypercube(15, 2, rng=1))
    with pytest.raises(InputError, match=r"earlier.csv.* 17.*'a'"):
        importing(project, [*rows, [25, 0.5, "", 1]], budget={"runs": 100}).run()
    assert not project.out.exists()
    rows[3][3] = ""
    summary = importing(project, rows).run()
    assert summary["runs"] == {"done": 100, "failed": 0, "imported": 14}
    assert summary["stages"][0]["grade"] == 1
    assert [run for run in project.calls() if run < 15] == [3]
    assert [float(row["a"]) for row in project.rows()[:15]] == [row[0] for row in rows]
    assert summary["outputs"]["y"]["estimate"] == pytest.approx(7.5, rel=1e-3)


def test_an_import_without_outputs_gives_the_points(project):
    rows = [row[:2] for row in earlier(design.latin_hypercube(10, 2, rng=1))]
    summary = importing(project, rows, header="ab", budget={"runs": 20}).run()
    assert summary["runs"] == {"done": 20, "failed": 0, "imported": 0}
    assert [float(row["a"]) for row in project.rows()[:10]] == [row[0] for row in rows]


def test_a_misnamed_output_column_can_be_mended(project):
    rows = earlier(design.latin_hypercube(16, 2, rng=1))
    summary = importing(
        project, rows, header=("a", "b", "note", "result"), budget={"runs": 48}
    ).run()
    assert summary["status"] == "failed"
    assert "no column for the output 'y'" in summary["reason"]
    assert importing(project, rows).run()["runs"] == {"done": 48, "failed": 0, "imported": 16}


@pytest.mark.parametrize(
    "points",
    [
        np.random.default_rng(1).random((60, 2)) * 0.4,
        np.stack(np.meshgrid(*[np.linspace(0, 1, 5)] * 2), -1).reshape(-1, 2),
        (np.arange(64)[:, None] + [0.5, 0.5]) / 64,
    ],
    ids=["clustered", "factorial", "diagonal"],
)
@pytest.mark.parametrize("estimator", ["auto", "mean"])
def test_an_uneven_import_does_not_bias_the_answer(project, points, estimator):
    importing(project, earlier(points), stop={"rtol": 0.05}, budget={}, estimator=estimator)
    summary = project.run()
    assert summary["status"] == "converged"
    assert summary["outputs"]["y"]["estimate"] == pytest.approx(7.5, rel=0.05)
    assert summary["runs"]["imported"] + len(summary["rows_left_out"]) == len(points)
    assert any("left out" in text for text in summary["warnings"]) == bool(summary["rows_left_out"])


def test_results_can_be_imported_into_a_new_campaign(project):
    project.set(design={"initial": 64}, budget={"runs": 64}).run()
    project.set(design={"import": "campaign.out/results.csv"}, budget={"runs": 16})
    assert project.run(out=project.folder / "next")["runs"] == {
        "done": 16,
        "failed": 0,
        "imported": 64,
    }


def test_a_boslhs_start_is_jittered_within_its_strata(project):
    project.set(design={"method": "boslhs", "initial": 16, "growth": "double"}, budget={"runs": 32})
    assert [stage["grade"] for stage in project.run()["stages"]] == [1, 1]
    points = np.array([[float(row[name]) for name in "ab"] for row in project.rows()[:16]])
    assert len({tuple(cell) for cell in np.floor(4 * points)}) == 16
    assert np.std(16 * points % 1) > 0.1


class Scaled:
    def __init__(self, k):
        self.k, self.calls = k, 0

    def __call__(self, a, b):
        self.calls += 1
        return self.k * a


def from_source(k):
    exec(f"K = {k}\ndef helper(a): return K * a\ndef f(a, b): return helper(a)", scope := {})
    return scope["f"]


@pytest.mark.parametrize("make", [lambda k: lambda a, b: k * a, Scaled, from_source])
def test_a_callable_that_reads_other_values_is_another_simulation(project, make):
    def run(k):
        return orchestrator.run(
            project.settings | {"simulation": {"function": make(k)}}, project.out
        )

    assert run(1).summary == run(1).summary
    with pytest.raises(InputError, match="the function changed"):
        run(10)


def test_a_model_that_changes_during_the_campaign_leaves_a_warning(project):
    project.write(
        "model.py", "def f(a, b):\n    print('#', file=open(__file__, 'a'))\n    return a"
    )
    for _ in range(2):
        assert "model.py changed while" in project.run(keep_results=True)["warnings"][0]


def test_an_import_in_other_units_is_noticed(project):
    rows = [[*row[:3], 1000 * row[3]] for row in earlier(design.latin_hypercube(32, 2, rng=1))]
    assert "disagree on 'y'" in importing(project, rows, budget={"runs": 32}).run()["warnings"][0]


def test_units_in_a_header_are_a_missing_column(project):
    with pytest.raises(InputError, match="no column 'a'"):
        importing(project, [[11, 0.5, 1], [12, 0.6, 2]], header=("a (m)", "b (m)", "y")).run()
