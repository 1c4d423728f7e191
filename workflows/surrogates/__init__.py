"""Cheap functions fitted to the runs, one file for each kind."""
