"""Distributions, samples, formulas and constraints mean what their author meant."""

import math

import numpy as np
import pytest
from scipy import stats

from orchestrator import InputError
from orchestrator.config.campaign_file import load
from orchestrator.config.document import read_document

GRID = (np.arange(20_000)[:, None] + 0.5) / 20_000


def loaded(project, text):
    data = read_document(project.write("part.yaml", text)).data
    return load(project.set(**data).file)


def drawn(project, parameter):
    return loaded(project, f"parameters: {{a: {parameter}}}").space.to_physical(GRID)["a"]


@pytest.mark.parametrize(
    ("parameter", "mean", "std"),
    [
        *(
            (f"{{distribution: {law}, mean: 8, std: 4}}", 8, 4)
            for law in ("weibull", "gumbel", "gamma", "uniform", "logistic")
        ),
        ("{distribution: gamma, mean: 8, std: 2, loc: 5}", 8, 2),
        ("{distribution: beta, mean: 0.3, std: 0.1}", 0.3, 0.1),
        ("{distribution: exponential, mean: 3}", 3, 3),
        ("{distribution: weibull, shape: 2, scale: 3}", 1.5 * math.pi**0.5, 1.38975),
        ("{distribution: weibull_min, shape: 2, scale: 3}", 1.5 * math.pi**0.5, 1.38975),
        ("{distribution: gamma, shape: 4, scale: 3}", 12, 6),
        ("{distribution: beta, a: 2, b: 2, loc: -3, scale: 6}", 0, 1.8**0.5),
        ("{choices: [0, 4, 9], weights: [3, 1, 0]}", 1, 3**0.5),
        ("{samples: [1, 2.5, 1, 1.5]}", 1.5, 0.375**0.5),
    ],
)
def test_each_form_has_its_moments(project, parameter, mean, std):
    x = drawn(project, parameter)
    assert (x.mean(), x.std()) == pytest.approx((mean, std), rel=2e-3, abs=1e-9)


@pytest.mark.parametrize(
    "law",
    [
        stats.gamma(2, 1, scale=3),
        stats.uniform(),
        stats.uniform(2, 3),
        stats.loguniform(1, 5),
        stats.lognorm(0.3),
        stats.randint(2, 6),
        stats.poisson(3),
        stats.rv_discrete(values=([1, 5], [0.2, 0.8])),
    ],
)
def test_frozen_scipy_distributions(project, law, monkeypatch):
    monkeypatch.chdir(project.folder)
    parameters = {"a": law, "b": stats.Normal(mu=3, sigma=2)}
    columns = load(project.settings | {"parameters": parameters}).space.to_physical(GRID[:, [0, 0]])
    assert columns["a"] == pytest.approx(law.ppf(GRID[:, 0]))
    assert columns["b"] == pytest.approx(stats.norm(3, 2).ppf(GRID[:, 0]))
    with pytest.raises(InputError, match="samples"):
        load(project.settings | {"parameters": {"a": stats.rv_histogram(([1], [0, 1]))()}})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: {distribution: beta, a: 2, b: 2, low: -3, high: 3}", "loc: -3, scale: 6"),
        ("a: {distribution: beta, a: 2, b: 2, low: 10, high: 20}", "give loc and scale"),
        ("a: {distribution: normal, mean: 200, std: 5%}", "could be 0.05 or, of the mean, 10"),
        ("a: {distribution: lognormal, s: 1}", "mean and std, or mu and sigma"),
        ("a: {distribution: lognormal, mean: 0.5, sigma: 1}", "mean and std, or mu and sigma"),
        ("a: {distribution: weibull, k: 2}", "takes .*mean and std"),
        ("a: {distribution: gamma, mean: 2, std: 1, scale: 3}", "not an argument"),
        ("a: {distribution: cauchy, mean: 0, std: 1}", "no standard deviation"),
        ("a: {choices: [x, null]}", "null"),
        ("a: {choices: [x, y], weights: [1]}", "each of the 2 choices"),
        ("a: {choices: [x, y], weights: [1, -1]}", "negative"),
        ("a: {samples: [1, x]}", "must be a number"),
        ("a: {samples: sums.csv}", "the row 'Total' is no sample"),
        ("a: {samples: nothing.csv}", "cannot be read"),
        ("a: [0, 1], b: 2 * a", r"{formula: 2 \* a}"),
        ("a: [0, 1], b: a^2", r"{formula: a\*\*2}"),
        ("a: [0, 1], b: {formula: 2 * aa}", "Did you mean 'a'"),
        ("a: [0, 1], b: {formula: c}, c: {formula: b + a}", "depends on itself"),
        ("a: [-1, 1], b: {formula: sqrt(a)}", "it is nan at a = -"),
        ("a: {choices: [up, down]}, b: {formula: a == 'Up'}", "no parameter is ever 'Up'"),
        ("a: [0, 1]}\nconstraints: [a + 1]\nstop: {", "no comparison"),
        ("a: [0, 1]}\nconstraints: [a > 0.999]\nstop: {", r"only 0\.\d+% of the points"),
        (
            "a: [0, 1], b: [0, 1], c: [0, 1]}\n"
            "correlations: [[a, b, -0.49], [b, c, -0.49], [a, c, -0.49]]\nstop: {",
            "possible, but no Gaussian copula",
        ),
    ],
)
def test_what_cannot_be_meant_is_refused_with_the_right_spelling(project, text, words):
    project.write("sums.csv", "coupon,a\n1,10\n2,11\nTotal,21\n")
    with pytest.raises(InputError, match=words):
        loaded(project, f"parameters: {{{text}}}")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: {distribution: norm, low: 10, high: 20}", "mostly between 10 and 10.3"),
        ("a: {distribution: randint, low: 1, high: 4}", "never 4"),
        ("a: [0, 1], b: 1/3", "{formula: 1/3}"),
        ("a: [0, 1], b: 'normal(0, 1)'", "give a 'distribution'"),
        ("a: {samples: m.csv}, b: {samples: m.csv, column: 2}", "correlations: [[a, b, 0.99]]"),
        ("a: [0, 1], b: a, c: k-omega, d: 2020-01-01, e: meshes/a", None),
        ("a: {distribution: beta, a: 2, b: 2, low: 0, high: 1}", None),
    ],
)
def test_what_may_not_be_meant_gets_a_warning(project, text, words):
    project.write("m.csv", "a,c\n" + "".join(f"{k},{k * k}\n" for k in range(20)))
    warnings = loaded(project, f"parameters: {{{text}}}").warnings
    assert [words in warning.text for warning in warnings] == [True] * bool(words)


def test_measured_values_are_drawn_equally_and_stay_with_the_campaign(project):
    values = np.random.default_rng(1).lognormal(0, 0.3, 200).round(4)
    rows = "".join(f"{k};{x}\n" for k, x in enumerate(values)).replace(".", ",")
    project.write("coupons.csv", f"Coupon;E\n{rows}200;\n")
    project.write("model.py", "def f(a, b): return a**2 * (1 + b)")
    parameters = {"a": {"samples": "coupons.csv", "column": "E"}, "b": [0, 1]}
    result = project.set(
        parameters=parameters, design={}, stop={"rtol": 1e-3}, budget={"runs": 200}
    ).result()
    assert set(result.runs["a"]) <= set(values)
    assert result.summary["stages"][-1]["size"] <= 100
    assert result.summary["outputs"]["y"]["estimate"] == pytest.approx(
        1.5 * np.mean(values**2), rel=1e-3
    )
    project.write("coupons.csv", f"Coupon;E\n{rows}200;9\n")
    with pytest.raises(InputError, match=r"parameters\.a: changed"):
        project.run()


def test_formulas_are_computed_in_order_and_keep_integers(project):
    project.write("model.py", "def f(area, cells): return area * isinstance(cells, int)")
    parameters = {
        "area": {"formula": "pi * r**2"},
        "r": {"formula": "d / 2"},
        "d": [1, 2],
        "n": {"distribution": "integer", "low": 1, "high": 3},
        "cells": {"formula": "2 * n"},
    }
    runs = project.set(parameters=parameters).result().runs
    assert runs["y"] == pytest.approx(np.pi * runs["d"] ** 2 / 4)
    assert runs["cells"].tolist() == (2 * runs["n"]).tolist()


def test_points_that_break_a_constraint_cost_nothing_and_the_estimate_is_over_the_rest(project):
    project.write(
        "model.py", "def f(a, b):\n    print(1, file=open('calls', 'a'))\n    return (b - a) ** 0.5"
    )
    project.set(constraints=["a < b / 2"], design={}, budget={"runs": 90})
    result = project.result()
    assert (result.runs["a"] < result.runs["b"] / 2).all()
    assert [stage["size"] for stage in result.summary["stages"]] == [64, 80, 90]
    assert len(project.calls()) == result.summary["runs"]["done"] == 90
    assert result.summary["feasible_share"] == pytest.approx(0.25, abs=1e-3)
    assert "of points that meet the constraints" in result.summary["reason"]
    summary = project.set(stop={"rtol": 0.01}, budget={"runs": 3000}).run()
    low, high = summary["outputs"]["y"]["interval"]
    assert summary["status"] == "converged"
    assert low < 16 / 15 * (1 - 0.5**1.5) < high
    with pytest.raises(InputError, match="constraints: changed"):
        project.set(constraints=["a < b"]).run()
