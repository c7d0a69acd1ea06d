from functools import cache

import numpy as np
import pytest

from wasn.dsp.mixture import better_line
from wasn.sim.clock import interpolate, record
from wasn.sim.room import sound_field

AT = np.arange(0.0, 12 * 16_000, 8000)
DRIFT = 50e-6


@cache
def field():
    return sound_field(12, 2, seed=0, talkers=2, snr_db=40, t60_s=0.1)


@pytest.mark.parametrize("error_ppm", [-1, 0.5])
def test_a_wrong_rate_is_put_right_while_two_talk_at_once(error_ppm):
    line = better_line(field()[0], record(field()[1], DRIFT * 1e6), AT, AT * (DRIFT + error_ppm * 1e-6))
    assert line.drift == pytest.approx(DRIFT, abs=0.05e-6)
    assert line.delay_at(AT.mean()) == pytest.approx(AT.mean() * (DRIFT + error_ppm * 1e-6))


@pytest.mark.parametrize("bend_samples", [0, 0.1, 5])
def test_a_course_that_is_right_stands_whether_straight_or_bent(bend_samples):
    def delay(at):
        return at * DRIFT + bend_samples * np.sin(2 * np.pi * at / AT[-1])

    samples = np.arange(field().shape[1])
    node = interpolate(field()[1], np.interp(samples, samples + delay(samples), samples))
    assert better_line(field()[0], node, AT, delay(AT)) is None


def test_identical_recordings_have_no_drift():
    assert better_line(field()[0], field()[0], AT, AT * 0.3e-6).drift == pytest.approx(0, abs=0.02e-6)


def test_nothing_comes_of_silence_a_stranger_or_a_moment():
    reference = field()[0]
    assert better_line(reference, np.zeros_like(reference), AT, AT * DRIFT) is None
    assert better_line(reference, sound_field(12, 1, seed=1)[0], AT, AT * DRIFT) is None
    for points in (1, 2):
        assert better_line(reference, reference, AT[:points], AT[:points] * DRIFT) is None
