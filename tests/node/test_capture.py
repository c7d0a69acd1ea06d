import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.node.capture import Capture

SAMPLE_NS = 62_500
pieces = st.lists(st.tuples(st.integers(1, 600), st.integers(0, 30_000_000), st.booleans()), max_size=20)


@settings(derandomize=True, deadline=None)
@given(pieces)
def test_pieces_become_blocks_that_lose_nothing_and_are_stamped_by_the_most_punctual(pieces):
    capture = Capture("card", 30, lambda: None)
    capture.rate = 16_000
    count, lateness, overflows = 0, {}, set()
    for length, late_ns, overflow in [*pieces, (480, 0, False)]:
        overflows |= {count} if overflow else set()
        buffer = np.arange(count, count + length, dtype=np.float32)[:, None]
        count += length
        lateness[count] = late_ns
        capture.take(buffer, count * SAMPLE_NS + late_ns, overflow)
        buffer[:] = np.nan

    assert np.array_equal(np.concatenate([block.samples[:, 0] for block in capture.blocks]), np.arange(count))
    assert {block.first_sample for block in capture.blocks if block.overflow} == overflows
    for block in capture.blocks:
        end = block.first_sample + len(block.samples)
        assert len(block.samples) >= 432 or end in overflows
        least_ns = min(late_ns for at, late_ns in lateness.items() if block.first_sample < at <= end)
        assert block.node_ns == end * SAMPLE_NS + least_ns


def test_the_node_is_woken_only_for_a_block_that_it_waits_for():
    woken = []
    capture = Capture("card", 10, lambda: woken.append(len(capture.blocks)))
    capture.rate, capture.wake_after = 16_000, 500
    for index in range(5):
        capture.take(np.zeros((160, 1), np.float32), 160 * index * SAMPLE_NS)
    assert woken == [4, 5]
