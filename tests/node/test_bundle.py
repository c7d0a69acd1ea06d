import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.node.bundle import Bundle
from wasn.node.source import Chunk

SAMPLE_NS = 62_500


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 100), st.lists(st.tuples(st.integers(1, 900), st.booleans(), st.booleans()), max_size=20))
def test_every_sample_stamp_and_flag_keeps_its_place(batch_ms, script):
    bundle, sent, flagged, take, end = Bundle(), [], [], 0, 0
    bundle.follow(batch_ms * 10**6, 0)
    for length, overflow, new_take in script:
        take, start, end = take + new_take, end, end + length
        samples = np.array([np.arange(start, end), np.full(length, take)], np.float32)
        sent += bundle.add(Chunk(take, 16_000, start, end * SAMPLE_NS, samples, overflow))
        flagged += [start] * overflow
    sent += bundle.release()
    assert [sample for chunk in sent for sample in chunk.samples[0]] == list(range(end))
    assert [chunk.first_sample for chunk in sent if chunk.overflow] == flagged
    for chunk in sent:
        assert (chunk.first_sample, chunk.node_ns) == (chunk.samples[0, 0], (int(chunk.samples[0, -1]) + 1) * SAMPLE_NS)
        assert set(chunk.samples[1]) == {chunk.take}


@given(st.integers(4, 60), st.integers(1, 100), st.integers(0, 200))
@settings(derandomize=True, deadline=None)
def test_each_beat_gets_all_that_was_captured_by_then_in_one_message(block_ms, batch_ms, due_ms):
    bundle, length, sent_ms = Bundle(), 16 * block_ms, []
    bundle.follow(batch_ms * 10**6, due_ms * 10**6)
    ends_ms = range(block_ms, 1500, block_ms)
    for index, end_ms in enumerate(ends_ms):
        if bundle.add(Chunk(0, 16_000, index * length, end_ms * 10**6, np.zeros((1, length), np.float32))):
            sent_ms.append(end_ms)
    beats_ms = [beat for beat in range(due_ms % batch_ms, 1700, batch_ms) if beat >= block_ms]
    newest_ms = {beat // block_ms * block_ms for beat in beats_ms}
    assert sent_ms == sorted(newest_ms & set(ends_ms))


def chunk_at(index, block_ms):
    length = 16 * block_ms
    return Chunk(0, 16_000, index * length, (index + 1) * block_ms * 10**6, np.zeros((1, length), np.float32))


@pytest.mark.parametrize(
    ("flexible", "block_ms", "message_ms", "period_ms"), [(True, 10, 30, 10), (True, 30, 30, 30), (False, 4, 4, 0)]
)
def test_without_a_beat_messages_have_the_usual_length_unless_the_user_chose_one(
    flexible, block_ms, message_ms, period_ms
):
    bundle = Bundle(flexible)
    sent = [chunk for index in range(12) for chunk in bundle.add(chunk_at(index, block_ms))]
    assert {chunk.samples.shape[1] for chunk in sent} == {16 * message_ms}
    assert bundle.period_ns == period_ms * 10**6


@given(st.integers(4, 60), st.integers(0, 100), st.integers(0, 200))
@settings(derandomize=True, deadline=None)
def test_the_spare_time_ends_with_the_chunk_that_is_sent(block_ms, batch_ms, due_ms):
    bundle, index = Bundle(flexible=True), 1
    bundle.follow(batch_ms * 10**6, due_ms * 10**6)
    bundle.add(chunk_at(0, block_ms))
    for _ in range(10):
        count = 1 + bundle.spare_ns // (block_ms * 10**6)
        sent = [bool(bundle.add(chunk_at(index + offset, block_ms))) for offset in range(count)]
        assert sent == [False] * (count - 1) + [True]
        index += count
