"""A plug-in: alpha power in the last seconds of walking. alpha.toml lets it drive the feedback."""

from dataclasses import dataclass

import numpy as np

import thetamap


@dataclass(frozen=True)
class AlphaSettings:
    hz: float = 10.0
    memory_s: float = 2.0


class Alpha(thetamap.Measure):
    name = "alpha"  # its settings stand under [alpha], and its results under "alpha" in the summary
    Settings = AlphaSettings
    outputs = ("alpha_db",)

    @classmethod
    def probes(cls, settings, tables):
        """What it needs from the EEG."""
        return [thetamap.Probe("power", settings.hz, steps="removed")]

    def __init__(self, settings, scope, tables):
        (self.probe,) = self.probes(settings, tables)
        self.memory_s = settings.memory_s
        self.recent = self.recent_s = self.total = self.total_s = 0.0

    def push(self, frames):
        power = frames[self.probe]  # one value for each motion frame; NaN where the EEG is rejected
        used = frames.walking & (power > 0)
        for db, dt in zip(10 * np.log10(power[used]), frames.dt[used], strict=True):
            kept = np.exp(-dt / self.memory_s)
            self.recent, self.recent_s = kept * self.recent + db * dt, kept * self.recent_s + dt
            self.total, self.total_s = self.total + db * dt, self.total_s + dt

    def read(self):
        return {"alpha_db": self.recent / self.recent_s if self.recent_s else np.nan}

    def summary(self):
        return {"mean_db": self.total / self.total_s if self.total_s else np.nan}


if __name__ == "__main__":
    thetamap.check_measure(Alpha)
    print("Alpha passes the checks.")
