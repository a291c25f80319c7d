"""Reads thetamap's feedback over LSL, once for each drawn frame. Needs pylsl.

Run alone, it prints the level. In Vizard, call `update` from a timer instead:

    feedback = Feedback()
    vizact.ontimer(0, lambda: lamp.intensity(feedback.update()["level"]))
"""

import sys
import time

import pylsl


class Feedback:
    def __init__(self, name="thetamap"):
        print(f"Looking for the stream {name}", file=sys.stderr)
        self.inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], max_buflen=1)
        info = self.inlet.info()
        self.labels, channel = [], info.desc().child("channels").child("channel")
        while not channel.empty():  # pylsl 1.16, which older Vizards need, has no get_channel_labels
            self.labels.append(channel.child_value("label"))
            channel = channel.next_sibling()
        self.newest = {"level": 0.25, "valid": 0}

    def update(self):
        """The newest feedback. It never waits, so it never holds up a frame."""
        rows, _ = self.inlet.pull_chunk(timeout=0.0)
        if rows:
            self.newest = {label: rows[-1][n] for n, label in enumerate(self.labels)}
        return self.newest


if __name__ == "__main__":
    feedback = Feedback(*sys.argv[1:])
    while True:
        newest = feedback.update()
        print(f"level {newest['level']:.2f} valid {newest['valid']:.0f}", flush=True)
        time.sleep(0.1)
