"""EEG files, electrode positions and spatial filters. Read `read.py` first."""
