"""The lock with fans, tones, pushed microphones and devices that lose samples."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.engine.estimators.lock.test_estimator import errors, field, lock
from tests.engine.estimators.pairs import RATE
from tests.sounds import fan, heard, hiss, whine, without
from wasn.engine.estimators.factory import ESTIMATORS, phase_locks
from wasn.engine.estimators.lock.attention import Attention
from wasn.engine.estimators.lock.tuning import TUNING
from wasn.sim.clock import record
from wasn.sim.room import sound_field
from wasn.sim.talker import speech


def test_a_fan_holds_the_lock_under_speech_and_through_a_silence():
    reference, node = field(50, quiet_s=((20, 50),), snr_db=40) + fan(50, 1)
    sro_ppm = np.interp(np.arange(len(node)) / RATE, [20, 50], [30, 32])
    pair = lock(reference, record(node, sro_ppm))
    pair.play_until(10)
    pair.states.clear()
    assert errors(pair, range(10, 49), sro_ppm).std() < 0.03
    assert (pair.states, pair.estimator.held_by) == ({"locked"}, "background")


def test_without_a_fan_a_talker_holds_it():
    pair = lock(field()[0], record(field()[1], 30))
    pair.play_until(15)
    assert pair.estimator.held_by == "talker"


def test_a_fan_that_stops_and_another_that_starts_leave_no_step():
    fans = np.concatenate([fan(20, 1), np.zeros((2, 5 * RATE), np.float32), fan(25, 2)], axis=1)
    reference, node = field(50, quiet_s=((35, 50),), snr_db=40) + fans
    pair = lock(reference, record(node, 30))
    assert np.ptp(errors(pair, range(10, 49), 30)) < 0.1
    assert (pair.slips, pair.estimator.held_by) == ([], "background")


@pytest.mark.parametrize(("minor_share", "spared_share"), [(TUNING.minor_share, 0), (np.inf, 0.6)])
def test_only_talkers_who_add_little_to_a_fan_are_spared_and_they_take_over(monkeypatch, minor_share, spared_share):
    monkeypatch.setitem(ESTIMATORS, "auto", partial(phase_locks, tuning=replace(TUNING, minor_share=minor_share)))
    fans = np.concatenate([fan(60, 1), np.zeros((2, 20 * RATE), np.float32)], axis=1)
    reference, node = 0.3 * field(80, snr_db=40) + fans
    spares, spared = Attention.spares, []
    monkeypatch.setattr(Attention, "spares", lambda *arguments: spared.append(spares(*arguments)) or spared[-1])
    pair = lock(reference, record(node, 30))
    assert np.ptp(errors(pair, range(10, 79), 30)) < 0.1
    assert np.mean(spared) == pytest.approx(spared_share, rel=0.4)
    assert (pair.slips, pair.estimator.state) == ([], "locked")


def test_a_microphone_that_is_pushed_is_no_slip():
    reference, node = np.concatenate([fan(20, 1), fan(20, 2)], axis=1) + hiss(40, 1)
    pair = lock(reference, record(node, 30))
    assert np.ptp(errors(pair, range(10, 39), 30)) < 0.2
    assert (pair.slips, pair.estimator.state) == ([], "locked")


@pytest.mark.parametrize("level", [3e-4, 6e-4, 2e-3, 0.03])
def test_tones_hold_no_lock_however_faint_or_loud(level):
    reference, node = field(50, quiet_s=((15, 50),)) * (np.arange(50 * RATE) < 16 * RATE) + hiss(50, 1)
    tones = whine(len(node), level)
    pair = lock(reference + tones, record(node + tones, 30))
    pair.play_until(25)
    pair.states.clear()
    pair.play_until(49)
    assert pair.states == {"holding"}


def test_strangers_that_whine_alike_never_lock():
    reference, node = hiss(40, 1) + whine(40 * RATE, 1e-3)
    pair = lock(reference, record(node, 30))
    assert pair.play_until(39) is None


def test_losses_every_few_seconds_on_both_sides_are_undone_within_two_seconds():
    reference, node = fan(45, 1) + hiss(45, 1)
    pair = lock(without(reference, {14: 1900, 30: 8000}), without(record(node, 25), {2: 640, 19: 160, 24: 1, 36: 700}))
    found = errors(pair, [13, 16, 21, 26, 32, 38], 25)
    assert np.diff(found) == pytest.approx([1900, -160, -1, 8000, -700], abs=0.3)
    assert [round(slip.samples) for slip in pair.slips[-5:]] == [1900, -160, -1, 8000, -700]


def test_a_pair_that_often_slips_is_not_locked_in_a_silence_and_says_how_far_off_it_may_be():
    reference, node = field(40, quiet_s=((25, 40),))
    pair = lock(reference, without(record(node, 25), {10: 800, 15: 800, 20: 800, 30: 800}))
    line = pair.play_until(38)
    assert pair.estimator.state == "holding"
    assert 3 * line.delay_std > 800


def test_a_browser_that_loses_four_buffers():
    """Trial 15."""
    reference, node = sound_field(105, 2, seed=3, talkers=4, turn_s=6.5)
    places_s = [11, 22, 29, 97]
    pair = lock(reference, without(record(node, 40), dict.fromkeys(places_s, 341)))
    pair.play_until(104)
    assert [round(slip.samples) for slip in pair.slips] == [-341] * 4
    assert [slip.at / RATE for slip in pair.slips] == pytest.approx(places_s, abs=1)


def test_a_call_whose_latency_changes_from_turn_to_turn():
    """Trial 16: each turn is aligned, or not locked."""
    rng = np.random.default_rng(0)
    own, latencies = 0.1 * speech(48, rng).astype(np.float32), [0, 480, 130, 700, 350, 0]
    turns = np.arange(len(own)) // (8 * RATE)
    own *= np.arange(len(own)) % (8 * RATE) < 6 * RATE
    call = sum(np.roll(own * (turns == turn), latency) for turn, latency in enumerate(latencies))
    noise = hiss(48, 1, level=1e-3)
    pair, aligned = lock(own + noise[0], record(call + noise[1], 20)), 0
    (first,) = errors(pair, [6], 20)
    for turn in range(1, 6):
        for second in range(8 * turn + 2, 8 * turn + 7):
            right = abs(errors(pair, [second], 20)[0] - first - latencies[turn]) < 1
            assert right or pair.estimator.state != "locked"
            aligned += right
    assert aligned >= 15


def test_a_talker_twenty_metres_off_is_no_slip():
    rng = np.random.default_rng(1)
    turns = np.arange(50 * RATE) // (6 * RATE) % 2
    near, far = (heard(0.1 * speech(50, rng) * (turns == turn), turn) for turn in (0, 1))
    reference, node = near[0] + np.roll(far[0], 930), np.roll(near[1], 930) + far[1]
    pair = lock(reference + hiss(50, 1)[0], record(node + hiss(50, 1)[1], 30))
    assert np.ptp(errors(pair, range(10, 49), 30)) < 0.1
    assert pair.slips == []
