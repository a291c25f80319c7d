"""How well each kind of spatial filter locates the planted parietal source, and what it does for STAcc."""

from dataclasses import replace

import numpy as np

from thetamap.sim.effects.source import PlantedSource
from thetamap.sim.head import standard_head
from thetamap.sim.participant import Truth, synthetic_recording
from thetamap.stream.measures.stacc.measure import StaccTest
from thetamap.stream.pipeline import Analysis
from thetamap.stream.signals.eeg.labels import CAPS
from thetamap.stream.signals.eeg.montage import EegSettings
from thetamap.stream.signals.features import SignalSettings
from thetamap.study.analyze import analyze
from thetamap.study.calibration.calibrate import METHODS, calibrate
from thetamap.study.calibration.fit import tuned_to_map
from thetamap.study.power import in_parallel

from bench.common import table
from support.feeding import changed

LABELS = [*CAPS["biosemi32"].split(), "M1", "M2", "VEOG"]


def only(recording, labels):
    info = recording.tracks[0].info
    columns = [info.labels.index(label) for label in labels]
    return changed(
        recording, 0, lambda t, x: (t, x[:, columns]), channels=tuple(info.channels[c] for c in columns)
    )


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


def _one_person(seed):
    recording, place = planted(seed, 300)
    recording, head = only(recording, LABELS), standard_head()
    rows = {}
    for method in METHODS:
        result = calibrate(recording, head, method, tune_to_map=False)
        rows[method] = [np.nan] * 3
        if result.filters.parietal:
            n = result.filters.find("parietal")
            weights = list(result.filters.weights)
            weights[n] = tuple(tuned_to_map(result.data, result.components[n].scalp).tolist())
            both = result.filters, replace(result.filters, weights=tuple(weights))
            error = np.linalg.norm(1000 * result.components[n].location - place)
            rows[method] = [*(stacc(recording, channel="parietal", filters=one)["z"] for one in both), error]
    return stacc(recording)["z"], rows


def sources(seeds=10):
    """Five minutes of a 32-electrode cap, planted through another head than the one that locates"""
    at_pz, people = zip(*in_parallel(_one_person, range(seeds)), strict=True)
    print("z at Pz:", ", ".join(f"{z:.1f}" for z in at_pz), f"(mean {np.mean(at_pz):.1f})\n")
    rows = []
    for method in METHODS:
        published, tuned, error = np.array([person[method] for person in people]).T
        z = [f"{np.nanmean(one):.1f}, above Pz in {np.sum(one > at_pz)}" for one in (published, tuned)]
        rows.append(
            [method, np.isfinite(error).sum(), *z, f"{np.nanmedian(error):.0f} ({np.nanmax(error):.0f})"]
        )
        print(method, "tuned:", ", ".join(f"{z:.1f}" for z in tuned), "\n")
    table(
        ["method", "source found", "mean z as published", "mean z, tuned", "median error (largest), mm"], rows
    )


BENCHMARKS = [sources]
