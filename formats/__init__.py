"""Readers and writers. Read `inputs.py` first: it picks the reader, and each reader gives a `Recording`."""
