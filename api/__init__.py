"""Closed-loop spatial theta maps from EEG and motion capture."""
