"""What the tests of the orchestrator share."""

import csv
import importlib
import json
import os
import subprocess
import sys
import textwrap
import time
from contextlib import suppress
from pathlib import Path

import hypothesis
import psutil
import pytest
import yaml

from tests.probes import fault_of

ROOT = Path(__file__).parent.parent
ORCHESTRATE = [sys.executable, "-P", "-m", "orchestrator"]
MARK = "TEST_PROJECT"  # inherited by every process that a test starts

# Rough enough that no estimator converges on it in a few stages. It logs each call.
MODEL = """
import time

def f(a, b, run_id):
    with open("calls", "a") as calls:
        calls.write(f"{run_id}\\n")
    time.sleep(PAUSE)
    return 1 + a + (int(997 * a + 577 * b) % 7) / 7
"""


def require(*needs):
    """Skip, or in CI fail, unless each works here. It is a program, or a key of `probes.PROBES`."""
    for need in needs:
        if fault := fault_of(need):
            unavailable(f"{need} cannot be used: {fault}")


def require_package(name):
    """The module. If it cannot be imported, the test is skipped, or in CI fails."""
    try:
        return importlib.import_module(name)
    except Exception as error:  # A half-installed package can raise anything.
        reason = f"{name} cannot be imported: {error}"
    unavailable(reason)


def unavailable(reason):
    if os.environ.get("REQUIRE_PROGRAMS"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason, allow_module_level=True)


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


class Project:
    """A user's folder, with a campaign file and the commands that act on it."""

    def __init__(self, folder):
        self.folder = folder
        self.file, self.out = folder / "campaign.yaml", folder / "campaign.out"
        self.env = {MARK: str(folder)}
        self.settings = {
            "seed": 3,
            "parameters": {"a": [0, 1], "b": [0, 1]},
            "simulation": {"function": "model.py:f"},
            "design": {"initial": 12},
            "budget": {"runs": 12},
            "cluster": {"kind": "serial"},
        }
        folder.mkdir(parents=True, exist_ok=True)
        self.pace(0)
        self.set()

    def write(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).lstrip("\n"))
        if text.lstrip().startswith("#!"):
            path.chmod(0o755)
        return path

    def pace(self, seconds):
        """Use the standard model, with runs of this length."""
        self.write("model.py", MODEL.replace("PAUSE", str(seconds)))

    def set(self, **sections):
        self.settings |= sections
        self.file.write_text(yaml.safe_dump(self.settings, sort_keys=False))
        return self

    def run(self, **options):
        """Through the Python API, in this process."""
        return self.result(**options).summary

    def result(self, **options):
        import orchestrator

        return orchestrator.run(self.file, **options)

    def start(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(
            [*ORCHESTRATE, *(arguments or ("run", self.file.name))],
            cwd=self.folder,
            env=os.environ | self.env,
            **pipes | options,
        )

    def cli(self, *arguments, code=0, **options):
        return finish(self.start(*arguments, **options), code)

    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    def rows(self, without=()):
        with (self.out / "results.csv").open(newline="", encoding="utf-8") as file:
            rows = list(csv.DictReader(file))
        return [{name: cell for name, cell in row.items() if name not in without} for row in rows]

    def records(self, kind):
        from orchestrator.store.journal import Journal

        return [record for record in Journal(self.out).read() if record["type"] == kind]

    def attempts(self, status):
        return [record for record in self.records("attempt") if record["status"] == status]

    def calls(self):
        path = self.folder / "calls"
        return [int(line) for line in path.read_text().split()] if path.exists() else []

    def processes(self):
        """All that descend from this project's commands, wherever they have got to."""
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get(MARK) == self.env[MARK] and process.pid != os.getpid():
                    found.append(process)
        return found

    def running(self, word):
        found = []
        for process in self.processes():
            with suppress(psutil.Error):
                if word in " ".join(process.cmdline()):
                    found.append(process)
        return found

    def assert_no_orphan(self):
        wait_for(lambda: not self.processes(), 15)


def finish(process, code=0):
    stdout, stderr = process.communicate(timeout=240)
    assert process.returncode == code, f"{stdout}\n{stderr}"
    return subprocess.CompletedProcess(process.args, code, stdout, stderr)


def seeded(examples=100):
    """Settings for a property test. EXAMPLES=100000 turns each into a long, random search."""
    many = int(os.environ.get("EXAMPLES", 0))
    return hypothesis.settings(
        max_examples=many or examples,
        derandomize=not many,
        deadline=None,
        database=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
