import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.offline.recording import Tape
from wasn.offline.warp import warp

QUICK = settings(derandomize=True, deadline=None, max_examples=40)
LENGTH = 30_000


def tape_of(sound, block=7001):
    return Tape((sound[None, first : first + block] for first in range(0, len(sound), block)), 1)


@QUICK
@given(st.floats(0, 0.9), st.floats(-4000, 4000), st.floats(-1100e-6, 1100e-6), st.integers(1, 19_999))
def test_a_tone_is_read_to_80_db_wherever_the_calls_are_cut(share_of_band, delay, drift, cut):
    tape = tape_of(np.cos(np.pi * share_of_band * np.arange(LENGTH)).astype(np.float32))
    calls = (5000, cut), (5000 + cut, 20_000 - cut)
    out = np.concatenate([warp(tape, first, length, lambda at: delay + drift * at)[0] for first, length in calls])
    positions = delay + (1 + drift) * np.arange(5000, 25_000)
    assert np.sqrt(np.mean((out - np.cos(np.pi * share_of_band * positions)) ** 2)) < 1e-4


def test_outside_the_recording_there_are_exact_zeros():
    out = warp(tape_of(np.ones(3000, np.float32)), 0, 6000, lambda at: -1000.3 + 0 * at)[0]
    np.testing.assert_array_equal(np.flatnonzero(out), np.arange(1000, 4000))


@QUICK
@given(st.lists(st.tuples(st.integers(0, 60), st.integers(0, 90)), max_size=9), st.integers(1, 50))
def test_a_tape_reads_like_an_array_with_zeros_around_it(reads, block):
    sound = np.arange(1, 201, dtype=np.float32)
    tape, padded, start = tape_of(sound, block), np.pad(sound, (100, 1000)), -100
    for step, length in reads:
        start += step
        np.testing.assert_array_equal(tape.read(start, length)[0], padded[100 + start :][:length])
