import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.engine.intake.buffer import MAX_SPANS, RingBuffer

CAPACITY = 50


def counting(start, length):
    return (np.arange(start, start + length)[None] % 1000 + 1).astype(np.float32)


@settings(derandomize=True, deadline=None)
@given(st.sampled_from([0, 2**32 - 20]), st.lists(st.tuples(st.integers(-70, 70), st.integers(1, 20)), max_size=25))
def test_the_ring_behaves_like_a_set_of_samples(first, writes):
    ring, held = RingBuffer(1, CAPACITY), set()
    ring.resume(first)
    for offset, length in writes:
        start = ring.end + offset
        new = {n for n in range(start, start + length) if n >= ring.start} - held
        assert ring.write(start, counting(start, length)) == bool(new)
        held = {n for n in held | new if n >= ring.end - CAPACITY}
        around = range(ring.end - 70, ring.end + 5)
        assert [ring.has(n, 1) for n in around] == [n in held for n in around]
        assert ring.has(start, length) == (set(range(start, start + length)) <= held)
        np.testing.assert_array_equal(ring.read(around[0], 75), counting(around[0], 75) * [n in held for n in around])


def test_back_fill_takes_back_the_loss_but_a_restart_ends_the_hope():
    ring = RingBuffer(1, CAPACITY)
    ring.write(0, counting(0, 10))
    ring.write(30, counting(30, 10))
    assert (ring.lost_samples, ring.awaits(0, 40)) == (20, True)
    ring.write(10, counting(10, 10))
    assert ring.lost_samples == 10
    ring.resume(45)
    assert not ring.awaits(0, 45)
    assert not ring.write(20, counting(20, 10))
    assert not ring.has(40, 5)


def test_countless_holes_take_bounded_memory_and_none_passes_for_sound():
    ring = RingBuffer(1, 10_000)
    for start in range(0, 4 * MAX_SPANS, 2):
        ring.write(start, counting(start, 1))
    assert len(ring._holes) == MAX_SPANS
    assert not any(ring.has(hole, 1) for hole in range(1, ring.end, 2))
