"""A new key is part of the model, and the digests that release 0.2 stored are made again."""

import importlib
import json
import shutil
import sys
from dataclasses import replace

import pytest

from orchestrator import InputError
from orchestrator.config.campaign_file import load
from orchestrator.config.edits import format_2
from orchestrator.config.edits.files import Files
from orchestrator.config.edits.fingerprint import PYTHON, edits, fingerprint
from orchestrator.config.edits.keys import EXEMPT_KEYS
from orchestrator.config.schema import SimulationSection
from orchestrator.config.section import key
from tests.releases import FIXTURES, stored_by

DIGESTS = FIXTURES / "c38f25c/digests"
STORED = json.loads((DIGESTS / "fingerprints.json").read_text())


class LaterSection(SimulationSection):
    environment: dict[str, str] = key("A key that a later release might add", {})


def test_a_new_key_is_part_of_the_model_unless_it_has_its_default(project):
    simulation = load(project.file).simulation

    def with_keys(**keys):
        return fingerprint(simulation, None, LaterSection(function="model.py:f", **keys))

    before = fingerprint(simulation, None, SimulationSection(function="model.py:f"))
    fine = with_keys(environment={"MESH": "fine", "STEPS": "9"})
    assert with_keys() == with_keys(environment={}, timeout=5, retries=2) == before
    assert with_keys(environment={"STEPS": "9", "MESH": "fine"}) == fine
    for old, new in (before, fine), (fine, before), (fine, with_keys(environment={"MESH": "x"})):
        assert edits(old, new, simulation).certain == ["simulation.environment"]
    of_format_1 = replace(before, format_1=True)
    assert "simulation.environment" in edits(of_format_1, fine, simulation).certain


def test_every_exempt_key_exists():
    assert SimulationSection.model_fields.keys() >= EXEMPT_KEYS


def test_a_key_that_is_added_to_a_stored_campaign_is_an_edit(tmp_path):
    project = stored_by("c38f25c/program", tmp_path)
    given = project.settings["simulation"]
    project.set(simulation=given | {"stdin": given["templates"][0]})
    with pytest.raises(InputError, match=r"simulation\.stdin changed"):
        project.run()


@pytest.fixture
def callables(tmp_path, monkeypatch):
    """From a copy, as code within this project does not count as the user's."""
    shutil.copytree(DIGESTS, tmp_path, dirs_exist_ok=True)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield importlib.import_module("models").CALLABLES
    del sys.modules["models"], sys.modules["constants"]


@pytest.mark.parametrize("name", STORED)
def test_format_2_gives_the_digests_that_its_release_gave(callables, tmp_path, name):
    """If this fails, give format_2.py its own copy of the helper as it was before your change."""
    stored, files = STORED[name], Files(tmp_path, [str(tmp_path)])
    found = format_2.Behaviour(callables[name], files)
    assert found.values == stored["values"]
    assert (found.source, files.code) == (stored["source"], stored["parts"])
    if stored["python"] == PYTHON:
        assert found.bytecode == stored["bytecode"]
