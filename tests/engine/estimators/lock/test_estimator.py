from functools import cache

import numpy as np
import pytest
import soxr
from scipy import signal

from tests.engine.estimators.pairs import RATE, TRAVEL_SAMPLES, Pair, true_delay
from wasn.engine.estimators.lock.tuning import TUNING
from wasn.engine.pair import Alignment
from wasn.sim.clock import interpolate, record
from wasn.sim.room import response, sound_field
from wasn.sim.talker import speech


@cache
def field(seconds=40, **options):
    return sound_field(seconds, 2, seed=5, **options)


def lock(reference, node, **options):
    return Pair(reference, node, "auto", kept_s=30, **options)


def errors(pair, seconds, sro_ppm, late_s=0.0):
    found = [pair.play_until(second) for second in seconds]
    return np.array([line.delay - true_delay(line.at, sro_ppm, late_s, pair.rate) for line in found])


@pytest.mark.parametrize(("sro_ppm", "late_s"), [(0, 0), (62.5, 0.3), (-1000, 5), (1000, -5)])
def test_it_locks_from_nothing_and_the_timing_stays(sro_ppm, late_s):
    reference, node = field()
    pair = lock(reference, record(node, sro_ppm, late_s))
    error = errors(pair, range(15, 34), sro_ppm, late_s)
    assert pair.estimator.state == "locked"
    assert pair.estimator.alignment.drift * 1e6 == pytest.approx(sro_ppm, abs=0.2)
    assert abs(error[0]) < TRAVEL_SAMPLES
    assert error.std() < 0.015
    assert pair.slips == []


@pytest.mark.parametrize("rate", [8000, 44_100, 48_000])
def test_any_network_rate(rate):
    reference, node = (soxr.resample(row[: 25 * RATE], RATE, rate) for row in field())
    pair = lock(reference, record(node, -80, 0.2, rate), rate=rate)
    assert errors(pair, range(12, 24), -80, 0.2).std() < 0.02 * rate / RATE
    assert pair.estimator.state == "locked"


def test_one_sound_without_noise_or_echo():
    sound = field()[0]
    assert errors(lock(sound, record(sound, 80, 0.5)), range(10, 30), 80, 0.5).std() < 0.004


def test_deep_noise():
    reference, node = field(60, snr_db=-8, t60_s=0.5)
    pair = lock(reference, record(node, 40))
    assert errors(pair, range(35, 59), 40).std() < 0.15
    assert pair.estimator.state == "locked"


def test_a_steady_noise_source_will_do():
    rng = np.random.default_rng(0)
    fan = rng.standard_normal(30 * RATE)
    reference, node = (signal.oaconvolve(fan, response(2, 0.2, rng)).astype(np.float32) / 20 for _ in range(2))
    pair = lock(reference, record(node, 40))
    assert errors(pair, range(15, 29), 40).std() < 0.02
    assert pair.estimator.state == "locked"


def test_new_talkers_never_move_the_channel_and_memory_is_bounded():
    talkers = TUNING.max_landmarks + 6
    rooms = [sound_field(4, 2, seed=100 + talker) for talker in range(talkers)]
    reference, node = np.concatenate([field()[:, : 10 * RATE], *rooms], axis=1)
    pair = lock(reference, record(node, 30))
    assert np.ptp(errors(pair, range(9, 9 + 4 * talkers), 30)) < 0.3
    assert pair.slips == []
    assert len(pair.estimator._tracker.matcher.talkers.landmarks) == TUNING.max_landmarks


def test_talkers_without_any_echo_are_no_slip():
    rng = np.random.default_rng(1)
    first, second = (speech(40, rng) * (np.arange(40 * RATE) // (5 * RATE) % 2 == turn) for turn in (0, 1))
    reference, node = (
        (first + np.roll(second, lag) + 0.03 * rng.standard_normal(len(first))).astype(np.float32) for lag in (0, 37)
    )
    pair = lock(reference, record(node, 30))
    assert np.ptp(errors(pair, range(9, 39), 30)) < 0.1
    assert pair.slips == []


def test_a_head_that_sways_is_not_followed():
    rng = np.random.default_rng(2)
    dry = speech(70, rng).astype(np.float32)
    time = np.arange(len(dry), dtype=float)
    sway = 1.5 * np.sin(2 * np.pi * 0.07 * time / RATE)  # 3 cm, which at its fastest looks like 80 ppm
    microphones = np.zeros((2, len(dry)), np.float32)
    for row, towards in zip(microphones, (1, -1), strict=True):
        paths = response(1.5, 0.3, rng)
        group = rng.integers(6, size=len(paths))
        group[np.flatnonzero(paths)[0]] = 6
        for index, cosine in enumerate([*np.linspace(-1, 1, 6), towards]):  # each echo leaves in its own direction
            row += signal.oaconvolve(interpolate(dry, time + cosine * sway), paths * (group == index))[: len(dry)]
    pair = lock(microphones[0], record(microphones[1], 20))
    assert errors(pair, range(30, 69), 20).std() < 0.4  # the direct sound sways by 2.1
    assert pair.estimator.alignment.drift * 1e6 == pytest.approx(20, abs=3)
    assert pair.slips == []


def test_silence_with_hum_is_holding_and_a_known_talker_removes_the_error():
    reference, node = field(90, quiet_s=((20, 70),))
    time_s = np.arange(len(node)) / RATE
    hum = sum(0.02 / n * np.sin(2 * np.pi * 50 * n * time_s + n) for n in (1, 3, 5, 7)).astype(np.float32)
    sro_ppm = np.interp(time_s, [20, 70], [30, 33])
    pair = lock(reference + hum, record(node - hum, sro_ppm))
    (before,) = errors(pair, [19], sro_ppm)
    early = pair.play_until(30)
    pair.states.clear()
    (gathered,) = errors(pair, [69], sro_ppm)
    assert pair.states == {"holding"}
    assert pair.estimator.alignment.delay_std > 3 * early.delay_std
    assert abs(gathered - before) > 0.8
    assert errors(pair, [80], sro_ppm)[0] == pytest.approx(before, abs=0.05)
    assert pair.estimator.state == "locked"
    assert pair.slips == []


@pytest.mark.parametrize("lost", [1, -2, 10, 160, -480, 800, 1700, -2000, 2600, 16_000])
def test_a_slip_is_reported_once_and_undone(lost):
    reference, node = field()
    node, at = record(node, 50), 20 * RATE
    pair = lock(reference, np.concatenate([node[:at], node[at + lost :]]))
    before, after = errors(pair, [19, 30], 50)
    assert after + lost == pytest.approx(before, abs=0.04)
    assert pair.estimator.alignment.drift * 1e6 == pytest.approx(50, abs=0.5)
    (slip,) = pair.slips
    assert slip.samples == pytest.approx(-lost, abs=0.5)
    assert slip.at == pytest.approx(at, abs=1.5 * RATE)


@pytest.mark.parametrize("remainder", [0.3, 3, 10, 300])
def test_a_jump_of_inexact_size_is_finished_by_the_sound(remainder):
    reference, node = field()
    node, at = record(node, 50), 20 * RATE
    pair = lock(reference, np.delete(node, slice(at, at + 5000)))
    (before,) = errors(pair, [20], 50)
    pair.estimator.jump(-5000 + remainder, 100, at)
    assert pair.estimator.state == "holding"
    assert errors(pair, [28], 50)[0] + 5000 == pytest.approx(before, abs=0.04)
    assert pair.estimator.state == "locked"


def test_after_a_long_silence_tuned_clocks_keep_a_new_talker_near_the_old_offset():
    quiet = 1e-3 * np.random.default_rng(0).standard_normal((2, 400 * RATE), np.float32)
    reference, node = np.concatenate([field()[:, : 15 * RATE], quiet, sound_field(15, 2, seed=7)], axis=1)
    sro_ppm = np.interp(np.arange(len(node)) / RATE, [20, 100], [30, 40])  # coasting would end 57 samples off
    pair = lock(reference, record(node, sro_ppm))
    (before,) = errors(pair, [14], sro_ppm)
    delays = np.cumsum(sro_ppm) * 1e-6
    for second in range(20, 415, 5):
        pair.estimator.hint(Alignment(pair.now, delays[pair.now] + before + 0.5, sro_ppm[pair.now] / 1e6, 1, 1))
        pair.play_until(second)
    assert errors(pair, [429], sro_ppm)[0] == pytest.approx(before, abs=4)
    assert pair.estimator.state == "locked"


def test_a_rate_that_steps_is_followed_and_the_timing_returns():
    reference, node = np.tile(field(60), 9)
    sro_ppm = np.repeat([20.0, 60.0, 20.0], 180 * RATE)
    pair = lock(reference, record(node, sro_ppm))
    (first,) = errors(pair, [175], sro_ppm)
    for step_s, expected_ppm in ((180, 60), (360, 20)):
        assert np.abs(errors(pair, range(step_s + 15, step_s + 170, 5), sro_ppm) - first).max() < 0.06
        assert pair.estimator.alignment.drift * 1e6 == pytest.approx(expected_ppm, abs=0.2)
    assert pair.slips == []


def test_the_reported_uncertainty_is_honest():
    reference, node = field(120, talkers=3, turn_s=7)
    sro_ppm = 25 + np.repeat(np.cumsum(np.random.default_rng(3).normal(0, 0.05, 1000)), 2048)[: len(node)]
    pair = lock(reference, record(node, sro_ppm))
    lines = [pair.play_until(second) for second in range(20, 119)]
    ratios = np.array([(line.drift - sro_ppm[int(line.at)] * 1e-6) / line.drift_std for line in lines])
    assert np.mean(np.abs(ratios) < 2) >= 0.85
    assert np.sqrt(np.mean(ratios**2)) > 1 / 3


@pytest.mark.parametrize("other", [lambda: sound_field(40, 1, seed=6)[0], lambda: np.zeros(40 * RATE, np.float32)])
def test_without_common_sound_nothing_is_claimed(other):
    pair = lock(field()[0], other())
    assert pair.play_until(40) is None
    assert pair.states == {"searching"}
