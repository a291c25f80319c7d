"""The check of every electrode before a recording. Read `check.py` first."""
