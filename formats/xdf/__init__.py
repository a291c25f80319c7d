"""XDF files. Read `read.py` first, then `session.py` for the recording of a live run."""
