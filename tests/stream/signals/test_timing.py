import itertools

import numpy as np
import pytest

from thetamap.stream.core.clock import Clock
from thetamap.stream.signals.eeg.sample_times import SampleTimes

from support.feeding import cuts


def corrected(script, seed=None):
    """`script` holds arrays of stamps and offsets, in their order of arrival. Values number the samples."""
    clock, pieces, count = Clock(), [], 0
    for item in script:
        if np.isscalar(item):
            pieces += clock.add_offset(item)
            continue
        edges = [0, len(item)] if seed is None else cuts(len(item), np.random.default_rng(seed), 200)
        for a, b in zip(edges, edges[1:], strict=False):
            pieces += clock.push(item[a:b], count + np.arange(a, b))
        count += len(item)
    pieces += clock.finish()
    return np.concatenate([t for t, _ in pieces]), np.concatenate([n for _, n in pieces]), clock


def stamps(start, seconds, rate=100):
    return start + np.arange(int(seconds * rate)) / rate


def even(t, declared, seed=None):
    times, edges = (
        SampleTimes(declared),
        [0, len(t)] if seed is None else cuts(len(t), np.random.default_rng(seed), 500),
    )
    parts = [times.push(t[a:b], np.zeros((b - a, 1))) for a, b in zip(edges, edges[1:], strict=False)]
    parts.append(times.push(t[:0], np.zeros((0, 1)), final=True))
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[2] for p in parts]), times


seeds = pytest.mark.parametrize("seed", [None, 0, 1])


@seeds
def test_samples_wait_for_the_first_offset(seed):
    t, _, _ = corrected([stamps(500, 3), -400.0, stamps(503, 3)], seed)
    np.testing.assert_allclose(t, stamps(100, 6))


@seeds
@pytest.mark.parametrize("restart", [0.0, 508.0, 90_000.0], ids=["reset", "back 2 s", "far ahead"])
def test_a_step_of_the_clock_starts_a_segment_with_its_own_offset(restart, seed):
    script = [-400.0, stamps(500, 10), stamps(restart, 3), 110 - restart, stamps(restart + 3, 2)]
    t, numbers, clock = corrected(script, seed)
    np.testing.assert_allclose(t, stamps(100, 15), atol=1e-9)
    assert (numbers == np.arange(1500)).all()
    assert (clock.resets, clock.dropped) == (1, 0)


@seeds
def test_a_step_back_that_no_offset_explains_is_dropped_and_never_sorted(seed):
    t, numbers, clock = corrected([0.0, stamps(0, 10), stamps(8.005, 20)], seed)
    assert (np.diff(t) > 0).all() and (np.diff(numbers) > 0).all()
    assert (clock.resets, clock.dropped) == (1, 199)


@pytest.mark.parametrize("wild", [1e12, -5.0, np.nan])
def test_a_wild_stamp_costs_that_sample_only(wild):
    for after in ([], [stamps(105.5, 5)]):
        t, _, clock = corrected([0.0, np.r_[stamps(100, 5), wild], *after])
        np.testing.assert_array_equal(t, np.concatenate([stamps(100, 5), *after]))
        assert clock.dropped == 1


def test_one_bad_offset_moves_nothing():
    t, _, _ = corrected([5.0, 5.0, stamps(0, 2), 4000.0, stamps(2, 2), 5.0, stamps(4, 2)])
    np.testing.assert_allclose(t, stamps(5, 6))


@seeds
@pytest.mark.parametrize("missing", [1, 20, 1000])
def test_a_gap_stays_and_no_other_stamp_moves(missing, seed):
    t = np.delete(stamps(7, 30, 500), slice(5000, 5000 + missing))
    times, starts, _ = even(t, 500, seed)
    np.testing.assert_allclose(times, t, atol=1e-7, rtol=0)
    assert np.flatnonzero(starts).tolist() == [0, 5000]


@seeds
def test_bursts_and_a_late_chunk_are_no_gap(seed):
    true = stamps(0, 60, 8 / 0.035)
    t = true[np.arange(len(true)) // 8 * 8] + np.arange(len(true)) % 8 * 1e-5
    t[8000:8064] = t[8064] - 1e-5 * np.arange(64, 0, -1)
    times, starts, _ = even(t, 8 / 0.035, seed)
    assert starts.sum() == 1
    assert np.ptp((times - true)[2000:]) < 0.008
    np.testing.assert_array_equal(times, even(t, 8 / 0.035)[0])


@pytest.mark.parametrize(
    ("true_rate", "declared", "used"), [(499.83, 500, 500), (90, 120, 90), (256, 0, 256)]
)
def test_times_follow_the_measured_rate(true_rate, declared, used):
    true = stamps(0, 300, true_rate)
    times, starts, tracker = even(true + np.random.default_rng(0).normal(0, 0.001, len(true)), declared)
    assert tracker.rate == pytest.approx(used, rel=0.002)
    assert starts.sum() == 1
    assert np.abs(times - true)[int(5 * true_rate) :].max() < 0.0005


def test_long_chunks_that_are_stamped_late_are_no_gap():
    true, random = stamps(0, 120, 256), np.random.default_rng(0)
    _, starts, tracker = even(true + np.repeat(0.04 * (random.random(480) < 0.03), 64), 256)
    assert starts.sum() == 1 and not tracker.dropped


def test_clean_stamps_show_a_rate_that_is_only_a_little_off():
    assert even(stamps(0, 10, 512), 500)[2].rate == pytest.approx(512)


def test_changes_of_rate_do_not_depend_on_chunking_and_lost_packets_are_none():
    t = np.r_[0 : 5 : 1 / 250, 6 : 11 : 1 / 500, 11 : 16 : 1 / 125, 17 : 26 : 1 / 250]
    t = t[(t < 21) | (np.arange(len(t)) % 40 < 25)]
    values, results = np.sin(12 * np.pi * t)[:, None], []
    for edges in ([0, len(t)], cuts(len(t), np.random.default_rng(0), 300)):
        times = SampleTimes(250)
        parts = [times.push(t[a:b], values[a:b], b == len(t)) for a, b in itertools.pairwise(edges)]
        results.append([np.concatenate(part) for part in zip(*parts, strict=True)])
        assert [round(rate) for _, rate in times.rate_changes] == [500, 125, 250]
    for whole, ragged in zip(*results, strict=True):
        np.testing.assert_array_equal(whole, ragged)
    out_t, out, starts = results[0]
    np.testing.assert_allclose(out[:, 0], np.sin(12 * np.pi * out_t), atol=0.01)
    np.testing.assert_allclose(np.diff(out_t)[~starts[1:]], 1 / 250, rtol=1e-3)
