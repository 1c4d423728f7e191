"""What a function returns, and the outputs that come of it."""

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.errors import Failure
from orchestrator.reading.entries import Outputs
from orchestrator.reading.values import flatten
from tests.support import require_package


def run(project, function, runs=12, **simulation):
    campaign = {"simulation": {"function": function, **simulation}, "budget": {"runs": runs}}
    return orchestrator.run(project.settings | campaign, project.out)


def test_nested_mappings_tables_and_arrays_get_names():
    pd = require_package("pandas")
    result = {"f": {"drag": 1, "m": np.eye(2)[:1]}, "table": pd.DataFrame({"p": [5, 6]})}
    flat = {name.partition("\t")[0]: x for name, x in flatten(result, Outputs()).items()}
    assert flat == {"f.drag": 1, "f.m[0,0]": 1, "f.m[0,1]": 0, "table.p[0]": 5, "table.p[1]": 6}
    with pytest.raises(Failure, match=r"Two outputs are named 'a\.b'"):
        flatten({"a": {"b": 1}, "a.b": 2}, Outputs())


@pytest.mark.parametrize("labels", [["H2", "O2", "N2"], [0, 1, 2], [10, 20, 30]])
def test_a_series_is_matched_by_label_and_keeps_its_names(project, labels):
    pd = require_package("pandas")
    result = run(project, lambda a, b: pd.Series([a, b, 0.5], labels).sort_values())
    columns = {"a": result.runs["a"], "b": result.runs["b"], "c": np.full(12, 0.5)}
    order = sorted(columns, key=lambda name: columns[name][0])
    for i, name in enumerate(order):
        assert result.runs[f"y[{i}]"].tolist() == columns[name].tolist()
        label = result.summary["outputs"][f"y[{i}]"].get("label", str(i))
        assert label == str(labels["abc".index(name)])


def test_other_labels_fail_the_run_but_other_times_do_not(project):
    pd = require_package("pandas")
    summary = run(
        project, lambda a, b, run_id: pd.Series({"N2" if run_id == 7 else "O2": a})
    ).summary
    assert "labels of 'y' differ" in summary["failures"]["runs"][0]["error"]
    project.out = project.folder / "times"
    assert run(project, lambda a, b: pd.Series([a, b], [a, 1 + b])).summary["runs"]["done"] == 12


@pytest.mark.parametrize("count", [1, 2, 4])
def test_a_vectorized_result_on_its_side_is_named_and_never_halved(project, count):
    sizes = []

    def model(a, b):
        sizes.append(len(a))
        return np.array([a + 100 * k for k in range(count)])

    summary = run(project, model, vectorized=True).summary
    assert (summary["status"], summary["runs"]["done"]) == ("failed", 0)
    assert "Return its transpose" in summary["failures"]["runs"][0]["error"]
    assert sizes == ([4, 1] if count == 4 else [4])


def test_a_vectorized_result_that_is_square_or_reordered_is_right(project):
    pd = require_package("pandas")

    def model(a, b):
        table = pd.DataFrame({"p": a, "q": b}).sort_values("p")
        return {"m": np.column_stack([a, b, a, b]), "table": table}

    runs = run(project, model, vectorized=True).runs
    assert runs["m[1]"].tolist() == runs["table[1]"].tolist() == runs["b"].tolist()


@pytest.mark.parametrize(
    ("wrap", "keys"),
    [
        (lambda pd, t, y: {"t": t, "y": y, "other": t}, {"axis": "t"}),
        (lambda pd, t, y: pd.DataFrame({"time": t, "T": y}), {"column": "T", "axis": "time"}),
        (lambda pd, t, y: pd.Series(y, pd.Index(t, name="t")), {"axis": "t"}),
        (lambda pd, t, y: (t, y), {"column": 2, "axis": 1}),
        (lambda pd, t, y: np.column_stack([t, y]), {"column": 2, "axis": 1}),
    ],
)
def test_series_of_different_lengths_are_put_on_one_axis(project, wrap, keys):
    pd = require_package("pandas")

    def model(a, b):
        t = np.linspace(0, 1, 3 + int(9 * b))
        return wrap(pd, t, a * t)

    runs = run(project, model, outputs={"y": keys | {"at": [0.3, 1]}}).runs
    assert list(runs)[5:] == ["y[0]", "y[1]", "seconds", "run.seed"]
    assert runs["y[0]"] == pytest.approx(0.3 * runs["a"])
    with pytest.raises(InputError, match="only a program's runs can be read again"):
        run(project, model, outputs={"y": keys | {"at": [0.5]}})


def test_a_series_whose_length_varies_says_how_to_resample(project):
    summary = run(project, lambda a, b, run_id: [a] * (2 + run_id)).summary
    (cause,) = summary["failures"]["causes"]
    assert "The length of 'y' varies" in cause
    assert "'axis' and 'at'" in cause


def test_a_formula_is_added_later_from_the_stored_outputs(project):
    calls = []

    def model(a):
        calls.append(a)
        return {"stress": 2 * a}

    formula = {"margin": {"formula": "b - stress"}}
    run(project, model, outputs=formula)
    runs = run(project, model, outputs=formula | {"ok": {"formula": "margin > 0"}}).runs
    assert runs["ok"].tolist() == (runs["b"] > 2 * runs["a"]).tolist()
    assert len(calls) == 12


def test_an_optional_output_is_estimated_among_the_runs_that_have_it(project):
    def model(a, b):
        return {"heat": a + b, "delay": a if a > 0.25 else None if b > 0.5 else np.nan}

    project.set(design={}, stop={"rtol": 0.03})
    summary = run(project, model, runs=2000, optional=["delay", "dely"]).summary
    heat, delay = summary["outputs"].values()
    assert (summary["status"], summary["runs"]["failed"]) == ("converged", 0)
    assert heat["interval"][0] <= 1 <= heat["interval"][1]
    assert delay["interval"][0] <= 0.625 <= delay["interval"][1]
    assert (heat["covers"], delay["covers"]) == pytest.approx((1, 0.75), abs=0.02)
    assert any("No run has the optional output 'dely'" in text for text in summary["warnings"])


def test_the_micro_sign_reaches_a_function(project):
    project.write("model.py", "def f(µ): return µ")
    runs = project.set(parameters={"µ": [0, 1]}).result().runs
    assert runs["y"].tolist() == runs["µ"].tolist()
