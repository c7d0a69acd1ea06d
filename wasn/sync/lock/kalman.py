"""Kalman filters over the delay, the drift, the talker's sway and a timing bias for each landmark.

Several run side by side, each with its own idea of how restless the clock and the talker are. They are weighed by
their evidence and mixed at every step (the interacting multiple model filter of Blom and Bar-Shalom, 1988).
"""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wasn.sync.lock.blocks import TICKS_PER_S

Array = NDArray[np.float64]

DELAY, DRIFT, SWAY, SWAY_SPEED, FIRST_BIAS = range(5)  # ticks, ticks per second, and likewise
PPM = TICKS_PER_S * 1e-6  # in ticks per second

SWAY_TIME_S = 2.0
SWAY_JITTER = 0.25  # the share of the sway that differs from one block to the next
CLOCK_WALKS_PPM = (0.02, 0.14, 1.0)  # per √s: a settled crystal, a wandering one, one that warms up
SWAYS = (0.0, 0.1, 0.5)  # ticks: a loudspeaker, someone very still, someone seated
JUMPY_WALK_PPM = 12.0  # a sound server that changes its resampling
WALK_PRIOR = (0.5, 0.49, 0.01)
SWAY_PRIOR = (0.6, 0.15, 0.25)
CLOCK_CHANGE, SWAY_CHANGE, JUMPY_PRIOR = 0.002, 0.005, 1e-4  # chances for each step
TAIL = 5.0  # degrees of freedom of the surprises: a wrong match must not be believed


@dataclass(slots=True)
class Step:
    """All that one block tells the filters. The smoother replays these."""

    seconds: float  # since the last step
    shift: float = 0.0  # a slip, in ticks
    shift_variance: float = 0.0
    new_talker: bool = False
    slot: int = 0  # the landmark against which the block was timed
    seen: float = 0.0  # delay + sway - that landmark's bias
    variance: float = np.inf
    # Afterwards, for each changed landmark: (slot, from_slot, share, offset, variance), which mean
    # bias[slot] = (1 - share) * bias[from_slot] + share * (delay + sway) + offset + noise.
    edits: list[tuple[int, int, float, float, float]] = field(default_factory=list)


def motion(size: int, step: Step, edits: list[tuple[int, int, float, float, float]]) -> tuple[Array, Array, Array]:
    """The map from one step's state to the next's, after the former's `edits`: matrix, offset and added variance."""
    matrix, offset, variance = np.eye(size), np.zeros(size), np.zeros(size)
    for slot, source, share, moved, noise in edits:
        row, source = FIRST_BIAS + slot, FIRST_BIAS + source
        matrix[row] = (1 - share) * matrix[source]
        matrix[row, DELAY] += share
        matrix[row, SWAY] += share
        offset[row] = (1 - share) * offset[source] + moved
        variance[row] = (1 - share) ** 2 * variance[source] + noise
    matrix[DELAY, DRIFT] = step.seconds
    matrix[SWAY:FIRST_BIAS, SWAY:FIRST_BIAS] = _sway_motion(step)
    offset[DELAY], variance[DELAY] = step.shift, step.shift_variance
    return matrix, offset, variance


def _sway_motion(step: Step) -> Array:
    """A critically damped spring; the speed is in units that give it the sway's variance."""
    x = step.seconds / SWAY_TIME_S
    return (not step.new_talker) * np.exp(-x) * np.array([[1 + x, x], [-x, 1 - x]])


def restlessness(step: Step, walks: Array, sways: Array) -> Array:
    """The covariance that the first four states gain in a step, for each model. Both arguments are variances."""
    t, kept = step.seconds, _sway_motion(step)
    noise = np.zeros((len(walks), FIRST_BIAS, FIRST_BIAS))
    noise[:, :SWAY, :SWAY] = walks[:, None, None] * np.array([[t**3 / 3, t**2 / 2], [t**2 / 2, t]])
    noise[:, SWAY:, SWAY:] = sways[:, None, None] * (np.eye(2) - kept @ kept.T)
    return noise


def view(size: int, slot: int) -> Array:
    """What a timing against a landmark measures."""
    row = np.zeros(size)
    row[DELAY] = row[SWAY] = 1
    row[FIRST_BIAS + slot] = -1
    return row


def _models() -> tuple[Array, Array, Array, Array]:
    """Each model's clock and sway variance, its prior, and the chance of a change from each to each."""

    def sticky(prior: tuple[float, ...], change: float) -> Array:
        return (1 - change) * np.eye(len(prior)) + change * np.array(prior)

    walks = np.append(np.repeat(CLOCK_WALKS_PPM, len(SWAYS)), JUMPY_WALK_PPM)
    sways = np.append(np.tile(SWAYS, len(CLOCK_WALKS_PPM)), 0)
    prior = np.append(np.kron(WALK_PRIOR, SWAY_PRIOR), 1e-9)
    changes = np.pad(np.kron(sticky(WALK_PRIOR, CLOCK_CHANGE), sticky(SWAY_PRIOR, SWAY_CHANGE)), (0, 1))
    changes[sways == 0, -1] = JUMPY_PRIOR
    changes[-1, sways == 0] = 1 / (len(CLOCK_WALKS_PPM) + 1)
    return (walks * PPM) ** 2, sways**2, prior, changes / changes.sum(axis=1, keepdims=True)


class FilterBank:
    def __init__(self, delay: float, drift: float, drift_std: float) -> None:
        self.walks, self.sways, self.weights, self._changes = _models()
        self._states = np.zeros((len(self.walks), FIRST_BIAS))
        self._states[:, DELAY], self._states[:, DRIFT] = delay, drift
        self._covariances = np.zeros((len(self.walks), FIRST_BIAS, FIRST_BIAS))
        # A first drift that was read off a swaying talker is as wrong as the talker was fast.
        self._covariances[:, DRIFT, DRIFT] = drift_std**2 + 4 * self.sways / SWAY_TIME_S**2
        self._covariances[:, SWAY, SWAY] = self._covariances[:, SWAY_SPEED, SWAY_SPEED] = self.sways
        self.state = self._states[0].copy()

    def make_room(self, slots: int) -> None:
        if (more := FIRST_BIAS + slots - len(self.state)) > 0:
            self.state = np.pad(self.state, (0, more))
            self._states = np.pad(self._states, ((0, 0), (0, more)))
            self._covariances = np.pad(self._covariances, ((0, 0), (0, more), (0, more)))

    def advance(self, step: Step, edits: list[tuple[int, int, float, float, float]]) -> None:
        self._mix()
        matrix, offset, variance = motion(len(self.state), step, edits)
        self._states = self._states @ matrix.T + offset
        self._covariances = matrix @ self._covariances @ matrix.T + np.diag(variance)
        self._covariances[:, :FIRST_BIAS, :FIRST_BIAS] += restlessness(step, self.walks, self.sways)
        self.state = self.weights @ self._states

    def _mix(self) -> None:
        flows = self._changes.T * self.weights
        self.weights = flows.sum(axis=1)
        flows /= self.weights[:, None]
        apart = self._states - self.state
        moments = self._covariances + apart[:, :, None] * apart[:, None, :]
        apart = flows @ apart
        moments = (flows @ moments.reshape(len(flows), -1)).reshape(moments.shape)
        covariances = moments - apart[:, :, None] * apart[:, None, :]
        self._states, self._covariances = self.state + apart, (covariances + covariances.swapaxes(1, 2)) / 2

    def variance(self, row: Array) -> float:
        """The blended variance of a combination of states."""
        each = self._covariances @ row @ row + ((self._states - self.state) @ row) ** 2
        return max(float(self.weights @ each), 0.0)

    def clock_std(self) -> tuple[float, float]:
        """Of the delay and of the drift."""
        each = self._covariances[:, (DELAY, DRIFT), (DELAY, DRIFT)] + (self._states - self.state)[:, :SWAY] ** 2
        delay, drift = np.sqrt(np.maximum(self.weights @ each, 0)).tolist()
        return delay, drift

    @property
    def still(self) -> bool:
        """Whether the talkers have lately kept their places."""
        return float(self.weights @ (self.sways == 0)) > 0.9

    def update(self, step: Step) -> None:
        row = view(len(self.state), step.slot)
        leverage = self._covariances @ row
        spread = leverage @ row + step.variance + SWAY_JITTER**2 * self.sways
        surprise = step.seen - self._states @ row
        oddness = 1 + surprise**2 / spread / TAIL
        evidence = -0.5 * np.log(spread) - (TAIL + 1) / 2 * np.log(oddness)
        self.weights = self.weights * np.exp(evidence - evidence.max()) + 1e-30
        self.weights /= self.weights.sum()
        spread = np.maximum(spread, surprise**2 / 9)
        self._states = self._states + leverage * (surprise / spread)[:, None]
        self._covariances -= leverage[:, :, None] * (leverage / spread[:, None])[:, None, :]
        self.state = self.weights @ self._states
