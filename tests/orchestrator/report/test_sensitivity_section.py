"""The section of the report on which parameters matter."""

import html
import re

import numpy as np

from orchestrator.report import sensitivity
from orchestrator.report.chart import Chart
from orchestrator.report.view import View
from tests.orchestrator.report.test_report import MARKUP, UNIT, played, report, summary_of

CUBE = dict.fromkeys("abc", UNIT)


def text_of(page, section="sensitivity"):
    part = re.search(f'<(section|header) id="{section}">(.*?)</\\1>', page, re.S)[2]
    return " ".join(html.unescape(re.sub("<.*?>", " ", part)).split())


def test_correlated_parameters_get_shapley_effects_and_their_groups(tmp_path):
    groups = {"groups": {MARKUP[:30]: ["a", "b"], "half": ["a"]}}
    tied = {"correlations": [["a", "b", 0.5]], "statistics": groups}
    page = report(tmp_path, played(CUBE, lambda a, b, c: {"y": a + 2 * c}, [40], **tied))
    assert re.search(r"Correlation ratio Shapley c 0\.[78]", text_of(page))
    assert f"Group First order Total {MARKUP[:30]} 0.200" in text_of(page)
    assert "a is correlated with b" in text_of(page)
    assert "c 0.80 (Shapley)" in text_of(page, "answer")
    assert "<b id=planted" not in page


def test_noise_has_a_row_and_names_no_parameter_by_chance(tmp_path):
    rng = np.random.default_rng(0)

    def model(a, b, c):
        return {"y": a + rng.uniform(), "noise": rng.uniform()}

    page = report(tmp_path, played(CUBE, model, [150]))
    assert re.search(r"Noise or unexplained 0\.[45]", text_of(page))
    assert "Total indices and Shapley effects are withheld: the fit is poor" in text_of(page)
    assert "No parameter is named for noise" in text_of(page, "answer")


def test_a_curve_gets_its_indices_along_its_axis_with_gaps_where_it_has_none(monkeypatch):
    def model(a, b, c):
        return {f"y[{k}]": (k != 2) * (k * a + 2 * b) for k in range(5)}

    lines = []
    monkeypatch.setattr(Chart, "line", lambda _, x, y, colour, name: lines.append((name, x, y)))
    state = played(CUBE, model, [40])
    ((array, charts),) = sensitivity.section(View(state, summary_of(state)))["curves"]
    assert (array, [chart.title for chart in charts]) == ("y", ["First order", "Total"])
    of_a = [(x.tolist(), y) for name, x, y in lines if name == "a"]
    assert [x for x, _ in of_a] == [[0, 1], [3, 4]] * 2
    assert np.allclose(of_a[1][1], [9 / 13, 16 / 20])
