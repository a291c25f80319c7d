"""The least that any program can take: `direct_relay.py EEG MOTION OUTLET`. From LSL to LSL, in one thread."""

import sys

import pylsl

eeg, motion = (
    pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], as_numpy=True) for name in sys.argv[1:3]
)
outlet = pylsl.StreamOutlet(pylsl.StreamInfo(sys.argv[3], "Feedback", 13, 120, source_id=sys.argv[3]))
eeg.open_stream()
while True:
    if stamp := motion.pull_sample(0.1)[1]:
        outlet.push_sample([0.0] * 13, stamp)
    eeg.pull_chunk()
