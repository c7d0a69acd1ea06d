import pytest

from tests.fusion.simulation import Network
from wasn.fusion.beat import Beat
from wasn.fusion.settings import FusionSettings
from wasn.fusion.turns import Arrival, Turns

MS = 10**6


@pytest.mark.parametrize(
    ("start_ms", "stragglers", "end_ms"), [(641, False, 704), (641, True, 645), (670, True, 686), (700, True, 704)]
)
def test_a_turn_ends_on_the_beat_or_sooner_for_a_straggler(start_ms, stragglers, end_ms):
    beat = Beat(FusionSettings(), 16 * MS)
    beat.batch_ns = 64 * MS
    assert Turns(16 * MS).on_beat_ns(start_ms * MS, beat, stragglers) == end_ms * MS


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
    assert Turns(16 * MS).after_arrivals_ns(1000 * MS, arrivals) == (1000 + end_ms) * MS


def test_a_block_is_foreseen_whatever_the_node_s_clock_says():
    network = Network()
    network.add("a"), network.add("b", 80)
    network.run(3)
    sessions = network.sessions.by_name.values()
    foreseen = network.sessions.arrivals(max(session.block_ns for session in sessions))
    for session, (due_ns, length_ns) in zip(sessions, foreseen, strict=True):
        assert abs(due_ns - session.block_ns - length_ns) <= 10 * MS  # the simulation's step
    assert not network.sessions.arrivals(foreseen[0].due_ns + 1000 * MS)
