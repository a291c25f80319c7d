"""The spatial theta autocorrelation map and its null. Read `measure.py` first."""
