"""One recording's clock against another's, from end to end. Times and delays are in samples at 16 kHz."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike, NDArray

from wasn.dsp.coherence import Line
from wasn.engine.pair import DRIFT_WANDER, Slip
from wasn.offline.placing.analysis import RATE

LOCK_REACH = RATE  # how far beyond its first and last point a course still counts as locked
COLUMNS = ("at", "steady", "drift", "delay_std", "drift_std", "locked")

Samples = NDArray[np.float64]


@dataclass(frozen=True, slots=True)
class Course:
    """Straight between its points, and beyond them. NaN stands for an uncertainty that is unknown."""

    at: Samples
    steady: Samples  # the delay as it would be without the slips
    drift: Samples
    delay_std: Samples
    drift_std: Samples
    locked: NDArray[np.bool_]
    slips: tuple[Slip, ...] = ()

    @classmethod
    def straight(
        cls, line: Line, first: float, last: float, delay_std: float, drift_std: float, locked: bool
    ) -> "Course":
        at, both = np.array([first, last], float), np.ones(2)
        steady = line.delay + line.drift * (at - line.at)
        return cls(at, steady, line.drift * both, delay_std * both, drift_std * both, np.full(2, locked))

    @classmethod
    def concatenated(cls, parts: Sequence["Course"], slips: Sequence[Slip] = ()) -> "Course":
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
        return cls(**columns, slips=tuple(slips))

    def steady_at(self, samples: ArrayLike) -> Samples:
        samples = np.asarray(samples, float)
        inside = np.clip(samples, self.at[0], self.at[-1])
        return self._between(inside, self.steady) + self._between(inside, self.drift) * (samples - inside)

    def delay_at(self, samples: ArrayLike) -> Samples:
        return self.steady_at(samples) + slipped(self.slips, samples)

    def slip_places(self) -> Samples:
        """Where the slips lie among the node's samples."""
        at, sizes = np.array([(slip.at, slip.samples) for slip in self.slips]).reshape(-1, 2).T
        return np.maximum.accumulate(at + self.steady_at(at) + np.cumsum(sizes) - sizes) if len(at) else at

    def origin(self, node_samples: ArrayLike) -> Samples:
        """The reference's samples at which the node took these. What the reference lost counts as its slip's place."""
        node_samples = np.asarray(node_samples, float)
        passed = np.searchsorted(self.slip_places(), node_samples, "right")
        samples = wanted = node_samples - np.cumsum([0.0, *(slip.samples for slip in self.slips)])[passed]
        for _ in range(5):  # each round shrinks the error by the drift
            samples = wanted - self.steady_at(samples)
        return np.maximum(samples, np.array([-np.inf, *(slip.at for slip in self.slips)])[passed])

    def resampled(self, samples: Samples) -> "Course":
        """The same course at other points, less sure the farther they lie beyond its own."""
        beyond = np.abs(samples - np.clip(samples, self.at[0], self.at[-1]))
        drift_std = np.hypot(self._between(samples, self.drift_std), DRIFT_WANDER * np.sqrt(beyond / RATE))
        delay_std = np.hypot(self._between(samples, self.delay_std), drift_std * beyond)
        locked = (self._between(samples, self.locked) >= 0.5) & (beyond <= LOCK_REACH)
        drift = self._between(samples, self.drift)
        return Course(samples, self.steady_at(samples), drift, delay_std, drift_std, locked, self.slips)

    def only(self, points: NDArray[np.bool_] | slice) -> "Course":
        return replace(self, **{name: getattr(self, name)[points] for name in COLUMNS})

    def moved(self, reference_start: float, node_start: float) -> "Course":
        """From two excerpts' samples to those of the recordings in which they start there."""
        slips = tuple(slip.mapped(lambda at: at + reference_start) for slip in self.slips)
        return replace(
            self, at=self.at + reference_start, steady=self.steady + node_start - reference_start, slips=slips
        )

    def inverted(self) -> "Course":
        """The reference's clock against the node's, for a course without slips."""
        return replace(self, at=self.at + self.steady, steady=-self.steady, drift=-self.drift / (1 + self.drift))

    def then(self, other: "Course") -> "Course":
        """From A to B and from B to C, the course from A to C at this one's points. Neither may have slips."""
        step = other.resampled(self.at + self.steady)
        stds = np.hypot(self.delay_std, step.delay_std), np.hypot(self.drift_std, step.drift_std)
        drift = (1 + self.drift) * (1 + step.drift) - 1
        return Course(self.at, self.steady + step.steady, drift, *stds, self.locked & step.locked)

    def _between(self, samples: Samples, values: NDArray[np.float64 | np.bool_]) -> Samples:
        # np.interp would convert all the points on each call, and hours of them are asked for a few seconds at a time.
        low, high = np.searchsorted(self.at, (samples.min(), samples.max()))
        near = slice(max(low - 1, 0), high + 1)
        return np.interp(samples, self.at[near], values[near])


def slipped(slips: Sequence[Slip], samples: ArrayLike) -> Samples:
    """The sum of the slips up to each of the samples."""
    totals = np.cumsum([0.0, *(slip.samples for slip in slips)])
    return totals[np.searchsorted([slip.at for slip in slips], np.asarray(samples), "right")]
