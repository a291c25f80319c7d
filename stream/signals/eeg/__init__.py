"""Channels, reference, sample times and artefacts of the EEG. Read `chain.py` first."""
