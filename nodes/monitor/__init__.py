"""The operator's page and alarms. Read `server.py` first."""
