import mne
import numpy as np
import pytest
from scipy import signal

from thetamap.stream.core.probe import Probe, morlet
from thetamap.stream.maths.filters import Cascade, band_pass, high_pass, notches
from thetamap.stream.maths.wavelets import Kernel, short_delay_band
from thetamap.stream.signals.eeg.artefacts import ArtefactSettings
from thetamap.stream.signals.eeg.montage import EegSettings
from thetamap.stream.signals.features import SignalSettings

from support.feeding import cuts, frames_of, with_walk

UNFILTERED = SignalSettings(
    EegSettings(high_pass_hz=0, notch_hz=()), artefacts=ArtefactSettings(reject=False)
)


def noise(seconds, rate, channels=1):
    return np.random.default_rng(0).normal(0, 10, (int(seconds * rate), channels))


@pytest.mark.parametrize(("hz", "cycles", "rate"), [(6, 6, 1024), (7.5, 6, 250), (20, 3, 500)])
def test_morlet_agrees_with_mne_up_to_its_scale(hz, cycles, rate):
    x = noise(8, rate)[:, 0]
    t = np.arange(len(x)) / rate
    theirs = mne.time_frequency.tfr_array_morlet(x[None, None], rate, [hz], cycles, zero_mean=True)[0, 0, 0]
    ours = Kernel(morlet(hz, rate, cycles), rate).at(t, t, np.zeros(len(t)), x)
    inside = np.isfinite(ours)
    assert inside.mean() > 0.75
    scale = np.abs(theirs[inside]).sum() / np.abs(ours[inside]).sum()
    np.testing.assert_allclose(ours[inside] * scale, theirs[inside], atol=1e-9 * np.abs(theirs).max())


def test_power_is_a_sines_squared_amplitude():
    t = np.arange(0, 12, 1 / 500)
    probes = [Probe("power", 7.5), Probe("band", 6, high_hz=9), Probe("band", 12, high_hz=30)]
    frames, _ = frames_of(with_walk(10 * np.sin(2 * np.pi * 7.5 * t), 500), probes, UNFILTERED)
    assert [np.nanmedian(frames[probe]) for probe in probes] == pytest.approx([100, 100, 0], abs=1)


def test_band_power_follows_a_zero_phase_band_pass_and_hilbert():
    x, probe = noise(40, 250)[:, 0], Probe("band", 6, high_hz=9)
    frames, _ = frames_of(with_walk(x, 250), [probe], UNFILTERED)
    taps = signal.firwin(2 * int(0.25 * 250) + 1, [6, 9], pass_zero=False, fs=250)
    expected = np.abs(signal.hilbert(np.convolve(x, taps, "same")))[np.rint(frames.t * 250).astype(int)] ** 2
    inside = np.isfinite(frames[probe])
    assert np.corrcoef(frames[probe][inside], expected[inside])[0, 1] > 0.995


@pytest.mark.parametrize("rate", [1024, 250, 128])
def test_the_coefficient_is_haar_of_pz_against_the_mastoids_averaged_round_each_frame(rate):
    x = noise(12, rate, 3) + np.array([5000, -3000, 200])
    settings = SignalSettings(EegSettings(notch_hz=()), artefacts=ArtefactSettings(reject=False))
    frames, _ = frames_of(with_walk(x, rate, "M1", "Pz", "M2"), [Probe("haar", 6)], settings)
    referenced = x[:, 1] - (x[:, 0] + x[:, 2]) / 2
    y = signal.sosfilt(signal.butter(1, 0.25, "high", fs=rate, output="sos"), referenced - referenced[0])
    h = round(rate / 12)
    haar = np.array([y[i : i + h].mean() - y[i - h : i].mean() for i in range(h, len(y) - h)])
    centres = (np.arange(h, len(y) - h) - 0.5) / rate
    inside = (frames.t > 0.2) & (frames.t < 11.7)
    expected = [haar[np.abs(centres - time) <= 0.005 + 1e-6].mean() for time in frames.t[inside]]
    np.testing.assert_allclose(frames[Probe("haar", 6)][inside], expected, atol=1e-6)


def test_mains_and_its_harmonics_are_notched_out():
    t = np.arange(0, 10, 1 / 1000)
    x = sum(10 * np.sin(2 * np.pi * hz * t) for hz in (7, 50, 120))
    probes = [Probe("power", hz) for hz in (7, 50, 120)]
    frames, _ = frames_of(with_walk(x, 1000), probes)
    assert [np.nanmedian(frames[probe]) for probe in probes] == pytest.approx([100, 0, 0], abs=1)


def test_a_cascade_equals_scipy_however_it_is_fed_and_recovers_from_nan():
    x, sections = noise(4, 500, 2).T.copy(), band_pass(2, 30, 500)
    x[0, 1000] = np.nan
    cascade, edges = Cascade(sections, 2), cuts(2000, np.random.default_rng(1), 300)
    y = np.hstack(
        [cascade.push(x[:, a:b], np.zeros(b - a, bool)) for a, b in zip(edges, edges[1:], strict=False)]
    )
    np.testing.assert_allclose(y[1], signal.sosfilt(sections, x[1] - x[1, 0]), atol=1e-9)
    np.testing.assert_allclose(y[0, 1001:], signal.sosfilt(sections, x[0, 1001:] - x[0, 1001]), atol=1e-9)


@pytest.mark.parametrize("delay", [0.1, 0.25])
def test_the_short_delay_envelope_lags_by_its_stated_delay(delay):
    rate = 250
    x = signal.sosfiltfilt(signal.butter(4, [4, 8], "band", fs=rate, output="sos"), noise(300, rate)[:, 0])
    ours = np.abs(np.convolve(x, short_delay_band(4, 8, rate, delay)[::-1])[: len(x)])
    truth = np.abs(signal.hilbert(x))
    match = [np.corrcoef(ours[lag:], truth[: len(x) - lag])[0, 1] for lag in range(150)]
    assert np.argmax(match) / rate == pytest.approx(delay, abs=0.03)
    assert max(match) > 0.9


def test_the_sections_are_scipys():
    def butter(order, hz, kind):
        return signal.butter(order, hz, kind, fs=500, output="sos")

    np.testing.assert_allclose(high_pass(0.25, 500, order=1), butter(1, 0.25, "high"))
    np.testing.assert_allclose(
        band_pass(25, 80, 500), np.vstack((butter(2, 25, "high"), butter(2, 80, "low")))
    )
    np.testing.assert_allclose(notches([60], 500)[1], np.concatenate(signal.iirnotch(120, 60, 500)))
