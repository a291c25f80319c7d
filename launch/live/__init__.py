"""Starts, watches and ends a live run. Read `run.py` first, then `supervisor.py`."""
