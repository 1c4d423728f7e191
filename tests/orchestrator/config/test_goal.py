"""The keys of `stop.outputs`."""

import pytest

from orchestrator.errors import InputError


@pytest.mark.parametrize(
    ("key", "remedy"),
    [("y >= 3", "margin < 0"), ("y > z", "formula"), ("3 < y", "margin < 0"),
     ("y == 1", "margin < 0"),
     ("0 < y < 1", "margin < 0"), ("y > 1e999", "too large"), ("y > 1,5", "margin < 0"),
     ("y <", "margin < 0"), ("quantile(y)", r"quantile\(drag, 0.95\)"), ("STD(y)", r"std\(drag\)"),
     ("quantile(y, 95)", "between 0 and 1"), ("std(y", r"std\(drag\)"),
     ("std(y) > 1", "no output")],
)  # fmt: skip
def test_bad_syntax_is_refused_before_any_run(project, key, remedy):
    project.set(stop={"outputs": {key: {"rtol": 0.1}}})
    with pytest.raises(InputError, match=remedy):
        project.run()
    assert not (project.folder / "calls").exists()


@pytest.mark.parametrize(
    "key", ["drg < 0", "drg > 1", "std(drg)", "quantile(drg, .5)", "sobol(drg)"]
)
def test_a_statistic_of_an_unknown_output_is_refused_before_any_run(project, key):
    simulation = {"command": "touch ran {{a}} {{b}}", "outputs": {"drag": {"regex": "drag = (.*)"}}}
    project.set(simulation=simulation, stop={"outputs": {key: {"rtol": 0.1}}})
    with pytest.raises(InputError, match=r"no output 'drg'\. Did you mean 'drag'"):
        project.run()
    assert not project.out.exists()


def test_names_that_only_look_like_statistics_stay_names(project):
    names = ["<E>", "A->B", "f(x)", "<x^2>"]
    project.write("model.py", f"def f(a, b): return dict.fromkeys({names}, 1 + a)")
    summary = project.set(stop={"outputs": {name: {"rtol": 0.1} for name in names}}).run()
    assert (summary["status"], list(summary["outputs"])) == ("converged", names)


def test_each_key_is_a_key_of_the_summary(project):
    project.write("model.py", "def f(a, b): return {'y': a + 2 * b - 0.5}")
    exact = {"y < 0": 1 / 16, "std(y)": (5 / 12) ** 0.5, "quantile(y, 0.5)": 1, "sobol(y)": 0.8}
    stop = {"outputs": {key: {"atol": 0.01} for key in exact}}
    summary = project.set(stop=stop, design={}, budget={"runs": 128}).run()
    assert summary["status"] == "converged"
    for key, truth in exact.items():
        low, high = summary["outputs"][key]["interval"]
        assert low <= truth <= high
        assert summary["outputs"][key]["estimate"] == pytest.approx(truth, abs=0.01)
