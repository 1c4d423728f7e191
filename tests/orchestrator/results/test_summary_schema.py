"""The summaries of all releases have the types that the published schema gives."""

import json

import jsonschema
import pytest

import orchestrator
from tests.releases import FIXTURES, SUMMARY_SCHEMA, assert_valid_summary, stored_by

WRITTEN = sorted(FIXTURES.glob("*/*/stored/summary.json"))
NAMES = [str(path.parents[1].relative_to(FIXTURES)) for path in WRITTEN]


def differences(old, new, place=""):
    """The places where a key is gone, or a value has another type. Null may stand for any."""
    if old is None or new is None:
        return
    if type(old) is not type(new):
        yield place
    elif isinstance(old, list):
        for before, now in zip(old, new, strict=False):
            yield from differences(before, now, f"{place}[]")
    elif isinstance(old, dict):
        for key in old:
            inner = f"{place}/{key}"
            yield from differences(old[key], new[key], inner) if key in new else [inner]


@pytest.mark.long(unless="program|dropped")
@pytest.mark.parametrize("name", NAMES)
def test_a_released_summary_and_todays_have_the_same_types(tmp_path, name):
    project = stored_by(name, tmp_path)
    old, new = project.summary(), orchestrator.load(project.out).summary
    assert_valid_summary(old)
    assert_valid_summary(new)
    changed = {"/runs_needed"} if name.startswith("7cdece3") else set()  # It was one number.
    assert set(differences(old, json.loads(json.dumps(new)))) <= changed


def test_runs_needed_is_a_range(project):
    summary = project.set(design={}, stop={"rtol": 1e-2}, budget={"runs": 100}).run()
    assert_valid_summary(summary)
    low, high = summary["runs_needed"]
    assert 0 < low <= high


def test_the_schema_refuses_another_type_and_allows_a_new_key():
    summary = json.loads((FIXTURES / "c38f25c/formulas/stored/summary.json").read_text())
    assert_valid_summary(summary | {"later": [], "runs": summary["runs"] | {"later": 0}})
    assert summary.keys() <= SUMMARY_SCHEMA["properties"].keys()
    summary["outputs"]["mass"]["quantiles"][0]["interval"] = 0.5
    with pytest.raises(jsonschema.ValidationError):
        assert_valid_summary(summary)
