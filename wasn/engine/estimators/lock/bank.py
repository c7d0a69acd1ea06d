"""Kalman filters that run side by side, each with its own idea of how restless the clock and the talker are.

They are weighed by their evidence and mixed at every step: the interacting multiple model filter of Blom and
Bar-Shalom (1988).
"""

import numpy as np

from wasn.engine.estimators.lock import model
from wasn.engine.estimators.lock.model import ANCHOR, DELAY, DRIFT, FIRST_BIAS, SWAY, SWAY_SPEED, TREND, Array, Step
from wasn.engine.estimators.lock.spectra import TICKS_PER_S

CLOCK_WALKS_PPM = (0.01, 0.14, 1.0)  # in a second: a settled crystal, a wandering one, one that warms up
WALK_PRIOR = (0.42, 0.577, 0.003)
SWAYS = (0.0, 0.15, 0.5, 1.2)  # ticks: from a loudspeaker to someone who sits restlessly
SWAY_PRIOR = (0.6, 0.15, 0.18, 0.07)
MOVED_CHANCE = (0.12, 0.3, 0.55, 0.6)  # how often, with each sway, a block looks as if its source had moved
JUMPY_WALK_PPM = 12.0  # a sound server that changes its resampling; told from sway only while the talker is still
CLOCK_CHANGE, SWAY_CHANGE, JUMPY_CHANGE = 0.0005, 0.003, 1e-5  # chances at each step
STILL, CALM = 0.9, 0.8  # shares of the weight
TAIL = 5.0  # degrees of freedom of the surprises: one wrong match must not decide between the models


def _sticky(prior: tuple[float, ...], change: float) -> Array:
    return (1 - change) * np.eye(len(prior)) + change * np.array(prior)


class FilterBank:
    def __init__(self, delay: float, drift: float, drift_std: float) -> None:
        walks = np.append(np.repeat(CLOCK_WALKS_PPM, len(SWAYS)), JUMPY_WALK_PPM) * 1e-6 * TICKS_PER_S
        self._sways = np.append(np.tile(SWAYS, len(CLOCK_WALKS_PPM)), 0) ** 2
        self._moved_chance = np.append(np.tile(MOVED_CHANCE, len(CLOCK_WALKS_PPM)), MOVED_CHANCE[0])
        self.restlessness = np.stack([walks**2, self._sways], axis=1)
        self.weights = np.append(np.kron(WALK_PRIOR, SWAY_PRIOR), 1e-9)
        changes = np.pad(np.kron(_sticky(WALK_PRIOR, CLOCK_CHANGE), _sticky(SWAY_PRIOR, SWAY_CHANGE)), (0, 1))
        changes[self._sways == 0, -1] = JUMPY_CHANGE
        changes[-1, self._sways == 0] = 1
        self.changes = changes / changes.sum(axis=1, keepdims=True)  # [from, to]

        self.state = np.zeros(FIRST_BIAS)  # the blend of all filters
        self.state[DELAY], self.state[DRIFT] = delay, drift
        self._states = np.tile(self.state, (len(walks), 1))
        self._covariances = np.zeros((len(walks), FIRST_BIAS, FIRST_BIAS))
        # A first drift that was read off a swaying talker is as wrong as the talker was fast.
        self._covariances[:, DRIFT, DRIFT] = drift_std**2 + 2 * self._sways / model.SWAY_TIME_S**2
        self._covariances[:, TREND, TREND] = model.FIRST_TREND**2 * walks**2
        self._covariances[:, SWAY, SWAY] = self._covariances[:, SWAY_SPEED, SWAY_SPEED] = self._sways

    @property
    def swaying(self) -> float:
        """The chance that the talkers move."""
        return float(self.weights @ (self._sways > 0))

    @property
    def still(self) -> bool:
        return self.swaying < 1 - STILL

    @property
    def calm(self) -> bool:
        """Whether the talkers keep their places and the clocks keep their rates."""
        return float(self.weights[0]) > CALM

    def weigh_motion(self, moved: bool) -> None:
        """A head that moves steadily shifts the timing just as a drift does, but only the head changes the echoes."""
        self.weights = self.weights * (self._moved_chance if moved else 1 - self._moved_chance)
        self.weights /= self.weights.sum()
        self.state = self.weights @ self._states

    def make_room(self, slots: int) -> None:
        if (more := FIRST_BIAS + slots - len(self.state)) > 0:
            self.state = np.pad(self.state, (0, more))
            self._states = np.pad(self._states, ((0, 0), (0, more)))
            self._covariances = np.pad(self._covariances, ((0, 0), (0, more), (0, more)))

    def advance(self, step: Step) -> None:
        self._mix()
        self._states, self._covariances = model.predict(self._states, self._covariances, step, self.restlessness)
        self.state = self.weights @ self._states

    def _mix(self) -> None:
        flows = self.changes.T * self.weights
        self.weights = flows.sum(axis=1)
        flows /= self.weights[:, None]
        apart = self._states - self.state
        moments = self._covariances + apart[:, :, None] * apart[:, None, :]
        apart = flows @ apart
        moments = (flows @ moments.reshape(len(flows), -1)).reshape(moments.shape)
        covariances = moments - apart[:, :, None] * apart[:, None, :]
        self._states, self._covariances = self.state + apart, (covariances + covariances.swapaxes(1, 2)) / 2

    def update(self, step: Step) -> None:
        row = model.view(len(self.state), step.slot)
        leverage = self._covariances @ row
        spread = np.maximum(leverage @ row, 0) + step.variance + model.SWAY_JITTER**2 * self._sways
        surprise = step.seen - self._states @ row
        evidence = -0.5 * np.log(spread) - (TAIL + 1) / 2 * np.log1p(surprise**2 / spread / TAIL)
        self.weights = self.weights * np.exp(evidence - evidence.max()) + 1e-30
        self.weights /= self.weights.sum()
        self._correct(leverage, surprise, np.maximum(spread, (surprise / model.BELIEVABLE) ** 2))

    def bound(self, anchored_delay: float, variance: float) -> None:
        """Take in what something other than the sound says of the delay."""
        leverage = self._covariances[:, DELAY] - self._covariances[:, ANCHOR]
        surprise = anchored_delay - (self._states[:, DELAY] - self._states[:, ANCHOR])
        self._correct(leverage, surprise, leverage[:, DELAY] - leverage[:, ANCHOR] + variance)

    def _correct(self, leverage: Array, surprise: Array, spread: Array) -> None:
        self._states = self._states + leverage * (surprise / spread)[:, None]
        self._covariances -= leverage[:, :, None] * (leverage / spread[:, None])[:, None, :]
        self.state = self.weights @ self._states

    def anchor(self, applied: float, share: float) -> None:
        """Average the error of the delay that was `applied` into the anchor.

        Subscribers need the timing to stay as it has been, not to return to that of the first, least certain block.
        """
        self._states[:, ANCHOR] += share * (self._states[:, DELAY] - applied - self._states[:, ANCHOR])
        for covariances in (self._covariances, self._covariances.swapaxes(1, 2)):
            covariances[:, ANCHOR] += share * (covariances[:, DELAY] - covariances[:, ANCHOR])
        self.state = self.weights @ self._states

    def variance(self, row: Array) -> float:
        """The blended variance of a combination of states."""
        each = self._covariances @ row @ row + ((self._states - self.state) @ row) ** 2
        return max(float(self.weights @ each), 0.0)

    def clock_std(self) -> tuple[float, float]:
        """Of the delay against its anchor, and of the drift."""
        blend = self.weights @ self._covariances[:, :FIRST_BIAS, :FIRST_BIAS].swapaxes(0, 1)
        apart = self._states[:, :FIRST_BIAS] - self.state[:FIRST_BIAS]
        blend += apart.T * self.weights @ apart
        delay = blend[DELAY, DELAY] - 2 * blend[DELAY, ANCHOR] + blend[ANCHOR, ANCHOR]
        return max(float(delay), 0.0) ** 0.5, max(float(blend[DRIFT, DRIFT]), 0.0) ** 0.5
