"""The linear model that the filters and the smoother share.

Its states are the delay, the drift and its trend, the present talker's sway and its speed, the anchor, and a timing
bias for each landmark. A block's timing against a landmark measures `delay + sway - bias`. Units are ticks and seconds.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

DELAY, DRIFT, TREND, SWAY, SWAY_SPEED, ANCHOR, FIRST_BIAS = range(7)
# A crystal's rate follows its temperature: it settles after power-on, and later creeps with the room.
TREND_TIME_S = 80.0
FIRST_TREND, LATER_TREND = 0.5, 0.08  # each second, as multiples of a second's random walk
SWAY_TIME_S = 2.0
SWAY_JITTER = 0.3  # the share of the sway that differs from one block to the next
BELIEVABLE = 3.0  # standard deviations; a larger surprise counts as a noisier timing


class Edit(NamedTuple):
    """A fingerprint changed: `bias[slot] = (1 - share) * bias[source] + share * (delay + sway) + offset + noise`."""

    slot: int
    source: int
    share: float
    offset: float
    variance: float


@dataclass(slots=True)
class Step:
    """All that happens to the model from one block to the next. The smoother replays these."""

    seconds: float
    shift: float  # a slip
    shift_variance: float
    drift_variance: float  # after a long silence, what looks like a slip may have been a change of rate
    edits: list[Edit]  # made after the last block
    new_talker: bool = False
    slot: int = 0  # the landmark against which the block was timed
    seen: float = 0.0
    variance: float = np.inf  # infinite if it was not timed


def motion(size: int, step: Step) -> tuple[Array, Array, Array]:
    """The map from the last block's state to this one's: a matrix, an offset, and each state's added variance."""
    matrix, offset, variance = np.eye(size), np.zeros(size), np.zeros(size)
    for edit in step.edits:
        row, source, kept = FIRST_BIAS + edit.slot, FIRST_BIAS + edit.source, 1 - edit.share
        matrix[row] = kept * matrix[source]
        matrix[row, DELAY] += edit.share
        matrix[row, SWAY] += edit.share
        offset[row] = kept * offset[source] + edit.offset
        variance[row] = kept**2 * variance[source] + edit.variance
    matrix[:ANCHOR, :ANCHOR] = _physics(step.seconds, step.new_talker)[0]
    offset[DELAY], variance[DELAY], variance[DRIFT] = step.shift, step.shift_variance, step.drift_variance
    return matrix, offset, variance


def predict(states: Array, covariances: Array, step: Step, restlessness: Array) -> tuple[Array, Array]:
    """One filter, or a stack of them, a step later. `restlessness` is the variance of its clock's walk and its sway."""
    matrix, offset, variance = motion(states.shape[-1], step)
    covariances = matrix @ covariances @ matrix.T + np.diag(variance)
    noise = restlessness @ _physics(step.seconds, step.new_talker)[1]
    covariances[..., :ANCHOR, :ANCHOR] += noise.reshape(*noise.shape[:-1], ANCHOR, ANCHOR)
    return states @ matrix.T + offset, covariances


@lru_cache(maxsize=8)
def _physics(seconds: float, new_talker: bool) -> tuple[Array, Array]:
    """How the clock and the talker move on, and the covariance that they gain for a unit of walk and one of sway."""
    matrix, noise = np.eye(ANCHOR), np.zeros((2, ANCHOR, ANCHOR))
    kept = np.exp(-seconds / TREND_TIME_S)
    gained = TREND_TIME_S * (1 - kept)
    matrix[DELAY, DRIFT], matrix[DELAY, TREND] = seconds, TREND_TIME_S * (seconds - gained)
    matrix[DRIFT, TREND], matrix[TREND, TREND] = gained, kept
    noise[0, :TREND, :TREND] = [[seconds**3 / 3, seconds**2 / 2], [seconds**2 / 2, seconds]]
    noise[0, TREND, TREND] = LATER_TREND**2 * (1 - kept**2)
    # The sway is a critically damped spring, whose speed is in units that give it the sway's variance.
    x = seconds / SWAY_TIME_S
    spring = matrix[SWAY:, SWAY:] = (not new_talker) * np.exp(-x) * np.array([[1 + x, x], [-x, 1 - x]])
    noise[1, SWAY:, SWAY:] = np.eye(2) - spring @ spring.T
    return matrix, noise.reshape(2, -1)


def view(size: int, slot: int) -> Array:
    """What a timing against a landmark measures."""
    row = np.zeros(size)
    row[DELAY] = row[SWAY] = 1
    row[FIRST_BIAS + slot] = -1
    return row
