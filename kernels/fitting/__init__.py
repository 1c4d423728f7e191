"""What the runs say: regressions, Gaussian processes, tails and rare events."""
