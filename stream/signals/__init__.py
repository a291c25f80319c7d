"""From raw samples to clean frames. Read `features.py` first: it joins the EEG and the motion."""
