import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

pytest.register_assert_rewrite("tests.support", "tests.local_slurm")
from tests.support import MARK, Project  # noqa: E402

pytest_plugins = ["tests.long_tests"]

# The tests may be started inside a batch job, whose cores and end are not theirs to use.
for name in list(os.environ):
    if name.startswith(("SLURM_", "PBS_", "LSB_", "SGE_", "FLUX_")):
        del os.environ[name]
# Scripts in the tests call `python` and `orchestrate`.
os.environ["PATH"] = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
if shutil.which("icoFoam") == "/usr/bin/icoFoam":  # Debian's
    os.environ["WM_PROJECT_DIR"] = "/usr/share/openfoam"


@pytest.fixture
def project(tmp_path, monkeypatch):
    """Its path has a space and an accent, so every test covers those."""
    made = Project(tmp_path / "my étude")
    monkeypatch.setenv(MARK, made.env[MARK])
    yield made
    for process in made.processes():
        with suppress(psutil.Error):
            process.kill()
