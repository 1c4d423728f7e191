"""Decides what to run next, what the estimates are, and when to stop.

Nothing here reads a file or a clock, or starts a process.
"""
