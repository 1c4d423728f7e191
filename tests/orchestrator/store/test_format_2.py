"""The folders that release 0.2 wrote open whole, and go on."""

import csv
import json
import sys

import numpy as np
import pytest

import orchestrator
from tests.releases import assert_valid_summary, stored_by
from tests.support import call

ENDED = ["program", "dropped", "curves", "formulas"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.long(unless="^(?!formulas)")
@pytest.mark.parametrize("name", [*ENDED, "manual", "callable"])
def test_it_opens_whole_and_is_not_written_to(tmp_path, name):
    project = stored_by(f"c38f25c/{name}", tmp_path)
    stored, rows, before = project.summary(), project.rows(), contents(project.out)
    result = orchestrator.load(project.out)
    assert contents(project.out) == before
    for key in ("name", "seed", "failures", "feasible_share", "core_hours"):
        assert result.summary[key] == stored[key]
    assert result.summary["runs"].items() >= stored["runs"].items()
    assert [s["size"] for s in result.summary["stages"]] == [s["size"] for s in stored["stages"]]
    for output, figures in stored["outputs"].items():
        assert result.summary["outputs"][output]["mean"] == pytest.approx(figures["mean"])
    for column in rows[0]:
        cells = [str(x).replace("nan", "") for x in result.runs[column].tolist()]
        assert cells == [row[column] for row in rows]


@pytest.mark.long(unless="program")
@pytest.mark.parametrize("name", ENDED)
def test_it_goes_on_and_repeats_no_run(tmp_path, name):
    project = stored_by(f"c38f25c/{name}", tmp_path)
    rows, attempts = project.rows(), len(project.records("attempt"))
    summary = project.set(stop={}, budget={"runs": len(rows) + 6}).run()
    assert summary["status"] == "finished"
    assert_valid_summary(summary)
    assert len(project.rows()) == len(rows) + 6
    assert all(new.items() >= old.items() for old, new in zip(rows, project.rows(), strict=False))
    assert min(attempt["id"] for attempt in project.records("attempt")[attempts:]) == len(rows)
    assert summary["name"] in (project.out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["program", "dropped"])
def test_old_and_new_runs_of_a_program_are_read_alike(tmp_path, name):
    runs = stored_by(f"c38f25c/{name}", tmp_path).set(budget={"runs": 15}).result().runs
    assert runs["peak"].tolist() == runs["load"].tolist()
    assert runs["energy"].tolist() == runs["gap"].tolist()
    assert runs["probe[1]"] == pytest.approx((runs["load"] + runs["gap"]) / 2)
    assert runs["margin"].tolist() == (100 - runs["load"]).tolist()


def test_a_manual_round_is_completed(tmp_path):
    project = stored_by("c38f25c/manual", tmp_path)
    pending = project.out / "pending.csv"
    rows = list(csv.DictReader(pending.read_text().splitlines()))
    assert [bool(row["drag"]) for row in rows] == [True] + [False] * 6
    with pending.open("w", newline="") as file:
        writer = csv.DictWriter(file, rows[0])
        writer.writeheader()
        for row in rows:
            drag = row["drag"] or float(row["speed"]) ** 2 / 100
            writer.writerow(row | {"drag": drag, "lift": float(row["angle"]) / 10})
    result = project.result()
    assert (result.summary["status"], result.summary["runs"]["done"]) == ("finished", 12)
    assert result.runs["drag"] == pytest.approx(result.runs["speed"] ** 2 / 100, abs=1e-4)
    assert len(list(project.out.glob("returned/*"))) == 2


@pytest.mark.long
def test_a_callable_is_known_again(tmp_path):
    project = stored_by("c38f25c/callable", tmp_path)
    assert "changed" not in call(sys.executable, "script.py", "10", cwd=tmp_path)
    assert [attempt["id"] for attempt in project.records("attempt")] == list(range(10))


def test_a_killed_campaign_takes_up_its_receipts(tmp_path):
    project = stored_by("c38f25c/killed", tmp_path)
    receipts = "".join(path.read_text() for path in project.out.glob("receipts/*"))
    saved = {line["id"]: line for line in map(json.loads, receipts.splitlines())}
    assert saved.keys() - {attempt["id"] for attempt in project.attempts("done")}
    assert orchestrator.load(project.out).summary["status"] == "paused"
    runs = project.set(cluster={"kind": "serial"}).result().runs
    done = project.attempts("done")
    assert sorted(attempt["id"] for attempt in done) == list(range(40))
    assert all(a["ended"] == saved[a["id"]]["ended"] for a in done if a["id"] in saved)
    assert runs["y"].tolist() == (runs["a"] * runs["b"] + np.abs(runs["a"] - 0.3)).tolist()
