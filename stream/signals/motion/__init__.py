"""The head's channels, units, axes and lost tracking. Read `chain.py` first."""
