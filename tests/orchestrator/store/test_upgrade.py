"""Folders that earlier releases wrote, and today's folders under a simulated later release."""

import dataclasses
import json
import shutil
import sys

import numpy as np
import pytest
import yaml

import orchestrator
from orchestrator.config import campaign_file, defaults
from orchestrator.store import records, upgrade
from orchestrator.store.folder import read_state
from tests.support import ROOT, Project, call, wait_for
from workflows.scheduling.growth import run_seeds, stream
from workflows.space import Parameter

RELEASED = ROOT / "tests/fixtures/7cdece3"


def released(tmp_path, name):
    project = Project(tmp_path)
    shutil.copytree(RELEASED / name, tmp_path, dirs_exist_ok=True)
    (tmp_path / "stored").rename(project.out)
    project.settings = yaml.safe_load(project.file.read_text())
    return project


def snapshot(folder):
    return {p: (p.stat().st_mtime_ns, p.is_file() and p.read_bytes()) for p in folder.rglob("*")}


def shift_quantiles(monkeypatch):
    """As a later SciPy may."""
    exact = Parameter.quantile

    def shifted(self, u):
        return exact(self, u) * (1 if self.discrete else 1 - 1e-9)

    monkeypatch.setattr(Parameter, "quantile", shifted)


@pytest.mark.long(unless="program")
@pytest.mark.parametrize("name", ["converged", "program", "imported", "small"])
def test_a_released_folder_opens_reports_and_continues(tmp_path, monkeypatch, name):
    project = released(tmp_path, name)
    stored, rows, before = project.summary(), project.rows(), snapshot(project.out)
    attempts = len(project.records("attempt"))
    summary = orchestrator.load(project.out).summary
    assert snapshot(project.out) == before
    assert (summary["runs"], summary["seed"]) == (stored["runs"], stored["seed"])
    for old, new in zip(stored["stages"], summary["stages"], strict=True):
        assert (new["size"], new["grade"]) == (old["size"], old["grade"])
        for output, figures in old["outputs"].items():
            assert new["outputs"][output]["mean"] == pytest.approx(figures["mean"], rel=1e-14)
    project.cli("report", "campaign.out")
    assert stored["name"] in (project.out / "report.html").read_text(encoding="utf-8")

    shift_quantiles(monkeypatch)
    spent = stored["runs"]["done"] + stored["runs"]["failed"]
    summary = project.set(stop={}, budget={"runs": spent + 10}).run()
    assert summary["status"] == "finished"
    assert project.rows(without=["run.seed"])[: len(rows)] == rows
    assert len(project.rows()) == len(rows) + 10
    assert min(attempt["id"] for attempt in project.records("attempt")[attempts:]) == len(rows)
    assert not any("changed" in warning for warning in summary["warnings"])


def test_a_released_program_keeps_its_seeds_and_all_its_digits(tmp_path):
    project = released(tmp_path, "program")
    runs = orchestrator.run(project.set(budget={"runs": 40}).file).runs
    seeds = [stream(5, stage, 1).integers(1, 2**31 - 1, m) for stage, m in enumerate((32, 8))]
    assert runs["seed"].tolist() == np.concatenate(seeds).tolist()
    assert runs["echo"].tolist() == runs["load"].tolist()
    assert max(len(repr(load)) for load in runs["load"][32:].tolist()) > 20


def test_a_killed_campaign_takes_up_its_receipts(tmp_path):
    project = released(tmp_path, "killed")
    receipts = [path.read_text() for path in project.out.glob("receipts/*")]
    saved = [json.loads(line) for text in receipts for line in text.splitlines()]
    assert orchestrator.load(project.out).summary["status"] in ("paused", "running")
    (project.out / "owner.1").unlink()  # a fresh copy's heartbeat would be waited for
    result = orchestrator.run(project.set(cluster={"kind": "serial"}).file)
    attempts = project.attempts("done")
    assert sorted(attempt["id"] for attempt in attempts) == list(range(80))
    assert all(attempt in attempts for attempt in ({"type": "attempt"} | s for s in saved))
    state = read_state(project.out)
    seeds = np.concatenate([state.stage_inputs(stage)[1] for stage in range(3)])
    assert result.runs["seed"].tolist() == seeds.tolist()


@pytest.mark.long
def test_a_released_callable_is_known_again(tmp_path):
    shutil.copytree(RELEASED / "callable", tmp_path, dirs_exist_ok=True)
    (tmp_path / "stored").rename(tmp_path / "campaign.out")
    call(sys.executable, "script.py", cwd=tmp_path)
    assert (tmp_path / "campaign.out/journal.jsonl").read_text().count('"type":"attempt"') == 8


def test_values_that_a_spreadsheet_has_rounded_are_not_taken_for_the_runs_own(tmp_path):
    project = released(tmp_path, "converged")
    rows = project.rows()
    rounded = [row | {key: f"{float(row[key]):.6g}" for key in ("load", "seconds")} for row in rows]
    lines = [rows[0], *(row.values() for row in rounded)]
    (project.out / "results.csv").write_text("".join(",".join(line) + "\n" for line in lines))
    loads = orchestrator.load(project.out).runs["load"]
    assert loads == pytest.approx([float(row["load"]) for row in rows], rel=1e-12)


@pytest.mark.parametrize("max_seed", [2**31 - 2, 900_000_000, 3])
def test_run_seeds_are_those_of_numpy(max_seed):
    expected = stream(7, 2, 1).integers(1, max_seed + 1, 1001)
    assert run_seeds(7, 2, 1001, max_seed).tolist() == expected.tolist()


def test_a_later_scipy_does_not_move_stored_values(project, monkeypatch):
    project.run()
    rows = project.rows()
    (project.out / "results.csv").unlink()
    shift_quantiles(monkeypatch)
    project.run()
    assert project.rows() == rows


def test_a_campaign_goes_on_under_the_defaults_that_it_began_with(project, monkeypatch):
    project.set(design={}, budget={"runs": 64}).run()
    today = defaults.current_defaults()
    design = today.keys["design"] | {"criterion": "maximin", "growth": "2.0x"}
    later = dataclasses.replace(today, keys=today.keys | {"design": design}, initial=32, max_seed=9)
    monkeypatch.setattr(campaign_file, "current_defaults", lambda: later)
    project.set(budget={"runs": 100})
    assert [stage["size"] for stage in project.run()["stages"]] == [64, 80, 100]
    assert read_state(project.out).stage_inputs(2)[1].max() > 9
    fresh = project.run(out=project.folder / "new")
    assert [stage["size"] for stage in fresh["stages"]] == [32, 64, 100]


def test_a_corrected_estimator_takes_back_an_old_convergence(project, monkeypatch):
    old = project.set(stop={"rtol": 0.06}, budget={}).run()
    assert old["status"] == "converged"
    exact = upgrade.assess

    def wider(sample, goal):
        found = exact(sample, goal)["y"]
        return {"y": dataclasses.replace(found, interval=(found.estimate - 1, found.estimate + 1))}

    monkeypatch.setattr(records, "ESTIMATOR_VERSION", records.ESTIMATOR_VERSION + 1)
    monkeypatch.setattr(upgrade, "assess", wider)
    seen = orchestrator.load(project.out).summary
    assert (seen["status"], upgrade.REMADE.text in seen["warnings"]) == ("paused", True)
    again = project.run()  # the controller still has the real estimator
    assert (again["stages"], upgrade.REMADE.text in again["warnings"]) == (old["stages"], True)
    assert len(project.calls()) == old["runs"]["done"]
    assert project.run() == old


def test_a_new_field_of_an_estimate_does_not_break_replay(project, monkeypatch):
    old = project.run()
    later = dataclasses.make_dataclass(
        "Later",
        [("skew", float, dataclasses.field(kw_only=True))],
        bases=(records.Estimate,),
        frozen=True,
    )
    monkeypatch.setattr(records, "Estimate", later)
    assert orchestrator.load(project.out).summary["outputs"] == old["outputs"]


@pytest.mark.long
def test_load_reads_a_live_campaign_without_its_model(project):
    project.pace(0.2)
    process = project.set(budget={"runs": 10_000}).start()
    wait_for(lambda: project.out.exists() and project.attempts("done"))
    (project.folder / "model.py").unlink()
    live = orchestrator.load(project.out)
    assert live.summary["status"] == "running"
    assert len(live.runs["y"]) == live.summary["runs"]["done"] > 0
    process.terminate()
    process.communicate()
    assert orchestrator.load(project.file).summary == project.summary()
