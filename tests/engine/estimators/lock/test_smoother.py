import math

import numpy as np
import pytest

from tests.engine.estimators.pairs import RATE, Tape, true_delay
from wasn.engine.estimators.lock.smoother import follow
from wasn.engine.pair import Alignment
from wasn.sim.clock import record
from wasn.sim.room import sound_field

NO_IDEA = Alignment(0, 0, 0, math.inf, math.inf)


def test_a_silence_is_bridged_from_both_ends():
    reference, node = sound_field(90, 2, seed=5, quiet_s=[(20, 70)])
    sro_ppm = np.interp(np.arange(len(node)) / RATE, [20, 70], [30, 33])  # coasting would end 1.2 samples off
    path = follow(Tape(reference), Tape(record(node, sro_ppm)), NO_IDEA, RATE)
    assert np.ptp(path.delay - true_delay(path.at, sro_ppm)) < 0.1
    start, middle, end = np.searchsorted(path.at, np.array([2, 45, 85]) * RATE)
    assert [path.state[index] for index in (start, middle, end)] == ["locked", "holding", "locked"]
    assert path.delay_std[middle] > 3 * path.delay_std[end]


@pytest.mark.parametrize("lost", [733, -5000])
def test_a_slip_is_placed_where_it_happened(lost):
    reference, node = sound_field(40, 2, seed=5)
    node, at = record(node, -70), 20 * RATE
    path = follow(Tape(reference), Tape(np.concatenate([node[:at], node[at + lost :]])), NO_IDEA, RATE)
    error = path.delay - true_delay(path.at, -70) + lost * (path.at > at)
    assert np.ptp(error[np.abs(path.at - at) > RATE]) < 0.03
    assert [round(slip.samples) for slip in path.slips] == [-lost]


def test_strangers_give_no_path():
    reference, node = (sound_field(20, 1, seed)[0] for seed in (1, 2))
    assert follow(Tape(reference), Tape(node), NO_IDEA, RATE) is None
