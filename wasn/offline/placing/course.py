"""A node's clock against the reference's over a whole recording. Times and delays are in samples at 16 kHz."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wasn.dsp.coherence import Line
from wasn.engine.pair import DRIFT_WANDER, Slip
from wasn.offline.placing.analysis import RATE

LOCK_REACH = RATE  # how far beyond its first and last point a course still counts as locked


@dataclass(frozen=True, slots=True)
class Course:
    """Straight between its points, and beyond them. NaN stands for an uncertainty that is unknown."""

    at: NDArray[np.float64]
    steady: NDArray[np.float64]  # the delay as it would be without the slips
    drift: NDArray[np.float64]
    delay_std: NDArray[np.float64]
    drift_std: NDArray[np.float64]
    locked: NDArray[np.bool_]
    slips: tuple[Slip, ...] = ()

    @classmethod
    def straight(cls, line: Line, first: float, last: float, drift_std: float) -> "Course":
        """A constant rate that was measured from `first` to `last`. How far the delay strays from it was not."""
        at, both = np.array([first, last], float), np.ones(2)
        steady = line.delay + line.drift * (at - line.at)
        return cls(at, steady, line.drift * both, np.nan * both, drift_std * both, both > 0)

    def steady_at(self, samples: ArrayLike) -> NDArray[np.float64]:
        samples = np.asarray(samples, float)
        inside = np.clip(samples, self.at[0], self.at[-1])
        return self._between(inside, self.steady) + self._between(inside, self.drift) * (samples - inside)

    def delay_at(self, samples: ArrayLike) -> NDArray[np.float64]:
        return self.steady_at(samples) + slipped(self.slips, samples)

    def origin(self, node_samples: ArrayLike) -> NDArray[np.float64]:
        """The reference's samples at which the node took these."""
        samples = node_samples = np.asarray(node_samples, float)
        for _ in range(5):  # each round shrinks the error by the drift
            samples = node_samples - self.delay_at(samples)
        return samples

    def resampled(self, samples: NDArray[np.float64]) -> "Course":
        """The same course at other points, less sure the farther they lie beyond its own."""
        beyond = np.abs(samples - np.clip(samples, self.at[0], self.at[-1]))
        drift_std = np.hypot(self._between(samples, self.drift_std), DRIFT_WANDER * np.sqrt(beyond / RATE))
        delay_std = np.hypot(self._between(samples, self.delay_std), drift_std * beyond)
        locked = (self._between(samples, self.locked) >= 0.5) & (beyond <= LOCK_REACH)
        drift = self._between(samples, self.drift)
        return Course(samples, self.steady_at(samples), drift, delay_std, drift_std, locked, self.slips)

    def through(self, parent: "Course") -> "Course":
        """This course was measured against another node, whose own is `parent`. Gives it against the reference."""
        base = parent.resampled(np.maximum.accumulate(parent.origin(self.at)))
        slips = [*parent.slips, *(Slip(float(parent.origin(slip.at)), slip.samples) for slip in self.slips)]
        return Course(
            base.at,
            base.steady + self.steady,
            (1 + base.drift) * (1 + self.drift) - 1,
            np.hypot(base.delay_std, self.delay_std),
            np.hypot(base.drift_std, self.drift_std),
            base.locked & self.locked,
            tuple(sorted(slips, key=lambda slip: slip.at)),
        )

    def _between(self, samples: NDArray[np.float64], values: NDArray[np.float64 | np.bool_]) -> NDArray[np.float64]:
        # np.interp would convert all the points on each call, and hours of them are asked for a few seconds at a time.
        low, high = np.searchsorted(self.at, (samples.min(), samples.max()))
        near = slice(max(low - 1, 0), high + 1)
        return np.interp(samples, self.at[near], values[near])


def slipped(slips: Sequence[Slip], samples: ArrayLike) -> NDArray[np.float64]:
    """The sum of the slips up to each of the samples."""
    totals = np.cumsum([0.0, *(slip.samples for slip in slips)])
    return totals[np.searchsorted([slip.at for slip in slips], np.asarray(samples), "right")]
