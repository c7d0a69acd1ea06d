import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.fusion.simulation import Network
from wasn.node.bundle import Bundle
from wasn.node.source import Chunk
from wasn.wire import topics


@settings(derandomize=True, deadline=None)
@given(st.integers(0, 100), st.lists(st.tuples(st.integers(1, 900), st.booleans(), st.booleans()), max_size=20))
def test_every_sample_stamp_and_flag_keeps_its_place(least_ms, script):
    bundle, sent, flagged, take, end = Bundle(), [], [], 0, 0
    bundle.least_ns = least_ms * 10**6
    for length, overflow, new_take in script:
        take, start, end = take + new_take, end, end + length
        samples = np.array([np.arange(start, end), np.full(length, take)], np.float32)
        sent += bundle.add(Chunk(take, 16_000, start, end, samples, overflow))
        flagged += [start] * overflow
    sent += bundle.release()
    assert [sample for chunk in sent for sample in chunk.samples[0]] == list(range(end))
    assert [chunk.first_sample for chunk in sent if chunk.overflow] == flagged
    for chunk in sent:
        assert (chunk.first_sample, chunk.node_ns) == (chunk.samples[0, 0], chunk.samples[0, -1] + 1)
        assert set(chunk.samples[1]) == {chunk.take}


def test_a_batch_halves_the_messages_and_changes_no_sample():
    network = Network()
    node, _ = network.add("a"), network.add("b", 80)
    network.run(10)
    lag, messages, send = network.lag("b", "a"), [], node.uplink._send
    node.uplink._send = lambda data: messages.append(data) or send(data)
    network.sessions.batch_ns = 32_000_000
    network.run(2)
    messages.clear()
    network.run(8)
    assert 8 * 25 <= len(messages) < 8 * 28
    assert abs(network.lag("b", "a") - lag) < 0.05
    assert all(channel.valid for block in network.seen[topics.AUDIO][100:] for channel in block.channels)
