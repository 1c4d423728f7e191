"""Reading within a campaign: its keys, its warnings, `check`, the report and upgrades."""

import json
import shutil

import numpy as np
import pytest

import orchestrator
from orchestrator import InputError
from orchestrator.runner import resume
from orchestrator.store import upgrade
from tests.releases import assert_valid_summary, stored_by
from tests.support import require_package

NODES = """#!/bin/sh
echo "Node Demand Pressure"; echo "10 8 62.9"; echo "11 8 55.6"; echo "Hospital 14 28.2"
echo "took $1 s" > log.txt
"""


def program(project, script, outputs, **keys):
    project.write("solver.sh", script)
    simulation = {"command": "./solver.sh {{a}} {{b}} {{run.id}}", "outputs": outputs}
    return project.set(simulation=simulation | keys)


def test_a_doubt_is_said_once_and_marks_the_answer_until_it_is_settled(project):
    least = {"column": "Pressure", "reduce": "min"}
    outputs = {
        "p": least,
        "half": {"formula": "p / 2"},
        "t": {"file": "log.txt", "regex": r"k (\S+)"},
    }
    ran = program(project, NODES, outputs).cli()
    summary = project.summary()
    (warning,) = [text for text in summary["warnings"] if "depends on whether" in text]
    assert all(word in warning for word in ("In 12 runs", "line 4", "28.2", "55.6", "'skip'"))
    assert [name for name, x in summary["outputs"].items() if "reading_in_doubt" in x] == [
        "p",
        "half",
    ]
    assert "p (reading in doubt)" in ran.stdout
    page = (project.out / "report.html").read_text(encoding="utf-8")
    assert "reading in doubt" in page and "Hospital 14 28.2\n            ^^^^" in page
    assert sum("source" in json.dumps(attempt) for attempt in project.attempts("done")) == 1
    assert_valid_summary(summary)

    settled = program(project, NODES, outputs | {"p": least | {"skip": "^Hosp"}}).run()
    assert settled["outputs"]["half"]["mean"] == pytest.approx(27.8)
    assert "doubt" not in json.dumps(settled["outputs"]["p"]) + "".join(settled["warnings"])
    assert len(project.records("attempt")) == 12


@pytest.mark.long
def test_check_shows_every_source_and_names_every_bad_output(project):
    outputs = {"p": {"column": "Pressure", "row": 11}, "n": {"regex": r"^(\d+)"}}
    shown = program(project, NODES, outputs, keep="failed").cli("check", "campaign.yaml").stdout
    assert "p = 55.6\n    from stdout.log, line 3 (1 row used)\n    | Node Demand Pressure" in shown
    assert "| 11 8 55.6\n    |      ^^^^\n" in shown
    assert "n = 11.0\n    from stdout.log, line 3 (the last of 2 matches)" in shown
    bad = {"p": {"column": "Presure"}, "q": {"file": "none.txt"}}
    failed = program(project, NODES, bad).cli("check", "campaign.yaml", code=1).stdout
    assert "Did you mean 'Pressure'" in failed and "'q' from none.txt" in failed


@pytest.mark.parametrize("file", ["out_*.txt", "out_{{run.id}}.txt", "o*_{{run.id}}.tx?"])
def test_a_file_may_have_wildcards_and_placeholders(project, file):
    project.write("case/out_3.txt", "99\n")  # left by an earlier run
    project.write("case/out_old.txt", "99\n")
    script = '#!/bin/sh\n[ "$3" = 3 ] || echo "$1" > "out_$3.txt"\n'
    result = program(project, script, {"y": {"file": file}}, case="case").result()
    done = result.runs["status"] == "done"
    assert result.runs["y"][done].tolist() == result.runs["a"][done].tolist()
    assert [run["id"] for run in result.summary["failures"]["runs"]] == [3]


def test_a_wildcard_must_match_one_file_and_a_value_is_none(project):
    summary = program(
        project, "#!/bin/sh\necho 1 | tee a.txt > b.txt\n", {"y": {"file": "*.txt"}}
    ).run()
    assert "a.txt, b.txt" in summary["failures"]["runs"][0]["error"]
    project.set(parameters={"a": [0, 1], "b": {"choices": ["*", "../a"]}})
    program(project, "#!/bin/sh\necho 1 > a.txt\n", {"y": {"file": "{{b}}.txt"}})
    assert project.run(out=project.folder / "other")["runs"]["done"] == 0


@pytest.mark.parametrize("listed", [{}, {"templates": ["commands.txt"]}])
def test_stdin_is_filled_and_goes_to_the_first_command_only(project, listed):
    project.write("commands.txt", "{{a}}\n")
    steps = [["sh", "-c", "cat > first"], ["sh", "-c", "cat first -"]]
    runs = project.set(simulation={"steps": steps, "stdin": "commands.txt", **listed}).result().runs
    assert runs["y"].tolist() == runs["a"].tolist()
    project.write("commands.txt", "{{b}}\n")
    with pytest.raises(InputError, match=r"commands\.txt changed"):
        project.run()


def test_stdin_without_placeholders_is_passed_byte_for_byte(project):
    (project.folder / "data.bin").write_bytes(b"\0\r\n\xff{{a}}")
    runs = project.set(simulation={"command": "wc -c", "stdin": "data.bin"}).result().runs
    assert set(runs["y"]) == {9}


@pytest.mark.parametrize(("missing_in", "is_said"), [("1|5", True), ("*", False)])
def test_a_row_that_other_runs_have_is_not_made_up_in_silence(project, missing_in, is_said):
    middle = f"case $3 in {missing_in}) ;; *) echo 2 3;; esac"
    script = f"#!/bin/sh\necho a CL; echo 0 0; {middle}; echo 4 4\n"
    summary = program(project, script, {"CL": {"column": "CL", "axis": "a", "at": [0, 2, 3]}}).run()
    said = [text for text in summary["warnings"] if "interpolated at a = 2 in some runs" in text]
    assert len(said) == is_said == ("reading_in_doubt" in summary["outputs"]["CL[1]"])


def function(project, model, **keys):
    return orchestrator.run(
        project.settings | {"simulation": {"function": model, **keys}}, project.out
    )


def test_a_formula_reads_a_series_in_the_order_of_the_outputs(project):
    pd = require_package("pandas")

    def model(a, b):
        return pd.Series({"H2": a, "O2": b}).sort_values()

    runs = function(project, model, outputs={"first": {"formula": "y[0]"}}).runs
    assert 0 < (runs["a"] < runs["b"]).sum() < 12
    assert runs["first"].tolist() == runs["y[0]"].tolist()


def test_a_formula_has_no_value_where_its_optional_curve_ends_early(project):
    def model(a, b):
        t = np.arange(3 if a > 0.5 else 2)
        return {"t": t, "p": t + 1.0}

    formulas = {"m": "mean(p)", "last": "p[2]", "high": "max(p) > 2.5", "early": "p[0]"}
    outputs = {"p": {"axis": "t", "at": [0, 1, 2]}} | {
        k: {"formula": x} for k, x in formulas.items()
    }
    result = function(project, model, outputs=outputs, optional=["p"])
    whole = result.runs["a"] > 0.5
    assert result.summary["runs"]["failed"] == 0 and set(result.runs["early"]) == {1}
    for name, value in (("m", 2), ("last", 3), ("high", 1)):
        assert np.array_equal(result.runs[name], np.where(whole, value, np.nan), equal_nan=True)


def test_a_column_that_release_0_1_read_by_name_holds_one_reading(tmp_path):
    project = stored_by("7cdece3/numbered", tmp_path)
    result = project.set(budget={"runs": 8}).result()
    assert result.runs["y"].tolist() == result.runs["b"].tolist()
    assert result.runs["u"].tolist() == result.runs["a"].tolist()
    assert set(result.runs["n"]) == {12} and set(result.runs["size"]) == {2.5}
    assert set(result.runs["energy"]) == {4.5}
    doubtful = [name for name, x in result.summary["outputs"].items() if "reading_in_doubt" in x]
    assert {"u", "size", "energy"} <= set(doubtful) and "n" not in doubtful


def test_kept_folders_of_release_0_2_are_read_again_with_a_notice(tmp_path):
    project = stored_by("c38f25c/misread", tmp_path)
    assert {row["least"] for row in project.rows()} == {"55.6"}
    assert upgrade.NOT_READ_AGAIN.text in orchestrator.load(project.out).summary["warnings"]
    result = project.set(budget={"runs": 6}).result()
    assert set(result.runs["least"]) == {28.2}
    assert any(
        "4 runs changed: in run 0, 'least' from 55.6 to 28.2" in x
        for x in result.summary["warnings"]
    )
    assert len(project.records("attempt")) == 6
    assert not any("read again" in text for text in project.run()["warnings"])


def test_where_folders_are_gone_a_warning_lasts_and_nothing_is_locked(tmp_path):
    project = stored_by("c38f25c/misread", tmp_path)
    shutil.rmtree(project.out / "runs/000/000000-1")
    (project.out / "runs/000/000001-1/net.rpt").unlink()
    assert project.result().runs["least"].tolist() == [55.6, 55.6, 28.2, 28.2]
    warnings = "\n".join(project.run()["warnings"])
    assert (
        "in 1 run, and their folders are gone" in warnings
        and "cannot be read again. In run 1" in warnings
    )
    project.settings["simulation"]["outputs"]["least"]["skip"] = "^Lake"
    with pytest.raises(InputError, match="keep_results"):
        project.set().run()
    warnings = "\n".join(project.run(keep_results=True)["warnings"])
    assert "their folders are gone" in warnings and "were gone when 'outputs' changed" in warnings


def test_a_later_version_of_the_reading_reads_again(project, monkeypatch):
    program(project, NODES, {"p": {"column": "Pressure", "row": 10}}).run()
    (project.out / "runs/000/000002-1/stdout.log").write_text("Node Pressure\n10 1.5\n")
    assert set(project.result().runs["p"]) == {62.9}
    for module in (resume, upgrade):
        monkeypatch.setattr(module, "READING_VERSION", module.READING_VERSION + 1)
    assert project.result().runs["p"][2] == 1.5


@pytest.mark.long
def test_a_folder_of_the_users_own_keeps_all_its_files(project):
    own = ["owner.txt", "owner.1", "receipts/invoice.txt", "receipts/1-1", "receipts/2024-01"]
    own += [
        "runs/000/000000-1/notes",
        "cluster/job.sh",
        "trial/notes",
        "pending.csv",
        "orchestrate.log",
    ]
    for name in own:
        project.write(name, f"my {name}\n")
    program(project, NODES, {"p": {"column": "Pressure", "row": 10}}, keep="failed")
    for cluster in ({"kind": "local", "workers": 1}, {"kind": "serial"}):
        project.set(cluster=cluster, budget={"runs": project.settings["budget"]["runs"] + 2})
        project.cli("run", "campaign.yaml", "--out", ".")
        assert [(project.folder / name).read_text() for name in own] == [f"my {x}\n" for x in own]


@pytest.mark.parametrize(
    "name", ["results.csv", "report.html", "pending.csv", "runs", "journal.jsonl"]
)
def test_a_users_file_that_would_be_replaced_is_refused(project, name):
    path = project.write(f"campaign.out/{name}", "id,mine")
    with pytest.raises(InputError, match=name):
        project.set(simulation={"manual": ["y"]}).run()
    assert path.read_text() == "id,mine"


def test_an_empty_folder_of_the_users_stays_and_ours_goes(project):
    project.run()
    assert not (project.out / "receipts").exists()
    (project.out / "receipts").mkdir()
    project.run()
    assert (project.out / "receipts").is_dir()
