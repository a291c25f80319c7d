"""Puts an EEG file and a file of positions on one clock. Read `pair.py` first."""
