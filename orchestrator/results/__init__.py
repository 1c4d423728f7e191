"""What a campaign's state means to its user: the summary, the table of runs, the warnings."""
