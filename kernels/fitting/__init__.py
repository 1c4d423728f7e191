"""Routines that fit the results of runs: regressions, Gaussian processes, tails, rare events."""
