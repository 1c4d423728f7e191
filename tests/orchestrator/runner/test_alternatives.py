"""Campaigns with alternatives: functions, programs, manual runs and imports."""

import csv
import json
import signal

import jsonschema
import numpy as np
import pytest

import orchestrator
from orchestrator.errors import InputError
from orchestrator.results.findings import findings
from tests.support import ROOT, finish, require_package, wait_for

GAP = "thick.y - thin.y"
SCHEMA = json.loads((ROOT / "orchestrator/results/summary.schema.json").read_text())
SOLVER = """#!/bin/sh
read wall a < in.txt
echo "$1 $wall" >> "CALLS"
BEFORE
awk "BEGIN { print \\"y =\\", $wall * $a; print \\"z =\\", $wall + 1 }"
"""


@pytest.fixture
def walls(project):
    return project.set(alternatives={"thin": {"wall": 2}, "thick": {"wall": 3}})


def function(project, body, arguments="a, b, wall", **keys):
    project.write("model.py", f"import numpy as np\n\ndef f({arguments}):\n    {body}\n")
    return project.set(simulation={"function": "model.py:f", **keys})


def program(project, before="", **keys):
    """Its calls are logged outside the project, where no edit is looked for."""
    calls = str(project.folder.parent / "calls")
    project.write("solve", SOLVER.replace("BEFORE", before).replace("CALLS", calls))
    project.write("in.txt", "{{wall}} {{a}}\n")
    keys = {"outputs": {"y": {"regex": "y = (.*)"}}} | keys
    simulation = {"command": "./solve {{run.id}} {{b}}", "templates": ["in.txt"], **keys}
    return project.set(simulation=simulation, design={"initial": 3}, budget={"runs": 3})


def calls(project):
    path = project.folder.parent / "calls"
    return path.read_text().split("\n")[:-1] if path.exists() else []


def codes(summary):
    return [notice["code"] for notice in summary["notices"]]


def test_each_point_is_run_under_each_with_the_same_seed(walls):
    body = "return {'y': wall * a + seed, 'area': area, 'run': run_id, 'wall': wall}"
    outputs = {"y": {"unit": "N"}, "light": {"formula": "y / wall"}}
    function(walls, body, "a, b, wall, area, seed, run_id", outputs=outputs)
    walls.set(parameters={"a": [0, 1], "b": [0, 1], "area": {"formula": "wall * b"}})
    result = walls.result()
    runs, summary = result.runs, result.summary
    jsonschema.validate(summary, SCHEMA)
    assert summary["runs"]["done"] == 12 == len(walls.rows())
    assert runs[GAP] == pytest.approx(runs["a"], abs=1e-6)
    assert np.all(runs["thin.run"] == runs["id"]) and np.all(runs["thick.run"] == runs["id"])
    assert np.all(runs["thick.area"] == runs["output.thick.area"])
    assert runs["thick.area"] == pytest.approx(3 * runs["b"]) and set(runs["thin.wall"]) == {2}
    assert runs["thick.light"] == pytest.approx(runs["thick.y"] / 3)
    assert summary["outputs"][GAP]["unit"] == "N"
    seconds = sum(attempt["seconds"] for attempt in walls.attempts("done"))
    assert 3600 * summary["core_hours"] == pytest.approx(seconds) == runs["seconds"].sum()
    assert result.predict(a=0.5, b=0.5)[GAP] == pytest.approx(0.5, abs=1e-4)
    assert orchestrator.load(walls.out).summary == summary


def test_a_vectorized_call_is_of_one_alternative(walls):
    function(walls, "return wall[0] * a", vectorized=True).set(budget={"runs": 24})
    runs = walls.result().runs
    assert runs["thick.y"] == pytest.approx(3 * runs["a"]) and len(runs["a"]) == 24


def test_the_words_say_what_the_runs_show(walls):
    body = (
        "return {'y': a - wall * b, 'even': b + wall * np.sin(97 * np.pi * (a - 0.5)), "
        "'tie': a + 0.1 * wall * 3 - 0.3 * wall + 1, 'mass': wall}"
    )
    function(walls, body).set(design={"initial": 32}, budget={"runs": 32})
    said = {found.output: found.sentence for found in findings(walls.run())}
    assert said["y"].startswith("thick is lower than thin on average, by 0.5")
    assert said["even"].startswith("The runs cannot tell thick from thin on average")
    assert said["tie"] == "The runs cannot tell thick from thin: all 32 are ties."
    assert said["mass"] == "thick is higher than thin by 1 in all 32 runs."
    page = (walls.out / "report.html").read_text()
    assert all(sentence in page for sentence in said.values())


def test_equal_alternatives_do_not_hold_up_a_relative_tolerance(walls):
    summary = function(walls, "return 1 + a").set(stop={"rtol": 0.01}).run()
    assert summary["status"] == "converged" and "alternatives_alike" in codes(summary)
    assert summary["outputs"][GAP]["comparison"]["verdict"] == "equal"


@pytest.mark.long
def test_a_tolerance_on_the_chance_counts_no_tie(walls):
    function(walls, "return b + (wall - 2) * (min(a - 0.3, 0) + max(a - 0.8, 0))")
    watched = {"thick.y < thin.y": {"atol": 0.08}}
    summary = walls.set(stop={"outputs": watched}, design={}, budget={"runs": 300}).run()
    outputs, found = summary["outputs"], summary["outputs"][GAP]["comparison"]
    assert summary["status"] == "converged"
    assert outputs["thick.y < thin.y"]["same_as"] == f"{GAP} < 0"
    assert found["chance_lower"]["interval"] == outputs[f"{GAP} < 0"]["interval"]
    for figure, truth in ((found["chance_lower"], 0.3), (found["chance_higher"], 0.2)):
        assert figure["interval"][0] <= truth <= figure["interval"][1]


def test_a_point_that_fails_under_one_is_named_and_left_out_whole(walls):
    body = "return 1 / (wall == 2 or run_id != 4) + a"
    result = function(walls, body, "a, b, wall, run_id").result()
    (failure,) = result.summary["failures"]["runs"]
    assert (failure["id"], failure["alternative"]) == (4, "thick")
    assert failure["error"].startswith("Under 'thick': ZeroDivisionError")
    assert np.isnan([result.runs[name][4] for name in ("thin.y", "thick.y", GAP)]).all()
    assert "alternative_failed" in codes(result.summary)
    # The mended model must make both sides of the difference.
    function(walls, "return 5 + a")
    runs = walls.result(retry_failed=True, keep_results=True).runs
    assert runs["thin.y"][4] == runs["thick.y"][4] == 5 + runs["a"][4]


def test_arrays_are_compared_where_their_elements_correspond(walls):
    require_package("pandas")
    body = (
        "import pandas; named = pandas.Series({'left': a, 'right': wall * b}); return {"
        "'curve': [a, wall * a, b, 2], 'mesh': [a] * wall, 'ends': named[:: 5 - 2 * wall], "
        "'peak': a if a * wall > 1 else None, **({'fin': b} if wall == 3 else {})}"
    )
    function(walls, body, optional=["peak"], outputs={"twice": {"formula": "2 * a"}})
    result = walls.set(stop={"outputs": {"thick.curve - thin.curve": {"atol": 9}}}).result()
    runs, outputs = result.runs, result.summary["outputs"]
    assert runs["thick.curve[1] - thin.curve[1]"] == pytest.approx(runs["a"])
    assert outputs["thick.curve[1] - thin.curve[1]"]["target"] == 9
    assert runs["thick.ends[1] - thin.ends[1]"] == pytest.approx(runs["b"])
    assert outputs["thick.ends[1] - thin.ends[1]"]["label"] == "right"
    assert np.all(np.isfinite(runs["thick.peak - thin.peak"]) == (runs["a"] > 0.5))
    assert [name for name in runs if " - " in name and ("mesh" in name or "fin" in name)] == []
    (warning,) = (x for x in result.summary["notices"] if x["code"] == "output_not_compared")
    assert "'mesh', 'fin'" in warning["message"] and "report_failed" not in codes(result.summary)


@pytest.mark.parametrize(
    ("alternatives", "words"),
    [
        ({"thin": {"wall": 2}, "thick": {"wall": 4}}, "alternatives.thick: changed from"),
        ({"thick": {"wall": 3}, "thin": {"wall": 2}}, "the first changed from thin to thick"),
        ({"thin": {"wall": 2}, "thick": {"wall": 3}, "x": {"wall": 4}}, "x: was added"),
    ],
)
def test_other_alternatives_are_another_campaign(walls, alternatives, words):
    function(walls, "return wall * a").set(budget={"runs": 2}).run()
    with pytest.raises(InputError, match=words):
        walls.set(alternatives=alternatives).run()


@pytest.mark.long
def test_each_alternative_has_its_own_folder_timeout_and_retries(walls):
    once = walls.folder.parent / "once"
    before = f'[ $1 = 1 ] && mkdir "{once}$wall" && exit 1; [ $1$wall = 23 ] && sleep 60'
    program(walls, before, retries=1, timeout=2, max_failed=1, keep="failed")
    summary = walls.run()
    assert calls(walls) == ["0 2", "0 3", "1 2", "1 2", "1 3", "1 3", "2 2", "2 3", "2 3"]
    (failure,) = summary["failures"]["runs"]
    assert failure["error"].startswith("Under 'thick': Timed out")
    assert failure["folder"] == "runs/000/000002-3-thick" and summary["runs"]["done"] == 2
    assert not list(walls.out.glob("runs/000/000000*"))


def test_mended_outputs_are_read_from_the_folders_of_all(walls):
    assert program(walls, outputs={"y": {"regex": "why = (.*)"}}).run()["status"] == "failed"
    runs = program(walls).result().runs
    assert runs[GAP] == pytest.approx(runs["a"], abs=1e-4)
    outputs = {"z": {"regex": "z = (.*)"}, "w": {"formula": "z * wall"}}
    runs = program(walls, outputs=outputs).result().runs
    assert list(runs["thick.w - thin.w"]) == [12 - 6] * 3
    outputs["w"] = {"formula": "z - wall"}
    assert list(program(walls, outputs=outputs).result().runs["thick.w - thin.w"]) == [0] * 3
    assert sorted(calls(walls)) == [f"{run} {wall}" for run in range(3) for wall in (2, 3)]


@pytest.mark.long
def test_a_kill_loses_no_alternative_that_has_ended(walls):
    gate = walls.folder.parent / "gate"
    program(walls, f'[ $1$wall = 13 -a ! -e "{gate}" ] && sleep 600')
    process = walls.set(cluster={"workers": 1}).start()
    wait_for(lambda: "1 3" in calls(walls))
    process.kill()
    finish(process, -signal.SIGKILL)
    walls.assert_no_orphan()
    gate.touch()
    runs = walls.set(cluster={"kind": "serial"}).result().runs
    assert runs[GAP] == pytest.approx(runs["a"], abs=1e-4)
    assert (calls(walls).count("1 2"), calls(walls).count("1 3")) == (1, 2)


@pytest.mark.long
def test_a_restart_goes_on_with_the_alternative_that_was_cut_off(walls):
    before = (
        'if [ $1$wall = 03 -a ! -e saved ]; then trap "touch saved; exit" USR1; touch ready; '
        "while :; do sleep 0.05; done; fi"
    )
    restart = {"command": "./solve again", "signal": "USR1", "grace": 20}
    process = program(walls, before, restart=restart).start()
    wait_for(lambda: list(walls.out.glob("runs/000/*/ready")))
    process.terminate()
    finish(process, 75)
    runs = walls.result().runs
    assert runs[GAP] == pytest.approx(runs["a"], abs=1e-4)
    assert calls(walls)[:4] == ["0 2", "0 3", "again 3", "1 2"]


@pytest.mark.long
def test_check_tries_each_and_the_campaign_reuses_them(walls):
    program(walls, "[ $1 = 0 ] && sleep 2")
    said = walls.cli("check", "campaign.yaml").stdout
    assert "under 'thin'" in said and "under 'thick'" in said and said.count("is kept") == 2
    runs = walls.result().runs
    assert runs[GAP] == pytest.approx(runs["a"], abs=1e-4) and len(calls(walls)) == 6
    assert not (walls.out / "trial").exists()


def fill(project, cells):
    with (project.out / "pending.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    with (project.out / "pending.csv").open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(row | cells(row) for row in rows)
    return list(rows[0])


def test_a_manual_row_counts_once_it_has_all_alternatives(walls):
    simulation = {"manual": ["y"], "outputs": {"light": {"formula": "y / wall"}}}
    walls.set(simulation=simulation).run()
    header = fill(walls, lambda row: {"thin.y": 4})
    assert header == ["id", "a", "b", "thin.wall", "thick.wall", "thin.y", "thick.y"]
    assert walls.run()["runs"]["done"] == 0
    fill(walls, lambda row: {"thick.y": "failed" if row["id"] == "5" else 9})
    result = walls.result()
    assert result.summary["runs"]["done"] == 11
    assert (
        np.nansum(result.runs[GAP]) == 55 == 5 * np.nansum(result.runs["thick.light - thin.light"])
    )
    (failure,) = result.summary["failures"]["runs"]
    assert (failure["id"], failure["alternative"]) == (5, "thick")


def test_an_import_takes_whole_rows_and_computes_their_differences(walls):
    function(walls, "return wall * a").run()
    rows = walls.rows()
    rows[3]["thick.y"], rows[4][GAP] = "", "99"

    def importing(rows):
        lines = [",".join(rows[0]), *(",".join(row.values()) for row in rows)]
        walls.write("old.csv", "\n".join(lines))
        walls.set(design={"initial": 12, "import": "old.csv"}, budget={"runs": 1})
        return walls.result(out=walls.folder / "second")

    with pytest.raises(InputError, match=r"columns such as .thin\.y"):
        importing([{"a": row["a"], "b": row["b"], "y": row["thin.y"]} for row in rows])
    with pytest.raises(InputError, match=r"thick.wall.* is not the campaign's constant 3"):
        importing([row | {"thick.wall": "4"} for row in rows])
    result = importing(rows)
    assert (result.summary["runs"]["imported"], result.summary["runs"]["done"]) == (11, 1)
    assert result.runs[GAP] == pytest.approx(result.runs["a"])


@pytest.mark.long
def test_the_example_agrees_with_plain_monte_carlo(tmp_path):
    example = ROOT / "examples/alternatives"
    outputs = orchestrator.run(example / "campaign.yaml", tmp_path).summary["outputs"]
    exec((example / "model.py").read_text(), model := {})
    rng, n = np.random.default_rng(0), 400_000
    wind, air, moisture = rng.uniform(0, 8, n), rng.normal(8, 7, n), rng.random(n)
    foam = model["pipe"](0.03, 0.03 * (1 + 0.05 * moisture), wind, air)["loss"]
    gap = foam - model["pipe"](0.05, 0.035 * (1 + 0.6 * moisture), wind, air)["loss"]
    assert outputs["foam.loss - wool.loss"]["estimate"] == pytest.approx(gap.mean(), abs=0.06)
    assert outputs["foam.loss < wool.loss"]["estimate"] == pytest.approx((gap < 0).mean(), abs=0.02)
