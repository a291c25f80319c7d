"""The group analyses, with one module for each paper. Read `snider.py` first."""
