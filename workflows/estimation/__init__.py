"""Estimates from the runs: intervals, guards, statistics and the verdict on convergence."""
