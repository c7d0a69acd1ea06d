import math

import numpy as np
import pytest

from tests.fusion.simulation import STEP_NS, Network
from wasn.fusion.beat import Beat, Senders
from wasn.fusion.settings import FusionSettings
from wasn.wire import topics

MS = 10**6


@pytest.mark.parametrize(
    ("settings", "hop_ms", "nodes", "period_ms", "batch_ms"),
    [
        ({}, 16, 3, 8, 48),
        ({}, 16, 3, 30, 0),
        ({}, 16, 64, math.inf, 0),
        ({}, 16, 65, math.inf, 64),
        ({}, 4, 3, 8, 0),
        ({}, 32, 3, 8, 32),
        ({}, 128, 3, 8, 48),
        ({"batch_ms": 0}, 16, 99, 8, 0),
        ({"batch_ms": 30}, 16, 2, math.inf, 30),
        ({"max_wait_ms": 60}, 16, 3, 8, 0),
        ({"max_wait_ms": 60}, 16, 99, 8, 16),
    ],
)
def test_a_beat_takes_short_blocks_or_a_crowd_unless_the_user_sets_it(settings, hop_ms, nodes, period_ms, batch_ms):
    beat = Beat(FusionSettings(**settings), hop_ms * MS)
    beat.plan(nodes, Senders(period_ms * MS, 0), None)
    assert beat.batch_ns == batch_ms * MS


def test_the_beat_follows_a_drifting_clock_without_a_leap():
    beat, beats_ns = Beat(FusionSettings(), 16 * MS), []
    for second in range(100):
        captured_ns = second * 1008 * MS + second * MS // 2  # on the frames' grid, at 500 ppm
        beat.plan(3, Senders(8 * MS, 2 * MS), captured_ns)
        assert 8 * MS < -beat.since_ns(captured_ns) % (16 * MS) < 12 * MS
        beats_ns.append(beat.since_ns(0))
    assert set(-np.diff(beats_ns) % (48 * MS)) == {MS // 2}


def test_one_node_that_wants_no_beat_decides_for_as_long_as_it_sends():
    network = Network()
    network.add("a", block=128, flexible=True)
    network.run(2)
    assert network.sessions.beat.batch_ns == 48 * MS
    other = network.add("b", block=128)
    network.run(2)
    assert network.sessions.beat.batch_ns == 0
    other.awake = False
    network.run(2)
    assert network.sessions.beat.batch_ns == 48 * MS


@pytest.fixture
def batched():
    """Two locked nodes on a beat of 100 ms."""
    network = Network(batch_ms=100)
    network.add("a"), network.add("b", 80)
    network.run(12)
    return network


def test_nodes_with_any_clock_send_once_and_just_before_each_beat(batched):
    lag, arrivals = batched.lag("b", "a"), {name: set() for name in "ab"}
    for _ in range(400):
        batched.run(0.01)
        for name, seen in arrivals.items():
            seen.add(batched.sessions.by_name[name].block_ns)
    for seen in arrivals.values():
        assert len(seen) == 41
        assert max(-at_ns % (100 * MS) for at_ns in seen) <= 20 * MS + STEP_NS  # a block
    assert abs(batched.lag("b", "a") - lag) < 0.05
    assert all(channel.valid for block in batched.seen[topics.AUDIO][100:] for channel in block.channels)


def test_a_node_that_stops_is_a_straggler_for_one_beat_only(batched):
    sessions = batched.sessions
    beat_ns = -(-sessions.by_name["b"].block_ns // (100 * MS)) * 100 * MS  # which its last block was meant for
    assert [sessions.has_stragglers(beat_ns + after_ms * MS) for after_ms in (1, 101, 201)] == [False, True, False]


def test_the_engine_says_when_the_last_node_has_captured_the_next_frame(batched):
    engine = batched.engine
    newest = batched.seen[topics.AUDIO][-1]
    end_ns = newest.time_ns - batched.wall_offset_ns + (newest.length + engine.size) * 10**9 // engine.rate
    assert engine.captured_ns == pytest.approx(end_ns, abs=MS)
