"""Coupling between pairs of channels. Read `measure.py` first."""
