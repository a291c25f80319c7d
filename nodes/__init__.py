"""The processes of a live run, and the bus between them. Read `bus.py` and `node.py` first."""
