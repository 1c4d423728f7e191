"""What can be estimated of an output: one file a statistic, behind `protocol.py`."""
