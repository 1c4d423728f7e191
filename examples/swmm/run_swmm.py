"""The package swmm-toolkit holds EPA's solver, but no command for it."""

from swmm.toolkit import solver

solver.swmm_run("sewer.inp", "sewer.rpt", "sewer.out")
