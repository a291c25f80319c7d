"""Six-fold modulation of theta power by heading. Read `measure.py` first."""
