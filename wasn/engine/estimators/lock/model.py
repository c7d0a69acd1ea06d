"""The linear model that the filters and the smoother share. Units are ticks and seconds.

State: the delay d, its drift r, the drift's trend a, the anchor h, and a bias b[j] for each landmark j.

From one block to the next, t seconds later, with k = exp(−t/T) and g = T·(1 − k) for the trend's time T:

        | 1  t  T·(t − g) |             | t³/3  t²/2  0                  |
    F = | 0  1  g         |    Q = w² · | t²/2  t     0                  |    on (d, r, a)
        | 0  0  k         |             | 0     0     later_trend²·(1−k²) |

w is the rate's random walk. The anchor and the biases stay. A slip adds its size to d, and its variance to Q[d, d].

A block's timing against landmark j observes d − b[j]. So H = (1 at d, −1 at b[j]), and

    R = variance + m² · motion_variance

where m is 0 for a talker who keeps still and 1 for a person. The background has no motion variance.

Adding a block to a fingerprint moves its bias towards the present delay: see `Edit`. A new landmark's bias is thus
the delay at its birth, errors and all, and a new talker never moves the channel.

Only changes of d can be observed. The anchor h is the mean error of the delay that was applied in the first minute.
The output follows d − h, and so stays where it has been.
"""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wasn.engine.estimators.lock.tuning import Tuning

Array = NDArray[np.float64]

DELAY, DRIFT, TREND, ANCHOR, FIRST_BIAS = range(5)
CLOCK = slice(DELAY, ANCHOR)


class Observation(NamedTuple):
    slot: int  # of the landmark's bias
    value: float
    variance: float
    motion_variance: float


class Edit(NamedTuple):
    """A fingerprint changed: `b[slot] = (1 - share) * b[source] + share * d + offset`, plus noise of `variance`."""

    slot: int
    source: int
    share: float
    offset: float
    variance: float


@dataclass(slots=True)
class Step:
    """All that happens to the model in one block, in this order. The smoother replays these."""

    seconds: float = 0.0
    shift: float = 0.0
    shift_variance: float = 0.0
    drift_variance: float = 0.0  # after a long silence, what looks like a slip may have been a change of rate
    observations: list[Observation] = field(default_factory=list)
    edits: list[Edit] = field(default_factory=list)


@lru_cache(maxsize=8)
def clock_model(seconds: float, trend_time_s: float, later_trend: float) -> tuple[Array, Array]:
    """F, and Q for a walk of 1."""
    kept = np.exp(-seconds / trend_time_s)
    gained = trend_time_s * (1 - kept)
    transition = [[1, seconds, trend_time_s * (seconds - gained)], [0, 1, gained], [0, 0, kept]]
    noise = [[seconds**3 / 3, seconds**2 / 2, 0], [seconds**2 / 2, seconds, 0], [0, 0, later_trend**2 * (1 - kept**2)]]
    return np.array(transition), np.array(noise)


class Filters:
    """A stack of Kalman filters: `states[filter, state]` and `covariances[filter, state, state]`."""

    def __init__(self, count: int, size: int, tuning: Tuning) -> None:
        self.states, self.covariances = np.zeros((count, size)), np.zeros((count, size, size))
        self._tuning = tuning

    def grow(self, size: int) -> None:
        count, old = self.states.shape
        if size > old:
            states, covariances = np.zeros((count, size)), np.zeros((count, size, size))
            states[:, :old], covariances[:, :old, :old] = self.states, self.covariances
            self.states, self.covariances = states, covariances

    def predict(self, step: Step, squared_walks: Array | float) -> None:
        """x ← F·x + shift, and P ← F·P·Fᵀ + Q. An array of w² is `[filter, 1, 1]`."""
        transition, noise = clock_model(step.seconds, self._tuning.trend_time_s, self._tuning.later_trend)
        states, covariances = self.states, self.covariances
        states[:, CLOCK] = states[:, CLOCK].dot(transition.T)
        covariances[:, CLOCK] = transition @ covariances[:, CLOCK]
        covariances[:, :, CLOCK] = covariances[:, :, CLOCK] @ transition.T
        covariances[:, CLOCK, CLOCK] += squared_walks * noise
        if step.shift or step.shift_variance or step.drift_variance:
            states[:, DELAY] += step.shift
            covariances[:, DELAY, DELAY] += step.shift_variance
            covariances[:, DRIFT, DRIFT] += step.drift_variance

    def update(self, other: int, value: float, variances: Array | float) -> tuple[Array, Array, Array]:
        """Observe the delay less the state `other`. Returns the innovations, their variances S, and the gains.

        An innovation beyond Huber's bound is taken in as if its S were large enough to explain it.
        """
        shared = self.covariances[:, DELAY] - self.covariances[:, other]  # P·Hᵀ
        innovations = value - (self.states[:, DELAY] - self.states[:, other])
        expected = np.maximum(shared[:, DELAY] - shared[:, other], 0) + variances
        gains = shared / self.robust(innovations, expected)[:, None]
        self.states += gains * innovations[:, None]
        self.covariances -= gains[:, :, None] * shared[:, None, :]
        return innovations, expected, gains

    def robust(self, innovations: Array, variances: Array) -> Array:
        return np.maximum(variances, np.square(innovations / self._tuning.huber_deviations))

    def blend(self, target: int, source: int, share: float, offset: float, variance: float) -> None:
        """x[target] ← (1 − share)·x[source] + share·d + offset + noise."""
        states, covariances = self.states, self.covariances
        mixture = np.zeros(states.shape[1])
        mixture[source], mixture[DELAY] = 1 - share, share
        states[:, target] = states.dot(mixture) + offset
        row = covariances.reshape(-1, len(mixture)).dot(mixture).reshape(states.shape)
        row[:, target] = row.dot(mixture) + variance
        covariances[:, target] = covariances[:, :, target] = row

    def edit(self, edit: Edit) -> None:
        self.blend(FIRST_BIAS + edit.slot, FIRST_BIAS + edit.source, edit.share, edit.offset, edit.variance)
