"""What release 7cdece3 offered is still there."""

import inspect
import json
from operator import attrgetter

import pytest

import orchestrator
from orchestrator.cli.main import EXIT_CODES, main
from orchestrator.config.schema import json_schema
from tests.support import ROOT

RELEASED = json.loads((ROOT / "tests/fixtures/7cdece3/interface.json").read_text())


def test_names_and_exit_codes():
    assert all(hasattr(orchestrator, name) for name in RELEASED["names"])
    assert EXIT_CODES.items() >= RELEASED["exit_codes"].items()


def test_keys():
    schema = json_schema()
    for key in RELEASED["keys"]:
        section = schema
        for part in key.split("."):
            assert part in section["properties"], key
            found = section["properties"][part]
            inner = found.get("additionalProperties")
            if reference := (inner if isinstance(inner, dict) else found).get("$ref"):
                section = schema["$defs"][reference.rpartition("/")[2]]


@pytest.mark.parametrize("path", RELEASED["commands"])
def test_flags(path):
    command = main
    for name in path.split():
        command = command.commands[name]
    old = RELEASED["commands"][path]
    assert [flag for p in command.params for flag in p.opts if flag in old or p.required] == old


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_signatures(name):
    now = [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(attrgetter(name)(orchestrator)).parameters.values()
    ]
    old = RELEASED["signatures"][name]
    assert now[: len(old)] == old
    assert all(default is not None for _, _, default in now[len(old) :])


def test_summary_keys(project):
    old = json.loads((ROOT / "tests/fixtures/7cdece3/imported/stored/summary.json").read_text())
    new = project.set(design={}, budget={"runs": 64}).run()

    def holds(old, new):
        if isinstance(old, list) and old and new:
            return holds(old[0], new[0])
        if isinstance(old, dict) and new is not None:
            return all(key in new and holds(old[key], new[key]) for key in old)
        return True

    assert holds(old, new)
