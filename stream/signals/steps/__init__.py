"""Removal of the step artefact. Read `cleaning.py` first."""
