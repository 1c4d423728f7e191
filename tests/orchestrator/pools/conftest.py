import os
import shutil

import pytest

from tests.local_slurm import SCRIPTS, running_slurm
from tests.support import call, require


@pytest.fixture(scope="module")
def shared_slurm():
    with running_slurm() as running:
        yield running


@pytest.fixture
def slurm(shared_slurm):
    yield shared_slurm
    shared_slurm.clear()


@pytest.fixture(scope="session")
def compiled(tmp_path_factory):
    """A function from an MPI's name to a folder with tests/clusters/where.c, compiled by it."""

    def folder_of(mpi):
        require(mpi)
        folder = tmp_path_factory.getbasetemp() / mpi
        if not folder.exists():
            folder.mkdir()
            call(f"mpicc.{mpi}", "-fopenmp", SCRIPTS / "where.c", "-o", folder / "where")
        return folder

    return folder_of


@pytest.fixture
def use_mpi(project, compiled):
    """Puts the program `where` into the project, and that MPI's launcher first on its PATH."""

    def use(mpi):
        shutil.copy(compiled(mpi) / "where", project.folder)
        script = f'#!/bin/sh\nexec {shutil.which(f"mpirun.{mpi}")} "$@"\n'
        launcher = project.write("bin/mpirun", script)
        project.env |= {
            "PATH": f"{launcher.parent}:{os.environ['PATH']}",
            "OMPI_ALLOW_RUN_AS_ROOT": "1",
            "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        }

    return use
