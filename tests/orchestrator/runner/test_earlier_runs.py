"""Starting from a file of earlier runs."""

import csv

import numpy as np
import pytest

from orchestrator import InputError, design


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


def test_an_import_in_other_units_is_noticed(project):
    rows = [[*row[:3], 1000 * row[3]] for row in earlier(design.latin_hypercube(32, 2, rng=1))]
    assert "disagree on 'y'" in importing(project, rows, budget={"runs": 32}).run()["warnings"][0]


def test_units_in_a_header_are_a_missing_column(project):
    with pytest.raises(InputError, match="no column 'a'"):
        importing(project, [[11, 0.5, 1], [12, 0.6, 2]], header=("a (m)", "b (m)", "y")).run()


FULL = earlier(design.latin_hypercube(64, 2, "discrepancy", rng=1))


@pytest.mark.parametrize(("constant", "cell"), [("fine", "coarse"), (True, "FALSE"), (2, 3)])
def test_rows_of_another_constant_are_refused(project, constant, cell):
    importing(project, [[a, b, cell, y] for a, b, _, y in FULL], header=("a", "b", "Mesh", "y"))
    project.set(parameters=project.settings["parameters"] | {"mesh": constant})
    with pytest.raises(InputError, match=f"row 2, column 'Mesh': {cell} is not the campaign's"):
        project.run()


def test_a_full_import_cannot_converge_before_the_model_has_named_its_outputs(project):
    header = ("a", "b", "note", "cpu_hours")
    summary = importing(project, FULL, header, stop={"rtol": 0.05}, budget={}).run()
    assert summary["status"] == "failed"
    assert "no column for the output 'y'" in summary["reason"]
    summary = importing(project, FULL).run()
    assert (summary["status"], project.calls()) == ("converged", [64])


def test_a_sparse_extra_column_costs_no_row(project):
    rows = [[a, b, 1.5 if k % 9 == 0 else "", y] for k, (a, b, _, y) in enumerate(FULL)]
    summary = importing(project, rows, ("a", "b", "cost", "y"), budget={"runs": 16}).run()
    assert summary["runs"] == {"done": 16, "failed": 0, "imported": 64}
    assert (list(summary["outputs"]), min(project.calls())) == (["y"], 64)


@pytest.mark.parametrize("b", [{"choices": [1, 2, 1, 1]}, {"choices": [1, 2], "weights": [3, 1]}])
def test_repeated_and_weighted_choices_cost_no_row(project, b):
    project.set(parameters={"a": [0, 1], "b": b}, design={"initial": 64}, budget={"runs": 64}).run()
    project.set(design={"import": "campaign.out/results.csv"}, budget={"runs": 1})
    assert project.run(out=project.folder / "next")["runs"]["imported"] == 64


def test_sorted_rows_that_fail_together_are_no_streak(project):
    importing(project, sorted(row[:2] for row in FULL), header="ab", budget={"runs": 64})
    project.write("model.py", "def f(a, b): return a if a > 10.625 else None")
    assert project.run()["runs"] == {"done": 60, "failed": 4, "imported": 0}


def test_an_import_meets_the_constraints_and_gets_its_formulas(project):
    simulation = {"function": "model.py:f", "outputs": {"z": {"formula": "2 * y"}}}
    importing(project, FULL, constraints=["b < 0.75"], simulation=simulation, budget={"runs": 40})
    result = project.result()
    assert result.runs["b"].max() < 0.75
    assert result.runs["z"] == pytest.approx(2 * result.runs["a"] * result.runs["b"])
    assert result.summary["runs"]["imported"] > 30
    assert result.summary["runs"]["done"] == 40


def test_the_value_of_a_row_marked_failed_is_not_taken(project):
    rows = [
        [a, b, *(("FAILED", -999) if k == 5 else ("ok", y))] for k, (a, b, _, y) in enumerate(FULL)
    ]
    result = importing(project, rows, ("a", "b", "Status", "y"), budget={"runs": 1}).result()
    assert (project.calls(), result.runs["y"].min() > 0) == ([5], True)


def test_an_output_that_differs_from_a_parameter_in_case_only_is_imported(project):
    project.write("model.py", "def f(r): return {'R': 100 * r, 'z': r}")
    project.set(parameters={"r": [1, 2]}).run()
    project.set(design={"import": "campaign.out/results.csv", "initial": 12}, budget={"runs": 3})
    assert project.run(out=project.folder / "next")["runs"] == {
        "done": 3,
        "failed": 0,
        "imported": 12,
    }
    project.write("model.py", "def f(r): return {'Q': 100 * r, 'z': r}")
    assert "no column for the output 'Q'" in project.run(out=project.folder / "other")["reason"]
