import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.files.media.timestamps import FramePlacer

RATE, PACKET = 44_100, 1024
TRUE_S = np.arange(1500) * PACKET / RATE
NOISE = np.random.default_rng(0).uniform(0, 1, len(TRUE_S))


def places(stamps_s, tick_s=1 / RATE):
    placer = FramePlacer(0, stamps_s[0], tick_s)
    placed = [each for stamp_s in stamps_s.tolist() for each in placer.push(None, stamp_s, PACKET / RATE)]
    return np.array([round(each.at_s * RATE) for each in [*placed, *placer.flush()]])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.lists(st.sampled_from([1, 1, 1, 2, 3, 500]), min_size=1, max_size=200), st.floats(0, 10))
def test_whole_packets_are_placed_to_the_sample_despite_rounding(steps, start_s):
    true = PACKET * np.cumsum([0, *steps])
    np.testing.assert_array_equal(places(np.round(start_s + true / RATE, 3), 0.001), true)


@pytest.mark.parametrize(
    "error_s",
    [0.03 * NOISE, 1e-3 * TRUE_S, TRUE_S % 10 / 500, np.where(NOISE > 0.98, 1e5, 0) - np.where(NOISE < 0.02, 0.02, 0)],
    ids=["jitter", "another clock", "a sawtooth", "lone outliers"],
)
def test_restless_timestamps_leave_the_samples_end_to_end_but_a_gap_shows(error_s):
    gap = 20 * PACKET * (TRUE_S > 25)
    found = places(TRUE_S + error_s + gap / RATE)
    np.testing.assert_array_equal(found, PACKET * np.arange(len(TRUE_S)) + gap)


@pytest.mark.parametrize("step", [300, -700])
def test_exact_timestamps_are_followed_within_a_packet_too(step):
    shift = step * (TRUE_S > 5)
    np.testing.assert_array_equal(places(TRUE_S + shift / RATE), PACKET * np.arange(len(TRUE_S)) + shift)


def test_many_long_gaps_do_not_add_up_to_days():
    assert 3000 < places(TRUE_S + 3000 * np.arange(len(TRUE_S)))[-1] / RATE < 2 * 3600


@pytest.mark.parametrize("speed", [0, -1])
def test_timestamps_that_stand_still_or_run_backwards_cost_no_sound(speed):
    stamps_s = np.where(TRUE_S < 10, TRUE_S, 10 + speed * (TRUE_S - 10))
    np.testing.assert_array_equal(places(stamps_s), PACKET * np.arange(len(TRUE_S)))
