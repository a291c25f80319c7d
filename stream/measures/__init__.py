"""One file or folder for each measure. `band_power.py` is the shortest example.

`stream/pipeline.py` lists them all.
"""
