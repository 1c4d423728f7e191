"""`analyze`: the results of a table of runs."""

import json
import pickle

import jsonschema
import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import orchestrator
from kernels.design.evenness import distortion
from orchestrator import InputError
from tests.support import ROOT, require_package

CAMPAIGN = {
    "parameters": {"a": [0, 1], "b": [0, 1], "c": [0, 1]},
    "statistics": {"quantiles": [0.5], "exceedance": {"y": [2.0]}},
}
# The output is the sum of three uniform values, so it follows the Irwin-Hall distribution.
MEAN, STD, ABOVE_TWO = 1.5, 0.5, 1 / 6


def table(points):
    return dict(zip("abc", points.T, strict=True)) | {"y": points.sum(axis=1)}


def drawn(n=64, seed=1):
    return np.random.default_rng(seed).random((n, 3))


def codes(result):
    return [notice["code"] for notice in result.summary["notices"]]


def holds(interval, value):
    return interval[0] - 1e-9 <= value <= interval[1] + 1e-9


def assert_right(result):
    y = result.summary["outputs"]["y"]
    assert holds(y["interval"], MEAN)
    assert holds(y["std_interval"], STD)
    assert holds(y["quantiles"][0]["interval"], MEAN)
    assert holds(y["exceedance"][0]["interval"], ABOVE_TWO)
    assert holds(y["sensitivity"]["total_interval"]["a"], 1 / 3)
    assert y["mean"] == pytest.approx(MEAN, abs=3 * STD / len(result.runs["y"]) ** 0.5)


def saved(folder, columns, **options):
    pd = require_package("pandas")
    pd.DataFrame(columns).to_csv(folder / "runs.csv", index=False, **options)
    return folder / "runs.csv"


@pytest.mark.parametrize(
    "points", [drawn(), qmc.Sobol(3, rng=1).random(64), qmc.LatinHypercube(3, rng=1).random(64)]
)
def test_a_fair_table_gives_every_figure_and_writes_nothing(points, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = orchestrator.analyze(CAMPAIGN, table(points))
    assert_right(result)
    assert (result.summary["status"], codes(result)) == ("finished", [])
    assert result.summary["runs"] == {"done": 0, "failed": 0, "imported": 64}
    assert (result.folder, list(tmp_path.iterdir())) == (None, [])
    copy = pickle.loads(pickle.dumps(result))
    assert copy.predict(a=0.2, b=0.3, c=0.4)["y"] == pytest.approx([0.9])


def test_the_patterns_of_sobol_points_in_many_dimensions_are_no_flaw():
    runs = {f"x{j}": x for j, x in enumerate(qmc.Sobol(20, rng=0).random(256).T)}
    campaign = {"parameters": {name: [0, 1] for name in runs}}
    result = orchestrator.analyze(campaign, runs | {"y": sum(runs.values())})
    assert distortion(np.column_stack([*runs.values()])) > 0.4
    assert (codes(result), holds(result.summary["outputs"]["y"]["interval"], 10)) == ([], True)


def factorial(levels):
    return np.stack(np.meshgrid(*[np.linspace(0, 1, levels)] * 3), -1).reshape(-1, 3)


UNFAIR = {
    "factorial": factorial(4),
    "clustered": np.repeat(drawn(16), 5, axis=0) * 0.98 + 0.02 * drawn(80, 2),
    "one at a time": np.vstack([np.where(row, drawn(20), 0.5) for row in np.eye(3)]),
    "narrower": 0.2 + 0.6 * drawn(),
    "shifted": 0.3 + 0.7 * drawn(),
    "correlated": np.column_stack([np.sort(drawn()[:, :2], axis=0), drawn()[:, 2]]),
    "one value": drawn() * [1, 1, 0],
}


@pytest.mark.parametrize("kind", UNFAIR)
def test_an_unfair_table_says_what_it_cannot_know(kind):
    result = orchestrator.analyze(CAMPAIGN | {"stop": {"rtol": 0.5}}, table(UNFAIR[kind]))
    y = result.summary["outputs"]["y"]
    assert codes(result) == ["table_not_fair"]
    assert "<th>guess</th>" in result._repr_html_()
    assert "tolerance is not met" in result.summary["reason"]
    entries = [y, *y["quantiles"], *y["exceedance"], result.summary["stages"][0]["outputs"]["y"]]
    assert [entry["interval"] for entry in entries] == [None] * 4
    assert (y["mean"], y["std_interval"], y["sensitivity"]["total"]) == (None, None, None)
    if kind != "one value":  # The guesses are the fit's, and not those of the rows.
        guesses = y["estimate"], y["std"], y["exceedance"][0]["estimate"]
        assert guesses == pytest.approx((MEAN, STD, ABOVE_TWO), abs=0.01)
    with pytest.warns(UserWarning) as warned:
        result.predict(a=0.5, b=0.5, c=0.5)
    assert "holds at its rows only" in str(warned[0].message)


@pytest.mark.parametrize("levels", [2, 4])
def test_the_report_of_an_unfair_table_disowns_its_histogram(levels, tmp_path):
    campaign = CAMPAIGN | {"estimator": "mean", "stop": {"outputs": {"y > 2": {"rtol": 0.1}}}}
    result = orchestrator.analyze(campaign, table(factorial(levels)), tmp_path)
    assert "not the distribution of the output" in (tmp_path / "report.html").read_text()
    schema = json.loads((ROOT / "orchestrator/results/summary.schema.json").read_text())
    jsonschema.validate(result.summary, schema)
    # Eight rows give no fit, and their own spread is √3 times the true one.
    assert result.summary["outputs"]["y"]["std"] == (
        None if levels == 2 else pytest.approx(STD, 0.01)
    )


def test_a_wider_table_is_thinned_to_a_fair_sample(tmp_path):
    result = orchestrator.analyze(CAMPAIGN, table(stats.beta(0.6, 0.6).ppf(drawn(200))), tmp_path)
    assert codes(result)[0] == "table_thinned"
    assert_right(result)
    assert stats.kstest(result.runs["y"], stats.irwinhall(3).cdf).pvalue > 0.01
    assert len(result.runs["y"]) + len(result.focused["y"]) == 200
    assert orchestrator.load(tmp_path).summary == result.summary
    orchestrator.analyze(CAMPAIGN, table(drawn()), tmp_path)
    assert not (tmp_path / "focused.csv").exists()


def test_rows_outside_the_ranges_are_named_and_left_out():
    points = drawn(128) * [1.5, 1, 1]
    points[0, 0] = 1 + 1e-12
    result = orchestrator.analyze(CAMPAIGN, table(points))
    assert result.summary["rows_left_out"] == (np.flatnonzero(points[:, 0] > 1.001) + 1).tolist()
    assert "outside the stated range of 'a'" in result.summary["warnings"][0]
    assert_right(result)
    with pytest.raises(InputError, match="every row is outside the stated range of 'a'"):
        orchestrator.analyze(CAMPAIGN, table(points + np.array([2, 0, 0])))


def test_copies_of_rows_do_not_narrow_the_interval():
    a, b = drawn(), drawn(seed=2)
    noisy = table(a) | {"y": np.random.default_rng(3).normal(size=64)}
    once = orchestrator.analyze(CAMPAIGN, noisy)
    twice = orchestrator.analyze(CAMPAIGN, {name: np.tile(x, 2) for name, x in noisy.items()})
    assert twice.summary["outputs"] == once.summary["outputs"]
    assert twice.summary["rows_left_out"] == list(range(65, 129))
    saltelli = np.vstack([a, *(np.where(row, b, a) for row in np.eye(3)), b])
    assert orchestrator.analyze(CAMPAIGN, table(saltelli)).summary["runs"]["imported"] == 128


def test_points_that_were_run_under_each_choice_count_once_but_rounded_ones_all_count():
    campaign = {"parameters": {"a": [0, 1], "b": [0, 1], "c": {"choices": [0, 1]}}}
    points = np.column_stack([np.repeat(drawn()[:, :2], 2, axis=0), np.tile([0, 1], 64)])
    result = orchestrator.analyze(campaign, table(points))
    assert (codes(result), len(result.runs["y"])) == (["table_rows_left_out"], 64)
    assert codes(orchestrator.analyze(CAMPAIGN, table(drawn(128).round(2)))) == []


def test_discrete_rows_may_repeat_by_chance():
    rng = np.random.default_rng(1)
    steel, k = rng.choice(["S235", "S355"], 100), rng.integers(1, 4, 100)
    parameters = {
        "steel": {"choices": ["S235", "S355"]},
        "k": {"distribution": "integer", "low": 1, "high": 3},
    }
    runs = {"Steel": steel, "k": k, "y": k + (steel == "S355")}
    result = orchestrator.analyze({"parameters": parameters}, runs)
    assert (codes(result), result.summary["runs"]["imported"]) == ([], 100)
    assert holds(result.summary["outputs"]["y"]["interval"], 2.5)
    with pytest.raises(InputError, match="row 1, column 'steel': 'S275' is not one of the choices"):
        orchestrator.analyze({"parameters": parameters}, runs | {"Steel": ["S275", *steel[1:]]})


def test_a_sheet_with_failures_notes_and_a_mean_row(tmp_path):
    pd = require_package("pandas")
    sheet = pd.DataFrame({"Run": range(1, 81), **table(drawn(80)), "Status": "ok", "note": "fine"})
    sheet = sheet.astype(object)
    sheet.loc[80] = ["Mean", *sheet[[*"abcy"]].mean(), "", ""]
    sheet.loc[[3, 20, 41], "y"] = "", "#DIV/0!", "failed"
    sheet.loc[60, ["y", "Status"]] = -999, "FAILED"
    sheet.loc[70, "Status"] = "diverged"
    result = orchestrator.analyze(
        CAMPAIGN, saved(tmp_path, sheet.rename(columns=str.upper), sep=";")
    )
    assert result.summary["runs"] == {"done": 0, "failed": 4, "imported": 76}
    assert (list(result.summary["outputs"]), result.summary["rows_left_out"]) == (["y"], [82])
    assert "row 5 of runs.csv" in result.summary["failures"]["runs"][0]["error"]
    assert "'diverged' are used" in result.summary["warnings"][1]
    assert result.summary["outputs"]["y"]["estimate"] == pytest.approx(MEAN, abs=0.05)


def test_a_path_a_mapping_and_a_frame_agree(tmp_path):
    pd = require_package("pandas")
    runs = table(drawn())
    given = runs, pd.DataFrame(runs), saved(tmp_path, runs, sep=";", decimal=",")
    first, *others = (orchestrator.analyze(CAMPAIGN, x).summary["outputs"] for x in given)
    assert others == [first, first]
    runs |= {"curve": drawn()[:, :2], "seconds": [None, *runs["a"][1:]]}
    result = orchestrator.analyze(CAMPAIGN, runs)
    assert list(result.summary["outputs"]) == ["y", "curve[0]", "curve[1]", "seconds"]
    assert "output_in_some_runs" in codes(result)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"c": None}, "no column 'c'.*add a column with the value that it had"),
        ({"y": None}, "no column beside the parameters holds a result"),
        ({"y": None, "z": np.ones(64)}, "exceedance.*'y'"),
        ({"y": [1, 2]}, "'y' has 2 values, and 'a' has 64"),
        ({"y": 1.0}, "'y' must be a column"),
        ({"b": [None] + [0.5] * 63}, "row 1, column 'b': no value"),
        ({"y": ["1.5 mm"] + [0.5] * 63}, "row 1, column 'y': '1.5 mm' is not a number"),
    ],
)
def test_a_bad_table_is_refused(change, message):
    runs = {name: x for name, x in (table(drawn()) | change).items() if x is not None}
    with pytest.raises(InputError, match=message):
        orchestrator.analyze(CAMPAIGN, runs)


def test_tolerances_are_judged():
    runs = table(drawn())
    runs["y"] += np.random.default_rng(2).normal(0, 0.3, 64)
    met, missed = (
        orchestrator.analyze(CAMPAIGN | {"stop": {"rtol": x}}, runs) for x in (0.2, 0.03)
    )
    assert (met.summary["status"], missed.summary["status"]) == ("converged", "finished")
    assert "not met for 'y'. It probably needs" in missed.summary["reason"]


def test_a_campaigns_results_give_its_own_figures(project):
    parameters = {"a": [0, 1], "b": [0, 1], "k": {"choices": [1, 2]}, "twice": {"formula": "2 * a"}}
    project.write("model.py", "def f(a, b, k, twice): return {'y': twice * b + k, 'a': a}")
    ours = project.set(
        parameters=parameters,
        correlations=[["k", "b", 0.8]],
        constraints=["a + b < 1.3"],
        design={"initial": 100},
        budget={"runs": 100},
    ).run()
    (project.folder / "model.py").unlink()
    result = orchestrator.analyze(project.file, project.out / "results.csv")
    assert (codes(result), list(result.summary["outputs"])) == ([], ["y", "a"])
    theirs = result.summary["outputs"]["y"]
    assert theirs["mean"] == ours["outputs"]["y"]["mean"]
    assert theirs["estimate"] == pytest.approx(ours["outputs"]["y"]["estimate"], rel=2e-3)


def test_nothing_but_an_earlier_analysis_is_overwritten(project):
    def contents():
        return {path: path.read_bytes() for path in project.folder.rglob("*") if path.is_file()}

    project.run()
    runs, analysis = project.out / "results.csv", project.folder / "analysis"
    orchestrator.analyze(project.file, runs, analysis)
    own = project.write("own/report.html", "mine").parent
    before = contents()
    for source, out, message in [
        (analysis / "results.csv", project.out, "holds a campaign"),
        (analysis / "results.csv", analysis, "is the table"),
        (runs, own, "has a report.html but no journal"),
        (runs, own / "report.html", "cannot hold the results"),
    ]:
        with pytest.raises(InputError, match=message):
            orchestrator.analyze(project.file, source, out)
    with pytest.raises(InputError, match="holds the analysis of a table"):
        project.run(out=analysis)
    assert contents() == before


def test_the_command_writes_a_folder_that_loads(project):
    project.write("campaign.yaml", "parameters: {a: [0, 1], b: [0, 1], c: [0, 1]}")
    saved(project.folder, table(drawn()))
    summary = json.loads(project.cli("analyze", "campaign.yaml", "runs.csv", "--json").stdout)
    loaded = orchestrator.load(project.folder / "campaign.analysis")
    assert loaded.summary == summary
    assert loaded.predict(a=0.2, b=0.3, c=0.4)["y"] == pytest.approx([0.9])
    assert (loaded.folder / "report.html").is_file()


def test_the_example_agrees_with_the_closed_form():
    folder = ROOT / "examples/analyze"
    result = orchestrator.analyze(folder / "campaign.yaml", folder / "runs.csv")
    cubed_length, compliance = (2.2**4 - 1.8**4) / 1.6, (1 / 210e9 + 1 / 70e9) / 2
    mean = 1e3 * 900 * cubed_length * compliance / (3 * 1.6e-6)
    assert (holds(result.summary["outputs"]["sag"]["interval"], mean), codes(result)) == (True, [])
