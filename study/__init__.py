"""Offline work on recordings. Read `analyze.py` first."""
