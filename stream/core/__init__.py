"""The vocabulary that all other code shares. Read `frames.py` and `measure.py` first."""
