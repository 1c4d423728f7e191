import base64
import html
import json
import re
import subprocess

import matplotlib
import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import qmc

import orchestrator
from orchestrator.config.defaults import current_defaults
from orchestrator.config.edits.fingerprint import Fingerprint
from orchestrator.report import axes, labels, spending, write_report
from orchestrator.report.chart import BLUE, Chart
from orchestrator.report.view import View
from orchestrator.results.summary import summarise
from orchestrator.runner.planning import stage_record
from orchestrator.simulation.messages import AttemptResult, Outcome
from orchestrator.store.records import Estimates, Import, SlotCount, Start, Stopped
from orchestrator.store.state import State
from tests.probes import CHROMIUM
from tests.support import require
from workflows.estimation.stopping import assess
from workflows.scheduling.decisions import Ending, Stop

LIMIT = 5_000_000
MARKUP = "</pre></title><b id=planted>$\\x$ {{7*7}} & \"温度'"
UNIT = {"distribution": "uniform", "low": 0, "high": 1}  # as the journal spells it
SQUARE = {"a": UNIT, "b": UNIT}

# Loads the report in frames as wide as a phone and a laptop, and notes what the browser made of it.
PROBE = """<meta charset=utf-8><body><script>
const seen = {};
function look(frame) {
  const page = frame.contentDocument, all = (query) => [...page.querySelectorAll(query)];
  const boxes = (row) => [...row.children].map((tick) => tick.getBoundingClientRect());
  const touch = (a, b) => a !== b && a.left < b.right && b.left < a.right;
  seen[frame.width] = {
    text: page.body.innerText,
    sections: all("section").map((section) => section.id),
    images: all("img").map((image) => image.naturalWidth && image.width),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    crowded: all(".x-ticks").map(boxes).filter((r) => r.some((a) => r.some((b) => touch(a, b)))),
    foreign: all("script, #planted").length,
    addresses: all("[src], [href]").map((e) => (e.src ?? e.getAttribute("href"))[0]),
  };
  document.getElementById("seen").textContent = JSON.stringify(seen);
}
</script><pre id=seen></pre>
<iframe width=360 src=report.html onload=look(this)></iframe>
<iframe width=1280 src=report.html onload=look(this)></iframe>
"""


def browse(folder):
    require("chromium")
    (folder / "probe.html").write_text(PROBE)
    profile = f"--user-data-dir={folder / 'profile'}"
    command = [*CHROMIUM.split(), profile, (folder / "probe.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return json.loads(html.unescape(re.search('<pre id="seen">(.*?)</pre>', page, re.S)[1]))


def begun(parameters, time=0.0, **sections):
    campaign = {"parameters": parameters, "simulation": {"function": "m:f"}, **sections}
    return Start(
        time,
        1,
        campaign,
        "",
        Fingerprint({}),
        [],
        None,
        {"numpy": np.__version__},
        current_defaults(),
    )


def played(parameters, model, sizes=(40, 60), unfinished=0, **sections):
    """A campaign's state with no process run. The model gives outputs, or an error as text."""
    state = State(begun(parameters, **sections))
    state.apply(SlotCount(0.0, 1))
    runs = state.campaign.runs
    for stage, size in enumerate(sizes):
        first = len(runs)
        points = qmc.LatinHypercube(state.space.d, rng=stage).random(size - first)
        state.apply(stage_record(state, stage, runs.points, points))
        inputs = state.inputs()
        for run in range(first, size - unfinished):
            found = model(**{name: column.item(run) for name, column in inputs.items()})
            key, status = ("error", "failed") if isinstance(found, str) else ("outputs", "done")
            state.apply(AttemptResult(run, 1, Outcome(status), 0.8, run + 1, **{key: found}))
        if runs.names and not unfinished:
            estimates = assess(state.campaign.sample(stage), state.campaign.settings.goal)
            state.apply(Estimates(stage, estimates))
    return state


def summary_of(state):
    return summarise(state, Stop(Ending.RUNNING, "It is at work."))


def report(folder, state):
    return write_report(folder, state, summary_of(state)).read_text(encoding="utf-8")


def sections(page):
    return re.findall('<section id="(.*?)"', page)


def drawing(address):
    return base64.b64decode(address.partition(",")[2]).decode()


def test_a_browser_shows_every_part_and_users_text_as_text(project):
    project.write(
        "model.py",
        f"""
        def f(a, rate, kind):
            if a > 0.97:
                raise ValueError({MARKUP!r})
            return {{{MARKUP!r}: 1 + a + rate, "curve": [a * i for i in range(6)]}}
        """,
    )
    rate = {"distribution": "loguniform", "low": 1e-6, "high": 1e-2}
    project.set(
        name=MARKUP,
        parameters={"a": [0, 1], "rate": rate, "kind": {"choices": [MARKUP, 2, True]}},
        design={"initial": 64},
        stop={"rtol": 1e-9},
        budget={"runs": 100},
    )
    summary = project.run()
    output = summary["outputs"][MARKUP]
    seen = browse(project.out)
    assert set(seen) == {"360", "1280"}
    for page in seen.values():
        assert page["sections"] == [
            *("convergence", "fit", "distributions", "sensitivity", "responses"),
            *("design", "spending", "failures", "record"),
        ]
        opening = page["text"].partition("Convergence")[0]
        assert opening.startswith(MARKUP)
        assert summary["reason"] in opening
        assert labels.span(output["interval"]) in opening
        assert f"ValueError: {MARKUP}" in page["text"]
        assert project.file.read_text().strip() in page["text"]
        assert len(page["images"]) > 15
        assert min(page["images"]) > 150
        assert (page["overflow"], page["crowded"], page["foreign"]) == (0, [], 0)
        assert set(page["addresses"]) == {"#", "d"}  # its own sections, and data


UNFITTED = ["distributions", "sensitivity", "responses", "design", "spending", "record"]
ALL = ["convergence", "fit", *UNFITTED]
TAILS = {"a": {"distribution": "cauchy"}, "b": {"distribution": "lognormal", "mu": 0, "sigma": 9}}
STATES = {
    "no stage": (lambda: State(begun(SQUARE)), ["record"]),
    "no run": (lambda: played(SQUARE, None, [8], unfinished=8), ["design", "record"]),
    "one run": (
        lambda: played(SQUARE, lambda a, b: {"y": a}, [8], unfinished=7),
        ["design", "spending", "record"],
    ),
    "one stage": (lambda: played(SQUARE, lambda a, b: {"y": a}, [40]), ALL[1:]),
    "all failed": (
        lambda: played({"a": UNIT}, lambda a: "no", [8]),
        ["design", "spending", "failures", "record"],
    ),
    "one parameter": (lambda: played({"a": {"choices": [1, "x"]}}, lambda a: {"y": a == 1}), ALL),
    "constant": (
        lambda: played(SQUARE, lambda a, b: {"y": 3, "z": 0}, stop={"rtol": 0.1}),
        UNFITTED,
    ),
    "heavy tails": (lambda: played(TAILS, lambda a, b: {"y": a**3, "z": b}), ALL),
    "correlated, with a probability": (
        lambda: played(
            {"a": {"distribution": "integer", "low": 1, "high": 4}, "b": {"choices": [2, 0.5]}},
            lambda a, b: {"y": a * b},
            correlations=[["a", "b", 0.6]],
            stop={"outputs": {"y > 1.5": {"atol": 0.01}}},
        ),
        ["limits", *ALL],
    ),
    "ends of the floats": (
        lambda: played(
            SQUARE,
            lambda a, b: {"y": 1.79e308 * (2 * a - 1), "z": 1e-300 * b, "w": 1e9 + a / 1e6},
            stop={"rtol": 0.01},
        ),
        ALL,
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", STATES)
def test_any_state_has_a_report(tmp_path, case):
    make, expected = STATES[case]
    page = report(tmp_path, make())
    assert sections(page) == expected
    assert "function: 'm:f'" in html.unescape(page)  # the mapping stands in for a file
    drawings = map(drawing, re.findall('src="(.*?)"', page))
    assert not re.search(r"\b(nan|inf|None)\b", re.sub('src=".*?"', "", page) + "".join(drawings))


def test_a_mapping_with_numpy_values_and_a_callable_is_shown_as_yaml(project):
    def model(a, kind):
        return a

    parameters = {"a": np.array([0.0, 2.0]), "kind": {"choices": [np.str_("x"), np.float64(1.5)]}}
    campaign = project.settings | {"parameters": parameters, "simulation": {"function": model}}
    orchestrator.run(campaign, project.out)
    page = (project.out / "report.html").read_text(encoding="utf-8")
    shown = yaml.safe_load(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]))
    assert shown["parameters"]["kind"] == {"choices": ["x", 1.5]}
    assert shown["simulation"]["function"] == "model"


def test_imported_runs_are_counted_and_drawn(tmp_path):
    state = State(begun(SQUARE))
    points = qmc.LatinHypercube(2, rng=0).random(20)
    a, b = points.T.tolist()
    earlier = Import([*range(20)], [21], True, {"a": a, "b": b}, {"y": a})
    state.apply(stage_record(state, 0, points[:0], points, earlier))
    page = report(tmp_path, state)
    assert "<dt>Imported<dd>20" in page
    assert "left out of it: rows 21" in page
    assert sections(page) == ["distributions", "responses", "design", "record"]


def test_the_outputs_furthest_from_their_targets_lead():
    def model(a, b):
        steady = {f"s{i}": 100 + a for i in range(8)}
        return steady | {f"y[{i}]": 9 + (997 * b % 1) * (1 + (i == 3)) for i in range(5)}

    stop = {"rtol": 0.01, "outputs": {"y > 9.5": {"atol": 1e-3}}}
    state = played(SQUARE, model, [40], stop=stop)
    leading = View(state, summary_of(state)).leading
    assert len(leading) == 6
    assert [name for name in leading if name.endswith("]")] == ["y[3]"]
    assert sum(name.endswith("> 9.5") for name in leading) == 1


def test_a_large_campaign_stays_small_and_says_what_is_left_out(tmp_path):
    def model(**x):
        if x["p7"] > 0.5:
            return f"{x['p0']} " + "<&>'" * 2000
        return {f"{'&' * 80}{i}": x["p0"] + i * x["p1"] for i in range(260)}

    state = played({f"p{j}": UNIT for j in range(60)}, model, [3200], unfinished=1)
    page = report(tmp_path, state)
    assert len(page.encode()) < LIMIT
    for remark in (
        "Another 10 outputs",
        "60 more outputs are left out",
        "against 50 of 60 parameters",
        "3,000 of the 3,200 points are drawn",
        "30 of the 1,",
        "characters left out",
    ):
        assert remark in page


def test_time_between_invocations_is_cut_out_and_a_vectorized_call_fills_one_slot():
    state = played(SQUARE, None, [8], unfinished=8)
    for day in (0, 3):
        start = 86400.0 * day
        state.apply(SlotCount(start, 2))
        for run in range(4):  # one call of 8 s
            state.apply(
                AttemptResult(run + 4 * bool(day), 1, Outcome.DONE, 2.0, start + 9, {"y": 1})
            )
        state.apply(Stopped(start + 10, Ending.PAUSED, ""))
    found = spending.section(state)
    assert (found["seconds"], found["use"]) == pytest.approx((20, 0.4))
    assert ("dashed", "break") in [(shape, text) for shape, _, text in found["charts"][0].legend]


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=20))
def test_an_axis_holds_any_values_in_order_and_names_a_place(values):
    values = np.sort(values)
    with np.errstate(all="ignore"):
        axis = axes.fitting("x", values)
        places = axis.place(values)
    assert ((places > 0) & (places < 1)).all()
    assert (np.diff(places) >= 0).all()
    assert len({text for _, text in axis.ticks}) == len(axis.ticks) > 0


@pytest.mark.parametrize(
    ("values", "remark", "ticks"),
    [
        (np.linspace(1e-9, 1, 99), "", ["0", "0.25", "0.5", "0.75", "1"]),
        (np.arange(1.0, 5), "", ["1", "2", "3", "4"]),
        (np.logspace(-6, -2, 99), "(log scale)", ["1e−6", "1e−5", "0.0001", "0.001", "0.01"]),
        (1e9 + np.linspace(0, 2, 99), "− 1,000,000,000", ["0", "0.5", "1", "1.5", "2"]),
    ],
)
def test_an_axis_suits_its_values(values, remark, ticks):
    axis = axes.fitting("x", values)
    assert (axis.remark, [text for _, text in axis.ticks]) == (remark, ticks)


@pytest.mark.parametrize(
    ("interval", "text"),
    [
        ([1.2, 1.3104], "1.200 to 1.311"),
        ([-0.5, 0], "−0.50 to 0"),
        ([1573.2, 1828.4], "1,573 to 1,829"),
        ([1e9 - 0.5, 1e9 + 0.5], "999,999,999.50 to 1,000,000,000.50"),
        ([-1.7e308, 1.7e308], "−1.7e308 to 1.7e308"),
        ([3.0, 3.0], "3 to 3"),
    ],
)
def test_an_interval_has_the_figures_that_tell_its_ends_apart(interval, text):
    assert labels.span(interval) == text


def test_a_mark_lies_at_its_ticks_whatever_the_users_matplotlib_settings():
    def draw():
        chart = Chart(axes.linear("x", [0, 8]), axes.logarithmic("y", [1, 1000]))
        chart.dots([2], [100], BLUE)
        return chart, drawing(chart.image())

    chart, svg = draw()
    x, y = map(int, re.findall(r'd="M (\d+) (\d+)', svg)[-1])
    across, up = ({text: at for at, text in axis.ticks} for axis in (chart.x, chart.y))
    assert (x / 1200, 1 - y / 720) == pytest.approx((across["2"], up["100"]), abs=1e-3)
    with matplotlib.rc_context({"path.sketch": (1, 9, 2), "figure.facecolor": "black"}):
        assert draw()[1] == svg


def test_a_missing_chart_or_figure_is_explained(tmp_path):
    page = report(tmp_path, played(SQUARE, lambda a, b: {"y": a}, [8]))
    assert "no chart of convergence, as the estimate rests on one stage" in page
    assert "An output without a target" in page
    page = report(tmp_path, played(SQUARE, lambda a, b: {"y": a}, [8], unfinished=7))
    assert "only one run has succeeded" in page
    assert "once the first stage is whole" in page


def test_a_curve_is_drawn_along_its_axis_with_its_unit_and_its_share(project):
    project.write("model.py", "def f(a, b): return {'t': [0, 200 + 800 * b], 'T': [0, a], 'z': a}")
    curve = {"axis": "t", "at": [100, 150, 600], "unit": "K"}
    simulation = {"function": "model.py:f", "outputs": {"T": curve}, "optional": ["T"]}
    project.set(simulation=simulation, design={"initial": 40}, budget={"runs": 40}).run()
    page = (project.out / "report.html").read_text(encoding="utf-8")
    chart = re.search('alt="T \\(K\\) against t".*?x-name', page, re.S)[0]
    assert {"200", "600"} <= set(re.findall(r">(\d+)</span>", chart))
    assert "T[2] (at 600, K) <i>in 50% of runs" in page
    assert not re.search(r"\b(nan|inf|None)\b", re.sub('src=".*?"', "", page))
