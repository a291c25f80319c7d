"""Travelling waves. Read `measure.py` first."""
