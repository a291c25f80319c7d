"""Text tables as people and spreadsheets save them. Read `table.py` first."""
