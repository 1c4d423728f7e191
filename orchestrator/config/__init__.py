"""Turns the text of a campaign file into validated settings. Start at `campaign_file.py`."""
