"""How well each kind of spatial filter locates the planted parietal source, and what it does for STAcc."""

from dataclasses import replace

import numpy as np

from thetamap.sim.effects.source import PlantedSource
from thetamap.sim.head import standard_head
from thetamap.sim.participant import Truth, synthetic_recording
from thetamap.stream.measures.stacc.measure import StaccTest
from thetamap.stream.pipeline import Analysis
from thetamap.stream.signals.eeg.montage import EegSettings
from thetamap.stream.signals.features import SignalSettings
from thetamap.study.analyze import analyze
from thetamap.study.calibration.calibrate import METHODS, calibrate

from bench.common import table


def other_head(seed):
    """Not the head that locates: a skull that conducts 2.5 times as well, and each electrode about 7 mm astray."""
    head, random = standard_head(), np.random.default_rng(seed)
    places = {name: place + random.normal(0, 0.005, 3) for name, place in head.places.items()}
    return replace(head, places=places, skull_s_m=0.01)


def planted(seed, seconds, **sizes):
    truth = Truth(seed=seed, map_share=0, hex_depth=0, eeg_rate=128.0, motion_rate=60.0)
    source = PlantedSource(truth.labels, truth.eeg_rate, seed, head=other_head(seed), **sizes)
    return synthetic_recording(truth, seconds, effects=[source]), np.array(source.truth()["location_mm"])


def stacc(recording, **eeg):
    return analyze(recording, Analysis(SignalSettings(EegSettings(**eeg))), kinds=[StaccTest]).summary[
        "stacc"
    ]


def sources(seeds=2):
    """Five minutes of 72 channels, planted through another head than the one that locates."""
    rows = []
    for seed in range(seeds):
        recording, place = planted(seed, 300)
        at_pz = stacc(recording)["z"]
        for method in METHODS:
            result = calibrate(recording, standard_head(), method)
            row = [
                seed,
                method,
                len(result.filters.blinks),
                len(result.filters.ocular),
                f"{at_pz:.1f}",
                "-",
                "-",
            ]
            if result.filters.parietal:
                found = result.components[result.filters.find("parietal")].location
                z = stacc(recording, channel="parietal", filters=result.filters)["z"]
                row[-2:] = f"{z:.1f}", f"{np.linalg.norm(1000 * found - place):.0f}"
            rows.append(row)
    table(
        ["seed", "method", "blink components", "ocular", "z at Pz", "z of the component", "error (mm)"], rows
    )


BENCHMARKS = [sources]
