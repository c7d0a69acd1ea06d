import math

import pytest

from tests.fusion.simulation import Network
from wasn.fusion.settings import FusionSettings
from wasn.fusion.turns import Arrival, Turns
from wasn.wire import topics

MS = 10**6


@pytest.mark.parametrize(
    ("settings", "nodes", "period_ms", "batch_ms"),
    [
        ({}, 8, 10, 44),
        ({}, 9, 10, 64),
        ({}, 3, 30, 0),
        ({}, 64, math.inf, 0),
        ({}, 65, math.inf, 64),
        ({"batch_ms": 0}, 99, 10, 0),
        ({"batch_ms": 30}, 2, math.inf, 30),
        ({"max_wait_ms": 60}, 3, 10, 0),
        ({"max_wait_ms": 60}, 99, 10, 20),
    ],
)
def test_a_beat_takes_short_blocks_or_a_crowd_unless_the_user_says_otherwise(settings, nodes, period_ms, batch_ms):
    assert Turns(FusionSettings(**settings), 256).batch_ns(nodes, period_ms * MS) == batch_ms * MS


def test_one_node_that_wants_no_beat_decides_for_as_long_as_it_sends():
    network = Network()
    network.add("a", flexible=True)
    network.run(1)
    assert network.sessions.longest_period_ns(network.now_ns) == 20 * MS
    other = network.add("b")
    network.run(1)
    assert network.sessions.longest_period_ns(network.now_ns) == math.inf
    other.awake = False
    network.run(1)
    assert network.sessions.longest_period_ns(network.now_ns) == 20 * MS


def test_a_turn_ends_on_the_beat_or_sooner_for_a_straggler():
    turns = Turns(FusionSettings(), 256)
    assert turns.on_beat_ns(641 * MS, 64 * MS, stragglers=False) == 704 * MS
    assert turns.on_beat_ns(641 * MS, 64 * MS, stragglers=True) == 645 * MS
    assert turns.on_beat_ns(670 * MS, 64 * MS, stragglers=True) == 686 * MS
    assert turns.on_beat_ns(700 * MS, 64 * MS, stragglers=True) == 704 * MS


@pytest.mark.parametrize(
    ("dues_ms", "lengths_ms", "end_ms"),
    [
        ([18, 22, 28], [30] * 3, 30),  # once, after the last of them
        ([8, 18, 28], [30] * 3, 15),  # no long pause
        ([-1, 22, 28], [30] * 3, 15),  # one is late
        ([8, 10], [30, 10], 15),  # blocks of different lengths have no common rhythm
        ([90], [100], 16),  # a wrong guess would cost too much
        ([3], [4], 4),
        ([], [], 16),
    ],
)
def test_without_a_beat_the_turn_ends_where_the_arrivals_pause(dues_ms, lengths_ms, end_ms):
    arrivals = [Arrival((1000 + due) * MS, length * MS) for due, length in zip(dues_ms, lengths_ms, strict=True)]
    assert Turns(FusionSettings(), 256).after_arrivals_ns(1000 * MS, arrivals) == (1000 + end_ms) * MS


def test_a_block_is_foreseen_whatever_the_node_s_clock_says():
    network = Network()
    network.add("a"), network.add("b", 80)
    network.run(3)
    members = network.sessions.members.values()
    foreseen = network.sessions.arrivals(max(member.block_ns for member in members))
    for member, (due_ns, length_ns) in zip(members, foreseen, strict=True):
        assert abs(due_ns - member.block_ns - length_ns) <= 10 * MS  # the simulation's step
    assert not network.sessions.arrivals(foreseen[0].due_ns + 1000 * MS)


@pytest.fixture
def batched():
    """Two locked nodes on a beat of 100 ms, at the moment of a beat."""
    network = Network()
    network.add("a"), network.add("b", 80)
    network.run(10)
    lag = network.lag("b", "a")
    network.sessions.batch_ns = 100 * MS
    network.run(4)
    return network, lag


def test_nodes_with_any_clock_send_once_and_just_before_each_beat(batched):
    network, lag = batched
    arrivals = {name: set() for name in "ab"}
    for _ in range(400):
        network.run(0.01)
        for name, seen in arrivals.items():
            seen.add(network.sessions.members[name].block_ns)
    for seen in arrivals.values():
        assert len(seen) == 41
        assert max(-at_ns % (100 * MS) for at_ns in seen) <= 30 * MS  # a block, and the simulation's step
    assert abs(network.lag("b", "a") - lag) < 0.05
    assert all(channel.valid for block in network.seen[topics.AUDIO][100:] for channel in block.channels)


def test_a_node_that_stops_is_a_straggler_for_one_beat_only(batched):
    network, _ = batched
    beat_ns = network.sessions.members["b"].block_ns // (100 * MS) * 100 * MS
    assert not network.sessions.has_stragglers(beat_ns + 99 * MS)
    assert network.sessions.has_stragglers(beat_ns + 100 * MS)
    assert not network.sessions.has_stragglers(beat_ns + 300 * MS)
