"""Effects that can be planted in the synthetic EEG. Read `base.py` first."""
