"""DXCP-PHAT and FS-DXCP, which differ only in how they find the peak."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from wasn.dsp.dxcp import Dxcp
from wasn.dsp.fs_dxcp import FsDxcp
from wasn.sim.clock import record
from wasn.sim.room import sound_field

both_methods = pytest.mark.parametrize("method", [Dxcp, FsDxcp])


@cache
def field(rate=16_000):
    return sound_field(14, 2, seed=1, rate=rate)


def listen(estimator, reference, node, delay_at=lambda start: 0, frames=4):
    span = estimator.size + (frames - 1) * estimator.hop
    for start in range(0, min(len(reference), len(node)) - span - 1000, frames * estimator.hop):
        delay = delay_at(start)
        estimator.update(reference[start : start + span], node[start + delay :][:span], delay)
    return estimator.estimate()


@both_methods
@pytest.mark.parametrize("weighting", ["phat", "noise-aware"])
def test_a_node_that_samples_faster_has_a_positive_drift(method, weighting):
    reference, node = field()
    estimate = listen(method(16_000, 1100e-6, weighting), reference, record(node, 62.5))
    assert estimate.drift * 1e6 == pytest.approx(62.5, abs=0.7)
    assert estimate.score > 15


@both_methods
@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.floats(-1000, 1000))
def test_any_rate_in_range_is_found_to_within_its_stated_deviation(method, sro_ppm):
    reference, node = field()
    estimate = listen(method(16_000, 1100e-6), reference, record(node, sro_ppm))
    assert abs(estimate.drift - sro_ppm * 1e-6) < 4 * estimate.drift_std < 50e-6


@both_methods
def test_an_expected_drift_sharpens_the_estimate_and_a_wrong_one_does_not_bias_it(method):
    reference, node = field()
    for sro_ppm, expected_ppm in ((720, 700), (0, 100)):
        estimator = method(16_000, 1100e-6)
        estimator.expect(expected_ppm * 1e-6)
        estimate = listen(estimator, reference, record(node, sro_ppm))
        assert estimate.drift * 1e6 == pytest.approx(sro_ppm, abs=1.5)


@both_methods
@pytest.mark.parametrize("rate", [8000, 44_100])
def test_other_sampling_rates(method, rate):
    reference, node = field(rate)
    estimate = listen(method(rate, 1100e-6), reference, record(node, -80, rate=rate))
    assert estimate.drift * 1e6 == pytest.approx(-80, abs=1.5)


@both_methods
def test_where_the_frames_are_cut_and_how_they_are_batched_does_not_matter(method):
    reference, node = field()
    node = record(node, 40)
    plain = listen(method(16_000, 1100e-6), reference, node)
    moved = listen(method(16_000, 1100e-6), reference, node, lambda start: start // 2048 % 7 * 5, frames=1)
    assert moved.drift == pytest.approx(plain.drift, abs=0.2e-6)


@both_methods
def test_level_polarity_and_dc_do_not_matter(method):
    reference, node = field()
    node = record(node, 40)
    plain = listen(method(16_000, 1100e-6), reference, node)
    faint = listen(method(16_000, 1100e-6), reference, node * np.float32(-1e-3) + np.float32(0.05))
    assert faint.drift == pytest.approx(plain.drift, abs=0.02e-6)


@both_methods
def test_silence_gives_no_estimate_and_a_stranger_no_significant_one(method):
    reference, node = field()
    assert listen(method(16_000, 1100e-6), reference, np.zeros_like(node)) is None
    assert listen(method(16_000, 1100e-6), reference, sound_field(14, 1, seed=2)[0]).score < 5


def test_sub_bands_beat_the_full_band_when_the_upper_bands_hold_only_noise():
    errors = {Dxcp: [], FsDxcp: []}
    muffled = signal.sosfilt(signal.butter(6, 1000, fs=16_000, output="sos"), field())
    for seed in range(6):
        noise = np.random.default_rng(seed).normal(0, muffled.std(), muffled.shape)
        reference, node = (muffled + noise).astype(np.float32)
        for method, found in errors.items():
            found.append(listen(method(16_000, 200e-6), reference, record(node, 60)).drift * 1e6 - 60)
    assert np.linalg.norm(errors[FsDxcp]) < 0.7 * np.linalg.norm(errors[Dxcp])
