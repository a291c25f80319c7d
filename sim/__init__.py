"""The synthetic participant, and replay of recordings. Read `participant.py` first."""
