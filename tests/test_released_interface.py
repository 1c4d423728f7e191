"""What each release offered is still there."""

import inspect
import json
from operator import attrgetter

import pytest

import orchestrator
from orchestrator.cli.main import EXIT_CODES, main
from orchestrator.config.schema import json_schema
from tests.releases import FIXTURES


@pytest.fixture(params=["7cdece3", "c38f25c"])
def released(request):
    return json.loads((FIXTURES / request.param / "interface.json").read_text())


def test_names_and_exit_codes(released):
    assert all(hasattr(orchestrator, name) for name in released["names"])
    assert EXIT_CODES.items() >= released["exit_codes"].items()


def test_keys(released):
    schema = json_schema()
    for key in released["keys"]:
        section = schema
        for part in key.split("."):
            assert part in section["properties"], key
            found = section["properties"][part]
            inner = found.get("additionalProperties")
            if reference := (inner if isinstance(inner, dict) else found).get("$ref"):
                section = schema["$defs"][reference.rpartition("/")[2]]


def test_flags(released):
    for path, old in released["commands"].items():
        command = main
        for name in path.split():
            command = command.commands[name]
        assert [flag for p in command.params for flag in p.opts if flag in old or p.required] == old


def test_signatures(released):
    for name, old in released["signatures"].items():
        now = [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
            for p in inspect.signature(attrgetter(name)(orchestrator)).parameters.values()
        ]
        assert now[: len(old)] == old, name
        assert all(default is not None for _, _, default in now[len(old) :]), name
