"""BIDS datasets with EEG and motion. Start with `read.py` or `export.py`."""
