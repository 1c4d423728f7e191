"""The campaigns that earlier releases stored, under tests/fixtures.

Its folders are named by commit: 7cdece3 is release 0.1, and c38f25c is release 0.2.
"""

import json
import shutil
from importlib.resources import files

import jsonschema
import yaml

from tests.support import ROOT, Project

FIXTURES = ROOT / "tests/fixtures"
SUMMARY_SCHEMA = json.loads(
    files("orchestrator.results").joinpath("summary.schema.json").read_text()
)


def stored_by(name, folder):
    """A copy of a campaign such as `c38f25c/program`, ready to go on."""
    project = Project(folder)
    shutil.copytree(FIXTURES / name, folder, dirs_exist_ok=True)
    (folder / "stored").rename(project.out)
    for owner in project.out.glob("owner.*"):  # A fresh copy's heartbeat would be waited for.
        owner.unlink()
    project.settings = yaml.safe_load(project.file.read_text())
    return project


def assert_valid_summary(summary):
    jsonschema.validate(json.loads(json.dumps(summary, allow_nan=False)), SUMMARY_SCHEMA)
