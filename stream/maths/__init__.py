"""Numerical methods that know nothing of EEG. Read `surrogates.py` first: every test builds on it."""
