import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.engine.alignment.steering import MAX_SLEW, Steering
from wasn.engine.graph.mapping import compose, invert
from wasn.engine.pair import Alignment

quick = settings(derandomize=True, deadline=None)
lines = st.builds(
    Alignment, st.floats(0, 2**33), st.floats(-1e6, 1e6), st.floats(-1e-3, 1e-3), st.just(0.1), st.just(1e-7)
)


def delays_after_aiming(delay, drift=0.0, tolerance=np.inf):
    steering = Steering(Alignment(0, 0, 0, 0, 0), 16_000, 1024, 256)
    step = steering.aim(Alignment(512, delay, drift, 0, 0), 0, tolerance)
    return step, np.array(steering.advance(0, 200)) - 256 * np.arange(200)


def test_a_small_correction_is_all_but_done_in_half_a_second():
    step, delays = delays_after_aiming(0.1)
    assert step == 0
    assert delays[0] < 0.02
    assert delays[31] == pytest.approx(0.1, abs=0.004)


def test_a_large_correction_is_slewed_no_faster_than_the_cap():
    _, delays = delays_after_aiming(-8)
    assert np.abs(np.diff(delays, prepend=0)).max() == pytest.approx(MAX_SLEW * 256)
    assert delays[-1] == pytest.approx(-8, abs=1e-3)


def test_past_the_tolerance_it_steps_and_says_so():
    step, delays = delays_after_aiming(800, tolerance=1)
    assert (step, delays[0]) == (800, 800)


def test_a_new_rate_applies_at_once():
    _, delays = delays_after_aiming(0, drift=900e-6)
    np.testing.assert_allclose(np.diff(delays), 900e-6 * 256)


@quick
@given(lines, st.floats(-5, 5), st.integers(0, 2**33))
def test_the_last_frame_needs_no_sample_that_has_not_come(line, error, end):
    steering = Steering(line, 16_000, 1024, 256)
    steering.error = error
    (position,) = steering.advance(int(steering.last_frame(end) // 1), 1)
    assert end - 7 <= round(position) + 1024 <= end


@quick
@given(lines, lines, st.floats(0, 2**33))
def test_alignments_chain_and_reverse(first, second, sample):
    between = sample + first.delay_at(sample)
    assert sample + compose(first, second).delay_at(sample) == pytest.approx(
        between + second.delay_at(between), abs=1e-4
    )
    assert between + invert(first).delay_at(between) == pytest.approx(sample, abs=1e-4)
