"""Everything that is drawn or written for people. Read `summary.py` first, then `report.py`."""
