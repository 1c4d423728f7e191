"""Carries out one invocation of a campaign, or analyses a table. Start at `controller.py`."""
