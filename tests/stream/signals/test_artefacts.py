import numpy as np
import pytest

from thetamap.formats.inputs import recording_events
from thetamap.sim.participant import BLINK_S
from thetamap.stream.core.frames import Reason
from thetamap.stream.core.probe import Probe
from thetamap.stream.signals.eeg.artefacts import Fault
from thetamap.stream.signals.features import Features, SignalSettings

from support.feeding import arrays, changed, frames_of, summarise
from support.scenarios import NULLS

HAAR = Probe("haar", 6)
CLEAN = NULLS["plain"](0, 60)  # Pz, M1, M2 and VEOG at 256 Hz
START = 30 * 256


def spoil(fault):
    def change(t, x):
        second = slice(START, START + 256)
        if fault == Fault.SPIKE:
            x[START : START + 20, 0] += 120 * np.hanning(20)
        elif fault == Fault.MUSCLE:
            x[second, 0] += 25 * np.sin(2 * np.pi * 70 * t[second])
        elif fault == Fault.BLINK:
            x[START : START + int(BLINK_S * 256), 3] += 200 * np.hanning(int(BLINK_S * 256))
        elif fault == Fault.CLIPPED:
            x[START : START + 6, 0] = x[:, 0].max() + 1
        elif fault == Fault.FLAT:
            x[second, 1] = 3.0  # a mastoid: the referenced channel still looks alive
        else:
            x[second, 0] = np.nan
        return t, x

    return changed(CLEAN, 0, change)


@pytest.mark.parametrize("fault", [fault for fault in Fault if fault])
def test_each_artefact_is_named_and_enters_no_sum_and_the_filters_recover(fault):
    frames, _ = frames_of(spoil(fault), [HAAR], seed=0)
    during, later = (frames.t > 30.03) & (frames.t < 30.12), (frames.t > 35) & (frames.t < 59)
    assert (frames.fault[during] == fault).all()
    assert np.isnan(frames[HAAR][during]).all()
    assert np.isfinite(frames[HAAR][later]).mean() > 0.97
    np.testing.assert_array_equal(frames[HAAR], frames_of(spoil(fault), [HAAR])[0][HAAR])


@pytest.mark.parametrize("seed", range(3))
def test_clean_eeg_is_hardly_ever_rejected(seed):
    assert summarise(NULLS["theta that rises with speed"](seed, 120))["rejected"]["share"] < 0.03


def test_the_rejected_share_follows_the_blinks():
    rejected = summarise(NULLS["blinks, 20 a minute"](0, 240))["rejected"]
    assert rejected["share"] == pytest.approx(20 / 60 * (BLINK_S + 0.3), abs=0.06)
    assert rejected["samples"]["blink"] > 0.9 * sum(rejected["samples"].values())


def test_a_dead_electrode_at_the_start_does_not_spoil_the_baseline():
    def dead_at_first(t, x):
        x[:START, 0] = 0
        return t, x

    frames, _ = frames_of(changed(CLEAN, 0, dead_at_first), [HAAR])
    assert (frames.fault[frames.t < 29] == Fault.FLAT).all()
    assert np.isfinite(frames[HAAR][frames.t > 33]).mean() > 0.9


def test_ticks_say_why_the_input_is_no_good():
    def lose_tracking(t, xyz):
        xyz[(t > 40) & (t < 42)] = np.nan
        return t, xyz

    recording = changed(changed(spoil(Fault.FLAT), 1, lose_tracking), 0, lambda t, x: (t[t < 50], x[t < 50]))

    features = Features(SignalSettings(), [HAAR])
    ticks = [tick for event in recording_events(recording, seconds=0.1) if (tick := features.push(event))]
    t, reason = (np.concatenate([getattr(tick, name) for tick in ticks]) for name in ("t", "reason"))
    np.testing.assert_array_equal(t, arrays(recording.tracks[1])[0])
    expected = {
        2: Reason.WARMING_UP,
        20: Reason.NONE,
        30.8: Reason.BAD_ELECTRODE,
        41: Reason.TRACKING_LOST,
        45: Reason.NONE,
        52: Reason.EEG_STALE,
    }
    assert {time: reason[np.searchsorted(t, time)] for time in expected} == expected
