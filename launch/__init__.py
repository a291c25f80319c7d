"""The command line and launch files. Read `cli.py` first, then `settings.py`."""
