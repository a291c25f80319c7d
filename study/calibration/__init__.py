"""Fits spatial filters for `thetamap calibrate`. Read `calibrate.py` first."""
