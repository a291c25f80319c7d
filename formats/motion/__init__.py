"""Files of positions, with one module for each vendor. Read `read.py` first: it tells the vendors apart."""
