"""From a cohort's recordings to group results. Read `gather.py` first, then `group.py`."""
