"""Kalman filters that run side by side, one for each clock model with each talker model of `Tuning`.

This is the interacting multiple model filter of Blom and Bar-Shalom (1988). Every few blocks, each filter starts
from a mixture of all, by the chance that the truth changed from one model to the other. Each observation then
multiplies a filter's weight by the likelihood of its innovation. The estimate is the weighted mean.
"""

import math
from itertools import product
from operator import mul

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
        self.moved_chances: list[float] = np.array(tuning.moved_chances)[talker].tolist()
        self.squared_motions = np.square(self.motions)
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
        self._filters = filters = Filters(len(models.priors), FIRST_BIAS, tuning)
        filters.states[:, DELAY], filters.states[:, DRIFT] = delay, drift
        filters.covariances[:, DRIFT, DRIFT] = drift_std**2 + (models.motions * tuning.moving_drift_ppm * PPM) ** 2
        filters.covariances[:, TREND, TREND] = (tuning.first_trend * models.walks) ** 2
        self._changes = np.linalg.matrix_power(models.changes, tuning.mixing_blocks).T
        self._people: list[bool] = (models.motions > 0).tolist()
        self._squared_walks = np.square(models.walks)[:, None, None]
        self._blocks = 0
        self._state: list[float] | None = None  # these two are worked out when they are first asked for
        self._variances: list[float] | None = None
        self._set_weights(models.priors.tolist())

    @property
    def state(self) -> list[float]:
        if self._state is None:
            self._state = self.weights.dot(self._filters.states).tolist()
        return self._state

    @property
    def still(self) -> bool:
        return self.moving < 1 - self._tuning.still_share

    @property
    def calm(self) -> bool:
        """Whether the talkers keep their places and the clocks keep their rates."""
        return self._shares[0] > self._tuning.calm_share

    def predict(self, step: Step) -> None:
        self._blocks += 1
        if self._blocks % self._tuning.mixing_blocks == 0:
            self._mix()
        self._changing().predict(step, self._squared_walks)

    def observe(self, seen: Observation) -> None:
        tuning, motion = self._tuning, seen.motion_variance
        variances = seen.variance + self.models.squared_motions * motion if motion else seen.variance
        innovations, expected, _ = self._changing().update(FIRST_BIAS + seen.slot, seen.value, variances)
        freedom = tuning.tail_freedom  # six numbers are quicker in plain Python
        likelihoods = [
            (1 + innovation * innovation / variance / freedom) ** -((freedom + 1) / 2) / math.sqrt(variance)
            for innovation, variance in zip(innovations.tolist(), expected.tolist(), strict=True)
        ]
        greatest = max(likelihoods) + 1e-300
        likelihoods = [likelihood / greatest + 1e-30 for likelihood in likelihoods]
        self._weigh(self._tempered(likelihoods) if motion else likelihoods)

    def observe_motion(self, moved: bool) -> None:
        """A head that moves steadily shifts the timing just as a drift does, but only the head changes the echoes."""
        self._weigh([chance if moved else 1 - chance for chance in self.models.moved_chances])

    def bound(self, anchored_delay: float, variance: float) -> None:
        """Take in what something other than the sound says of the delay."""
        self._changing().update(ANCHOR, anchored_delay, variance)

    def edit(self, edit: Edit) -> None:
        self._filters.grow(FIRST_BIAS + edit.slot + 1)
        self._changing().edit(edit)

    def anchor(self, applied: float, share: float) -> None:
        """Average the error of the delay that was `applied` into the anchor."""
        self._changing().blend(ANCHOR, ANCHOR, share, -share * applied, 0.0)

    def difference(self, other: int) -> float:
        """The delay less the state `other`."""
        state = self.state
        return state[DELAY] - state[other]

    def variance(self, other: int) -> float:
        """Of that difference."""
        if self._variances is None:
            self._variances = self._difference_variances(DELAY)
        return max(self._variances[other], 0.0)

    def against_anchor(self, slot: int) -> tuple[float, float]:
        """The lag at which a block that is cut at the anchored delay matches a landmark, and its variance."""
        bias = FIRST_BIAS + slot
        return self.state[ANCHOR] - self.state[bias], max(self._difference_variances(ANCHOR)[bias], 0.0)

    def drift_variance(self) -> float:
        filters, mean = self._filters, self.state[DRIFT]
        drifts, variances = filters.states[:, DRIFT].tolist(), filters.covariances[:, DRIFT, DRIFT].tolist()
        moments = [variance + (drift - mean) ** 2 for drift, variance in zip(drifts, variances, strict=True)]
        return max(sum(map(mul, self._shares, moments)), 0.0)

    def _changing(self) -> Filters:
        self._state = self._variances = None
        return self._filters

    def _difference_variances(self, one: int) -> list[float]:
        """Of the state `one` less each state, over all filters."""
        states, covariances = self._filters.states, self._filters.covariances
        apart = states[:, one, None] - states
        apart -= self.weights.dot(apart)
        shared = covariances[:, one]
        return self.weights.dot(
            apart * apart + covariances.diagonal(0, 1, 2) - 2 * shared + shared[:, one, None]
        ).tolist()

    def _tempered(self, likelihoods: list[float]) -> list[float]:
        """A person's errors last for seconds, so a single one says less about the models than it seems to."""
        tuning, people = self._tuning, self._people
        softened = [
            value**tuning.clock_evidence if person else value for value, person in zip(likelihoods, people, strict=True)
        ]
        fits, soft_fits = self._by_talker(likelihoods), self._by_talker(softened)
        # A person often keeps still for a while, but a loudspeaker never errs as a person does.
        share = tuning.misfit_evidence if fits[True] > fits[False] else tuning.motion_evidence
        return [
            value * fits[person] ** share / soft_fits[person] for value, person in zip(softened, people, strict=True)
        ]

    def _by_talker(self, values: list[float]) -> tuple[float, float]:
        """Their weighted means over the loudspeaker's filters, and over the person's."""
        sums, totals = [0.0, 0.0], [0.0, 0.0]
        for value, share, person in zip(values, self._shares, self._people, strict=True):
            sums[person] += share * value
            totals[person] += share
        return sums[0] / totals[0], sums[1] / totals[1]

    def _weigh(self, likelihoods: list[float]) -> None:
        self._set_weights([weight + 1e-30 for weight in map(mul, self._shares, likelihoods)])

    def _set_weights(self, weights: list[float]) -> None:
        total = sum(weights)
        self._shares = [weight / total for weight in weights]
        self.weights = np.array(self._shares)
        self.moving: float = sum(map(mul, self._shares, self._people))  # the chance that the talkers move
        self._state = self._variances = None

    def _mix(self) -> None:
        filters, mean = self._filters, self.weights.dot(self._filters.states)
        flows = self._changes * self.weights
        self._set_weights(flows.sum(axis=1).tolist())
        flows /= self.weights[:, None]
        apart = filters.states - mean
        moments = filters.covariances + apart[:, :, None] * apart[:, None, :]
        apart = flows @ apart
        moments = (flows @ moments.reshape(len(flows), -1)).reshape(moments.shape)
        moments -= apart[:, :, None] * apart[:, None, :]
        filters.states, filters.covariances = mean + apart, (moments + moments.swapaxes(1, 2)) / 2
