"""The examples of real solvers, against closed forms and an independent reading of their files."""

import re
import shutil

import numpy as np
import pytest
import yaml

import orchestrator
from orchestrator.config.document import read_document
from tests.support import ROOT, require, require_package

FEW = {"design": {"initial": 6}, "stop": {}, "budget": {"runs": 6}}


@pytest.fixture
def example(tmp_path):
    def run(name, edit=("campaign.yaml", "", ""), **sections):
        home = shutil.copytree(
            ROOT / "examples" / name, tmp_path / name, ignore=shutil.ignore_patterns("*.out")
        )
        file, old, new = edit
        (home / file).write_text((home / file).read_text().replace(old, new))
        campaign = read_document(home / "campaign.yaml").data | sections
        (home / "campaign.yaml").write_text(yaml.safe_dump(campaign, sort_keys=False))
        before = sorted(home.rglob("*"))
        result = orchestrator.run(home / "campaign.yaml", tmp_path / "out")
        assert sorted(home.rglob("*")) == before
        assert not any("reading_in_doubt" in x for x in result.summary["outputs"].values())
        return result, sorted(result.folder.glob("runs/*/*"))

    return run


@pytest.mark.long
def test_openfoam(example):
    require("blockMesh", "icoFoam")
    result, folders = example("openfoam", **FEW)
    runs = result.runs
    # Once the start has died away, u = speed · Im(exp(iωt) · sinh(ky) / sinh(kh)), k² = iω/ν.
    k, h = np.sqrt(2j * np.pi / runs["nu"]), 0.01
    middle = runs["speed"] * np.sinh(k * h / 2) / np.sinh(k * h)
    assert runs["peak"] == pytest.approx(np.abs(middle), rel=5e-3)
    assert runs["history[19]"] == pytest.approx(middle.imag, rel=1e-2)
    shear = 900 * runs["nu"] * runs["speed"] * np.abs(k / np.sinh(k * h))
    assert runs["drag"] == pytest.approx(shear * h**2, rel=0.1)  # the first swing is a little wider
    for folder, drag in zip(folders, runs["drag"], strict=True):
        text = (folder / "postProcessing/forces/0/force.dat").read_text()
        assert drag == np.loadtxt(re.sub("[()]", "", text).splitlines())[:, 1].max()


@pytest.mark.long
def test_openfoam_from_its_mesh(example, tmp_path):
    require("blockMesh", "icoFoam", "foamToVTK")
    shutil.copytree(ROOT / "examples/openfoam/channel", tmp_path / "openfoam/channel")
    result, folders = example("mesh", design={"initial": 2}, stop={}, budget={"runs": 2})
    assert len(folders) == 2
    for folder, least, mean in zip(
        folders, *map(result.runs.get, ("backflow", "bulk")), strict=True
    ):
        field = (folder / "2/U").read_text().partition("boundaryField")[0]
        along = np.array(re.findall(r"(?m)^\((\S+) \S+ \S+\)", field), float)
        assert (least, mean) == pytest.approx((along.min(), along.mean()), rel=1e-5)


@pytest.mark.long
def test_epanet(example):
    toolkit = require_package("epanet.toolkit")
    result, folders = example("epanet", **FEW)
    assert len(folders) == 6
    for folder, least in zip(folders, result.runs["least"], strict=True):
        project = toolkit.createproject()
        toolkit.open(project, str(folder / "town.inp"), str(folder / "again.rpt"), "")
        toolkit.solveH(project)
        pressures = [toolkit.getnodevalue(project, k, toolkit.PRESSURE) for k in range(1, 5)]
        toolkit.close(project)
        assert least == pytest.approx(min(pressures), abs=0.006)


@pytest.mark.long
def test_calculix(example):
    require("ccx")
    result, _ = example("calculix")
    runs, length, width = result.runs, 200, 10
    stiffness, mass = (
        runs["E"] * width * runs["height"] ** 3 / 12,
        runs["rho"] * width * runs["height"],
    )
    first = 1.875104**2 / (2 * np.pi * length**2) * np.sqrt(stiffness / mass)
    assert result.summary["status"] == "converged"
    assert runs["sag"] == pytest.approx(runs["load"] * length**3 / (3 * stiffness), rel=0.02)
    for i, ratio in enumerate([1, width / runs["height"], (4.694091 / 1.875104) ** 2]):
        assert runs[f"modes[{i}]"] == pytest.approx(first * ratio, rel=0.02)


@pytest.mark.long
def test_lammps(example):
    require("lmp")
    result, folders = example("lammps", **FEW)
    assert result.runs["temperature"] == pytest.approx(result.runs["T"], rel=0.1)
    for folder, pressure in zip(folders, result.runs["pressure"], strict=True):
        block = (folder / "log.lammps").read_text().split("Press")[1].split("Loop")[0]
        step, _, press = np.loadtxt(block.strip().splitlines()).T
        assert pressure == pytest.approx(press[step >= 500].mean(), rel=1e-12)


@pytest.mark.long(unless="ccx")
@pytest.mark.parametrize(
    ("name", "programs", "edit", "start"),
    [
        ("lammps", "lmp", ("in.fluid", "mass 1 1", "include none"), "ERROR on proc 0: Cannot open"),
        ("calculix", "ccx", ("beam.inp", ", 0.3", ", x"), "*ERROR reading *ELASTIC"),
        (
            "openfoam",
            "blockMesh icoFoam",
            ("channel/constant/transportProperties", "nu {", "mu {"),
            "Step 2 (icoFoam): FOAM FATAL IO ERROR: Entry 'nu' not found",
        ),
    ],
)
def test_a_failure_leads_with_the_solvers_own_error(example, name, programs, edit, start):
    require(*programs.split())
    result, _ = example(name, edit, budget={"runs": 1}, cluster={"kind": "serial"})
    assert result.summary["failures"]["runs"][0]["error"].startswith(start)
