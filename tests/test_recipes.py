"""The manual's advice on licences and containers, with stand-ins for the solver and for Docker."""

import os
import re
import signal
import subprocess
import sys

import pytest
import yaml

from tests.local_slurm import running_slurm
from tests.support import ROOT, finish, require, wait_for

pytestmark = pytest.mark.long

# It has two licences, and fails if both are taken. While `greedy` exists, it keeps its licence
# until another run has been refused.
SOLVER = """
    #!/bin/bash
    cd "$(dirname "$0")"
    for licence in 1 2; do
      exec 8>licence-$licence
      if flock --nonblock 8; then
        while [ -e greedy ]; do sleep 0.05; done
        sleep 0.2; echo "$1"; exit
      fi
    done
    rm -f greedy
    echo "No licence is free" >&2
    exit 1
"""
ALL_DONE = {"done": 12, "failed": 0, "imported": 0}


def block(page, start):
    """The code of the first block on the page whose language and code begin with `start`."""
    blocks = re.finditer(r"(?ms)^```(.*?\n)(.*?)^```", (ROOT / "docs" / page).read_text())
    return next(found[2] for found in blocks if (found[1] + found[2]).startswith(start))


@pytest.fixture
def licensed(project):
    require("flock")
    project.write("solver", SOLVER)
    project.env["HOME"] = str(project.folder)
    return project.set(simulation={"command": "./solver {{a}}", "max_failed": 1})


def test_fewer_workers_keep_within_the_licences_and_mend_the_failed_runs(licensed):
    licensed.write("greedy", "")
    licensed.set(cluster={"workers": 3}).cli()
    assert licensed.summary()["runs"]["failed"] > 0
    licensed.set(**yaml.safe_load(block("licences.md", "yaml\ncluster: {workers")))
    licensed.cli("run", "campaign.yaml", "--retry-failed")
    assert licensed.summary()["runs"] == ALL_DONE


@pytest.mark.parametrize("script", ["with-licence.sh", "patiently.sh"])
def test_a_script_waits_for_a_licence(licensed, script):
    code = block("licences.md", f'bash title="{script}"')
    licensed.write(script, re.sub(r"sleep \d+", "sleep 0.1", code))
    if script == "patiently.sh":
        licensed.write("greedy", "")
    simulation = {"command": f"bash {script} ./solver {{{{a}}}}"}
    licensed.set(simulation=simulation, cluster={"workers": 4}).cli()
    assert licensed.summary()["runs"] == ALL_DONE
    assert all(row["y"] == row["a"] for row in licensed.rows())


def test_slurm_holds_back_the_jobs_that_have_no_licence(licensed):
    licensed.set(**yaml.safe_load(block("licences.md", "yaml\ncluster:\n  kind: slurm")))
    with running_slurm(LICENSES="solver:2") as slurm:
        controller = slurm.start(licensed)
        wait_for(lambda: "Licenses" in slurm("squeue", "-h", "-o%r"))
        finish(controller)
        assert not slurm.jobs("PD", "R")
    assert licensed.summary()["runs"] == ALL_DONE


def test_a_timeout_stops_a_container_that_is_no_descendant(project):
    """The test starts the solver, as Docker's daemon would, and `docker kill` alone can end it."""
    solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(300)"])
    docker = project.write(
        "bin/docker",
        f"""
        #!/bin/bash
        case $1 in
          run) while [ "$1" != --name ]; do shift; done; echo "$2" >name; trap '' TERM; sleep 300 ;;
          kill) [ "$2" = "$(cat name)" ] && kill -KILL {solver.pid} ;;
        esac
        """,
    )
    project.env["PATH"] = f"{docker.parent}:{os.environ['PATH']}"
    project.write("in-docker.sh", block("containers.md", 'bash title="in-docker.sh"'))
    simulation = {"command": "bash in-docker.sh solver {{a}} {{b}}", "timeout": 3}
    project.set(simulation=simulation, design={"initial": 2}, budget={"runs": 2}).cli(code=1)
    assert solver.wait(30) == -signal.SIGKILL
