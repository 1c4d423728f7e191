"""An ended campaign's summary is reused, but only while it is what the journal would give."""

import json
import subprocess
import sys

import pytest

import orchestrator
from orchestrator.errors import InputError
from orchestrator.results import inspection, seal
from workflows.estimation import assessment

STATUS = """
import sys
from orchestrator.cli.main import main
main(["status", "campaign.yaml", "--json"], standalone_mode=False)
assert "numpy" not in sys.modules
"""


@pytest.fixture
def ended(project):
    project.write("model.py", "def f(a, b): return a + 2 * b")
    project.run()
    return project


@pytest.fixture
def remade(monkeypatch):
    """The summaries that are made again."""
    made, summarise = [], inspection.summarise
    monkeypatch.setattr(inspection, "summarise", lambda *x: made.append(1) or summarise(*x))
    return made


def test_status_and_load_fit_nothing_until_a_prediction(ended, remade):
    printed = subprocess.check_output([sys.executable, "-c", STATUS], cwd=ended.folder)
    assessment._last.clear()
    result = orchestrator.load(ended.out)
    assert json.loads(printed) == result.summary == ended.summary()
    assert not remade and not assessment._last
    assert result.predict(a=0.5, b=0.5)["y"] == pytest.approx(1.5)
    (ended.out / ".summary.seal").unlink()
    assert orchestrator.load(ended.out).summary == result.summary and remade


@pytest.mark.parametrize(
    "spoil",
    [
        lambda path: path.write_text(path.read_text().replace('"done": 12', '"done": 13')),
        lambda path: path.write_text(path.read_text()[:100]),
        lambda path: path.unlink(),
        lambda path: path.with_name(".summary.seal").write_bytes(b"\xff"),
    ],
    ids=["edited", "cut short", "gone", "damaged seal"],
)
def test_a_spoilt_summary_is_made_again(ended, remade, spoil):
    right = ended.summary()
    spoil(ended.out / "summary.json")
    assert orchestrator.load(ended.out).summary == right and remade


def test_the_summary_of_another_release_is_made_again(ended, monkeypatch):
    assert seal.sealed_summary(ended.out)
    monkeypatch.setattr(seal, "__version__", "0.4.0")
    monkeypatch.setattr(seal, "code_digest", seal.code_digest.__wrapped__)
    assert seal.sealed_summary(ended.out) is None


def test_a_summary_that_the_journal_has_overtaken_is_not_shown(ended):
    old = {name: (ended.out / name).read_bytes() for name in ("summary.json", ".summary.seal")}
    ended.set(budget={"runs": 15}).run()
    for name, content in old.items():
        (ended.out / name).write_bytes(content)
    assert orchestrator.load(ended.out).summary["runs"]["done"] == 15


def test_a_sound_summary_does_not_hide_a_damaged_journal(ended):
    journal = ended.out / "journal.jsonl"
    journal.write_text(journal.read_text().replace('"id":3,', '"id":4,'))
    assert seal.sealed_summary(ended.out) is None
    with pytest.raises(InputError, match="the journal is damaged"):
        orchestrator.load(ended.out)


def test_a_passing_mishap_is_not_sealed(project, monkeypatch):
    monkeypatch.setattr("orchestrator.results.summary.describe", lambda *_: 1 / 0)
    assert "statistics_failed" in str(project.run()["notices"])
    assert seal.sealed_summary(project.out) is None
