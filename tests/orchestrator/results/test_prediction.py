"""`Result.predict`, `orchestrate predict`, and the report's section on the fit."""

import csv
import io
import pickle

import numpy as np
import pytest

import orchestrator
from orchestrator.errors import InputError
from tests.support import Project, require_package

MODEL = """
import math

def f(E, d, grade, load, wind):
    drag = {"A": 1, "B": 3, "C": 2}[grade] + E / 1e5 + 10 * d * wind + load
    return {"drag": drag, "kink": abs(d - 0.5) + math.sin(wind), "fixed": 4}
"""
PARAMETERS = {
    "E": {"samples": [1e5, 1.5e5, 2.5e5, 3e5]},
    "d": [0, 1],
    "grade": {"choices": ["A", "B", "C"]},
    "load": 2.0,
    "wind": {"distribution": "normal", "mean": 1, "std": 0.5},
}
POINT = {"E": 1e5, "d": 0.5, "grade": "A", "wind": 1}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("predict"))
    project.write("model.py", MODEL)
    stop = {"outputs": {"drag>9": {"atol": 1e-9}}}
    project.set(parameters=PARAMETERS, design={"initial": 100}, budget={"runs": 100}, stop=stop)
    project.cli("run", "campaign.yaml", code=3)
    return project


@pytest.mark.filterwarnings("error")
def test_arrays_in_and_arrays_out(done):
    pd = require_package("pandas")
    result = orchestrator.load(done.out)
    found = result.predict(E=[2e5, 3e5], d=[0.1, 0.9], grade=["B", "C"], wind=1.2, load=2)
    assert found["drag"] == pytest.approx([3 + 2 + 1.2 + 2, 2 + 3 + 10.8 + 2])
    assert list(found["fixed"]) == [4, 4]
    assert result.predict(**POINT | {"d": np.full((2, 3), 0.2)})["drag"].shape == (2, 3)
    again = pickle.loads(pickle.dumps(result)).predict(pd.DataFrame(result.runs))
    assert again["drag"] == pytest.approx(result.runs["drag"])


def test_the_error_is_that_at_fresh_points(done):
    result, rng = orchestrator.load(done.out), np.random.default_rng(0)
    d, wind = rng.random(500), rng.normal(1, 0.5, 500).clip(0, 2)
    found = result.predict(**POINT | {"d": d, "wind": wind})
    error = np.sqrt(np.mean((found["kink"] - np.abs(d - 0.5) - np.sin(wind)) ** 2))
    assert found.errors["kink"] == result.summary["outputs"]["kink"]["fit"]["error"] < 0.02
    assert error < 2 * found.errors["kink"]


@pytest.mark.parametrize("change", [{"d": 1.01}, {"wind": 4}, {"E": 4e5}])
def test_a_point_outside_the_runs_raises_a_warning(done, change):
    with pytest.warns(UserWarning, match=f"At 1 point, '{next(iter(change))}' is outside"):
        orchestrator.load(done.out).predict(**POINT | change)


@pytest.mark.parametrize(
    ("change", "message"),
    [({"wnd": 1}, "Did you mean 'wind'"), ({"grade": "D"}, "one of 'A', 'B', 'C'"),
     ({"d": np.nan}, "finite"), ({"d": "wide"}, "numbers"), ({"load": 3}, "2.0 in every run"),
     ({"d": [0, 1], "wind": [1, 1, 1]}, "shapes"), ({"d": []}, "empty"), ({"d": None}, "'d'")],
)  # fmt: skip
def test_bad_values_are_named(done, change, message):
    values = {name: x for name, x in (POINT | change).items() if x is not None}
    with pytest.raises(InputError, match=message):
        orchestrator.load(done.out).predict(**values)


def test_the_command_adds_each_output_and_its_error(done):
    done.write("points.csv", "grade;E;d;wind;note\nB;200000;0,1;1,2;x\nA;100000;1,5;1;y\n")
    printed = done.cli("predict", "campaign.out", "points.csv")
    first, _ = csv.DictReader(io.StringIO(printed.stdout))
    assert list(first)[:6] == ["E", "d", "grade", "wind", "drag", "drag_error"]
    assert (first["grade"], float(first["drag"])) == ("B", pytest.approx(8.2))
    assert float(first["drag_error"]) < 1e-9 < float(first["kink_error"])
    assert "'d' is outside the range" in printed.stderr
    assert "Rows of points.csv: 3." in printed.stderr
    done.write("bad.csv", "grade,E,d\nB,2e5,0.1\n")
    assert "no column 'wind'" in done.cli("predict", "campaign.out", "bad.csv", code=2).stderr


def test_the_report_names_the_fit_and_an_event_is_found_as_it_was_written(done):
    outputs, page = done.summary()["outputs"], (done.out / "report.html").read_text()
    section = page.partition('<section id="fit">')[2].partition("</section>")[0]
    assert outputs["drag"]["fit"]["name"] == "sparse polynomial"
    assert outputs["kink"]["fit"]["name"] in section
    assert section.count("<img") == 2  # The fixed output has no fit.
    assert outputs["drag>9"]["interval"] == outputs["drag > 9.0"]["interval"]


def test_correlated_parameters_and_many_outputs(project):
    project.write("model.py", "def f(a, b): return [a * b + k * a for k in range(30)]")
    project.set(correlations=[["a", "b", 0.8]], design={"initial": 64}, budget={"runs": 64}).run()
    found = orchestrator.load(project.out).predict(a=0.3, b=0.4)
    assert found["y[20]"] == pytest.approx(0.12 + 6, abs=1e-3)


@pytest.mark.parametrize(
    ("model", "values"),
    [("s**2 + a", [1, 2, 4, 8]), ("s**2 + a", [1, 8]), ("s * t + a", [1, 2, 4, 8])],
)
def test_a_straight_line_between_levels_is_warned_of_where_it_is_off(project, model, values):
    project.write("model.py", f"def f(s, t, a): return {model}")
    parameters = {"s": {"samples": values}, "t": {"samples": [1, 2, 3]}, "a": [0, 1]}
    result = project.set(parameters=parameters, design={}, budget={"runs": 64}).result()
    with pytest.warns(UserWarning, match="At 1 point, a parameter lies between the values"):
        found = result.predict(s=[6, 8], t=[1.5, 2], a=0.5)["y"]
    assert found[1] == pytest.approx(eval(model, {"s": 8, "t": 2, "a": 0.5}))
