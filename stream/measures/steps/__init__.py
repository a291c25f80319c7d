"""The controls and warnings about the step artefact. Read `measure.py` first."""
