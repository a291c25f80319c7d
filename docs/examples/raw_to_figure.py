"""From an MNE Raw and a table of positions to a figure.

python raw_to_figure.py EEG_FILE POSITIONS.csv FIGURE.png

POSITIONS.csv has a header, and the columns time, x, y and z. Times are seconds from the EEG's first sample.
"""

import sys

import mne
import numpy as np

import thetamap

eeg_file, position_file, figure_file = sys.argv[1:]

raw = mne.io.read_raw(eeg_file, preload=True)
# Clean the data as you always do. Bad channels, and annotations that begin with BAD, are left out.
raw.annotations.append(raw.first_time, 2.0, "BAD_settling")
positions = np.genfromtxt(position_file, delimiter=",", skip_header=1)

result = thetamap.analyze(raw, positions, channel="Pz")
print(result)
result.plot().savefig(figure_file)
