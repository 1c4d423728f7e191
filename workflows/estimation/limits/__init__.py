"""Probabilities and quantiles that carry a tolerance. Start at `limit.py`."""
