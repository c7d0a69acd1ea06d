"""Losses at the worst moment: as a talker begins whom the lock has never heard, in a room without a background."""

import numpy as np
import pytest

from tests.offline.recordings import PPM, RATE, lags
from tests.sounds import heard, hiss, without
from wasn import synchronize
from wasn.sim.clock import record
from wasn.sim.talker import speech

TURN_S = 7


def meeting(turns, losses):
    """Three microphones, of which the last loses samples. Each turn ends with a second's pause."""
    seconds = TURN_S * len(turns)
    time_s, field = np.arange(seconds * RATE) / RATE, hiss(seconds, 0, 3, level=1e-3)
    for talker in set(turns):
        speaks = (np.array(turns)[(time_s // TURN_S).astype(int)] == talker) & (time_s % TURN_S < TURN_S - 1)
        dry = speech(seconds, np.random.default_rng(talker))
        field += heard(0.03 * speaks * dry / dry.std(), talker, 3)
    return field, [field[0], record(field[1], -20), without(record(field[2], PPM), losses)]


@pytest.mark.parametrize(
    ("turns", "losses"),
    [
        ([0, 1, 2, 0, 1, 2], {6.6: 87}),
        ([0, 1, 2, 0, 1, 2], {13.6: 300, 18: 23}),
        ([0, 1, 0, 1], {9.2: 4}),  # the new talker's landmark is still young
    ],
)
def test_each_loss_is_found_and_placed(turns, losses):
    field, recordings = meeting(turns, losses)
    with pytest.warns(UserWarning, match="lost") as warnings:
        result = synchronize(recordings, RATE)
    said = [str(one.message).split(" s of its")[0].split(" near ") for one in warnings]
    assert [what for what, _ in said] == [f"node2: lost {count} samples" for count in losses.values()]
    assert [float(at_s) for _, at_s in said] == pytest.approx(list(losses), abs=1)
    talk = [at for at in range(len(turns) * TURN_S - 1) if at % TURN_S < TURN_S - 1]
    errors = lags(field[2], result.samples[2], 0)[[at for at in talk if all(abs(at - one) > 1 for one in losses)]]
    assert np.ptp(errors) < 0.25
