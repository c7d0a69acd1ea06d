"""A tracker's steps once more, with the knowledge of what came later.

One filter replays them, with the walk and the motion that the bank's weights give in hindsight. The backward pass is
the modified Bryson-Frazier form (Bierman, 1973), which stores vectors where the Rauch-Tung-Striebel form stores
matrices. It carries an adjoint λ and its covariance Λ from the last step to the first:

    through x ← A·x:         λ ← Aᵀ·λ                    Λ ← Aᵀ·Λ·A
    through an observation:  λ ← Cᵀ·λ + Hᵀ·innovation/S  Λ ← Cᵀ·Λ·C + Hᵀ·H/S,   C = I − gain·H
    smoothed:                x + P·λ                     P − P·Λ·P

Only changes of the delay are measured. So the first delay is left free, and the mean delay is fixed instead: a
deviation then says how far the delay may lie from where it is on average.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from wasn.engine.estimators.lock.bank import Models
from wasn.engine.estimators.lock.model import (
    ANCHOR,
    CLOCK,
    DELAY,
    DRIFT,
    FIRST_BIAS,
    TREND,
    Array,
    Filters,
    Step,
    clock_model,
)
from wasn.engine.estimators.lock.spectra import TICKS_PER_S
from wasn.engine.estimators.lock.tuning import Tuning

# Priors so wide that only the timings count. Rounding errors in P·Λ·P grow with the fourth power of the first, and with
# the steps. So it narrows in a long run, where they would swamp the variances.
FREE_DELAY, LEAST_FREE_DELAY, SHORT_RUN_STEPS = 4.0, 0.5, 1500
FREE_DRIFT = 100e-6 * TICKS_PER_S
FIXED = 1e-6  # the variance of the mean delay
LEAST_VARIANCES = FIXED, 1e-12  # of the delay and the drift: below them lies only rounding


class Estimates(NamedTuple):
    """An entry for each step, in ticks and ticks a second."""

    delay: Array
    drift: Array
    delay_std: Array
    drift_std: Array


def in_hindsight(weights: Array, models: Models) -> Array:
    """The bank's weights as `[step, filter]`, given all steps (Kim, 1994)."""
    weights = weights.copy()
    for index in range(len(weights) - 2, -1, -1):
        weights[index] *= models.changes @ (weights[index + 1] / (weights[index] @ models.changes))
    return weights


def smooth(
    steps: Sequence[Step], weights: Array, online: Estimates, heard: NDArray[np.bool_], tuning: Tuning
) -> Estimates:
    """`online` is what the bank said after each step. The result has the same mean delay over the `heard` steps."""
    models = Models(tuning)
    weights = in_hindsight(weights, models)
    walks, motions = weights @ models.walks, weights @ models.squared_motions
    shares = heard / np.maximum(np.cumsum(heard), 1)
    size = FIRST_BIAS + 1 + max((edit.slot for step in steps for edit in step.edits), default=0)

    filters = Filters(1, size, tuning)
    state, covariance = filters.states[0], filters.covariances[0]
    state[DRIFT] = np.median(online.drift[heard][:60])
    state[DELAY] = online.delay[0] - state[DRIFT] * steps[0].seconds
    free_delay = max(FREE_DELAY * min(1, SHORT_RUN_STEPS / len(steps)), LEAST_FREE_DELAY)
    covariance[DELAY, DELAY], covariance[DRIFT, DRIFT] = free_delay**2, FREE_DRIFT**2
    covariance[TREND, TREND] = (tuning.first_trend * walks[0]) ** 2

    def observe(other: int, value: float, variance: float) -> tuple[int, float, float, Array]:
        innovations, expected, gains = filters.update(other, value, variance)
        return other, float(innovations[0]), 1 / float(filters.robust(innovations, expected)[0]), gains[0]

    clocks, clock_rows, updates = np.zeros((len(steps), TREND)), np.zeros((len(steps), TREND, size)), []
    for index, step in enumerate(steps):
        filters.predict(step, walks[index] ** 2)
        covariance[:] = (covariance + covariance.T) / 2
        clocks[index], clock_rows[index] = state[:TREND], covariance[:TREND]
        variances = (seen.variance + motions[index] * seen.motion_variance for seen in step.observations)
        updates.append(
            [
                observe(FIRST_BIAS + seen.slot, seen.value, variance)
                for seen, variance in zip(step.observations, variances, strict=True)
            ]
        )
        for edit in step.edits:
            filters.edit(edit)
        filters.blend(ANCHOR, ANCHOR, shares[index], -shares[index] * online.delay[index], 0.0)

    adjoint = _Adjoint(size)
    adjoint.fix(ANCHOR, -state[ANCHOR], covariance[ANCHOR, ANCHOR] + FIXED)
    spreads = np.zeros_like(clocks)
    for index, step in reversed(list(enumerate(steps))):
        adjoint.blend(ANCHOR, ANCHOR, shares[index])
        for edit in reversed(step.edits):
            adjoint.blend(FIRST_BIAS + edit.slot, FIRST_BIAS + edit.source, edit.share)
        for update in reversed(updates[index]):
            adjoint.observe(*update)
        rows = clock_rows[index]
        pulled = rows @ adjoint.both
        clocks[index] += pulled[:, -1]
        spreads[index] = rows.diagonal() - (pulled[:, :-1] * rows).sum(axis=1)
        adjoint.predict(clock_model(step.seconds, tuning.trend_time_s, tuning.later_trend)[0])
    margins = 1 + tuning.smoothed_margin * motions
    return Estimates(*clocks.T, *(margins * np.sqrt(np.maximum(spreads, LEAST_VARIANCES)).T))


class _Adjoint:
    """`both` is Λ with λ as one more column. Each A is applied to its rows, and then to Λ's columns."""

    def __init__(self, size: int) -> None:
        self.both = np.zeros((size, size + 1))
        self._sides = self.both, self.both[:, :-1].T

    def fix(self, index: int, innovation: float, variance: float) -> None:
        self.both[index, index], self.both[index, -1] = 1 / variance, innovation / variance

    def predict(self, transition: Array) -> None:
        for side in self._sides:
            side[CLOCK] = transition.T @ side[CLOCK]

    def blend(self, target: int, source: int, share: float) -> None:
        for side in self._sides:
            row = side[target].copy()
            side[target] = 0
            side[source] += (1 - share) * row
            side[DELAY] += share * row

    def observe(self, other: int, innovation: float, precision: float, gains: Array) -> None:
        for side in self._sides:
            row = gains @ side
            side[DELAY] -= row
            side[other] += row
        for index, sign in ((DELAY, precision), (other, -precision)):
            self.both[index, DELAY] += sign
            self.both[index, other] -= sign
            self.both[index, -1] += sign * innovation
