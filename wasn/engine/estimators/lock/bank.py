"""Kalman filters that run side by side, one for each clock model with each talker model of `Tuning`.

This is the interacting multiple model filter of Blom and Bar-Shalom (1988). Before each block, every filter starts
from a mixture of all, by the chance that the truth changed from one model to the other. Each observation then
multiplies a filter's weight by the likelihood of its innovation. The estimate is the weighted mean.
"""

from itertools import product

import numpy as np

from wasn.engine.estimators.lock.model import (
    ANCHOR,
    DELAY,
    DRIFT,
    FIRST_BIAS,
    TREND,
    Array,
    Edit,
    Filters,
    Observation,
    Step,
)
from wasn.engine.estimators.lock.spectra import TICKS_PER_S
from wasn.engine.estimators.lock.tuning import Tuning

PPM = 1e-6 * TICKS_PER_S  # in ticks a second


class Models:
    """The bank's table. Each array has an entry for each filter, and `changes` is `[from, to]`."""

    def __init__(self, tuning: Tuning) -> None:
        clock, talker = np.array(list(product(range(len(tuning.clock_walks_ppm)), range(len(tuning.motions))))).T
        self.walks = np.array(tuning.clock_walks_ppm)[clock] * PPM
        self.motions = np.array(tuning.motions)[talker]
        self.moved_chances = np.array(tuning.moved_chances)[talker]
        self.people = (self.motions > 0).astype(float)
        self.squared_motions = np.square(self.motions)
        self.same_talker = (talker[:, None] == talker).astype(float)
        self.priors = np.array(tuning.clock_priors)[clock] * np.array(tuning.motion_priors)[talker]
        clocks = _changes(tuning.clock_priors, tuning.clock_change)
        talkers = _changes(tuning.motion_priors, tuning.motion_change)
        self.changes = clocks[np.ix_(clock, clock)] * talkers[np.ix_(talker, talker)]


def _changes(priors: tuple[float, ...], chance: float) -> Array:
    """A model stays, or else is drawn anew from the prior."""
    return (1 - chance) * np.eye(len(priors)) + chance * np.array(priors) / sum(priors)


class FilterBank:
    """The drift and its deviation are in ticks a second."""

    def __init__(self, delay: float, drift: float, drift_std: float, tuning: Tuning) -> None:
        self._tuning = tuning
        self.models = models = Models(tuning)
        self.weights = models.priors / models.priors.sum()
        self._filters = filters = Filters(len(self.weights), FIRST_BIAS, tuning)
        filters.states[:, DELAY], filters.states[:, DRIFT] = delay, drift
        filters.covariances[:, DRIFT, DRIFT] = drift_std**2 + (models.motions * tuning.moving_drift_ppm * PPM) ** 2
        filters.covariances[:, TREND, TREND] = (tuning.first_trend * models.walks) ** 2
        self._trust = np.where(models.people, tuning.clock_evidence, 1.0)
        self._person, self._loudspeaker = int(models.motions.argmax()), int(models.motions.argmin())

    @property
    def state(self) -> Array:
        return self.weights.dot(self._filters.states)

    @property
    def moving(self) -> float:
        """The chance that the talkers move."""
        return float(self.weights.dot(self.models.people))

    @property
    def still(self) -> bool:
        return self.moving < 1 - self._tuning.still_share

    @property
    def calm(self) -> bool:
        """Whether the talkers keep their places and the clocks keep their rates."""
        return float(self.weights[0]) > self._tuning.calm_share

    def predict(self, step: Step) -> None:
        self._mix()
        self._filters.predict(step, self.models.walks)

    def observe(self, seen: Observation) -> None:
        variances = seen.variance + self.models.squared_motions * seen.motion_variance
        innovations, expected, _ = self._filters.update(FIRST_BIAS + seen.slot, seen.value, variances)
        freedom = self._tuning.tail_freedom
        likelihoods = (1 + innovations**2 / expected / freedom) ** -((freedom + 1) / 2) / np.sqrt(expected)
        likelihoods = likelihoods / (max(likelihoods.tolist()) + 1e-300) + 1e-30
        if seen.motion_variance:
            # A person's errors last for seconds, so a single one says less about the models than it seems to.
            kin = self.models.same_talker * self.weights / self.models.same_talker.dot(self.weights)[:, None]
            of_talker = kin.dot(likelihoods)
            likelihoods **= self._trust
            # A person often keeps still for a while, but a loudspeaker never errs as a person does.
            misfit = of_talker[self._person] > of_talker[self._loudspeaker]
            share = self._tuning.misfit_evidence if misfit else self._tuning.motion_evidence
            likelihoods *= of_talker**share / kin.dot(likelihoods)
        self._weigh(likelihoods)

    def observe_motion(self, moved: bool) -> None:
        """A head that moves steadily shifts the timing just as a drift does, but only the head changes the echoes."""
        self._weigh(self.models.moved_chances if moved else 1 - self.models.moved_chances)

    def bound(self, anchored_delay: float, variance: float) -> None:
        """Take in what something other than the sound says of the delay."""
        self._filters.update(ANCHOR, anchored_delay, variance)

    def edit(self, edit: Edit) -> None:
        self._filters.grow(FIRST_BIAS + edit.slot + 1)
        self._filters.edit(edit)

    def anchor(self, applied: float, share: float) -> None:
        """Average the error of the delay that was `applied` into the anchor."""
        self._filters.blend(ANCHOR, ANCHOR, share, -share * applied, 0.0)

    def expect(self, other: int, one: int = DELAY) -> tuple[float, float]:
        """The mean and the variance of the delay, or of the state `one`, less the state `other`."""
        states, covariances = self._filters.states, self._filters.covariances
        shared = covariances[:, one, other]
        variances = covariances[:, one, one] - shared - shared + covariances[:, other, other]
        return self._moments(states[:, one] - states[:, other], variances)

    def against_anchor(self, slot: int) -> tuple[float, float]:
        """The lag at which a block that is cut at the anchored delay matches a landmark, and its variance."""
        return self.expect(FIRST_BIAS + slot, ANCHOR)

    def drift(self) -> tuple[float, float]:
        """Its mean and its variance."""
        return self._moments(self._filters.states[:, DRIFT], self._filters.covariances[:, DRIFT, DRIFT])

    def _moments(self, means: Array, variances: Array) -> tuple[float, float]:
        mean = float(self.weights.dot(means))
        apart = means - mean
        return mean, max(float(self.weights.dot(variances + apart * apart)), 0.0)

    def _weigh(self, likelihoods: Array) -> None:
        weights = self.weights * likelihoods + 1e-30
        self.weights = weights / sum(weights.tolist())

    def _mix(self) -> None:
        filters, mean = self._filters, self.state
        flows = self.models.changes.T * self.weights
        self.weights = flows.sum(axis=1)
        flows /= self.weights[:, None]
        apart = filters.states - mean
        moments = filters.covariances + apart[:, :, None] * apart[:, None, :]
        apart = flows @ apart
        moments = (flows @ moments.reshape(len(flows), -1)).reshape(moments.shape)
        moments -= apart[:, :, None] * apart[:, None, :]
        filters.states, filters.covariances = mean + apart, (moments + moments.swapaxes(1, 2)) / 2
