"""What the engine and the estimators agree on. An estimator aligns one node's channel with another's,
which is that pair's reference.

Sign convention: the sound at the reference's sample `n` is at the node's sample `n + delay`, and `delay` grows by
`drift` with each sample. So `drift > 0` means that the node samples faster, and `sro_ppm = drift * 1e6`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Protocol

import numpy as np
from numpy.typing import NDArray

State = Literal["searching", "locked", "holding", "missing"]

Holder = Literal["background", "talker"]

MAX_DRIFT = 1100e-6  # the promised ±1,000 ppm, and room to see that a peak at the edge is a peak
USEFUL_DRIFT_STD = 100e-6  # a rate that is less sure than this says no more than a crystal's data sheet
DRIFT_WANDER = 0.14e-6  # per square root of a second, as in Gburrek et al., ICASSP 2022
SAME_ROOM_S = 0.075  # two talkers' offsets may differ by this, and either is as good a constant offset as the other
SEARCH_REACH_S = 5.5  # how far the sound may lie from where the hint puts it: 5 s, and the drift meanwhile


class Signal(Protocol):
    """One channel of one device, addressed by the device's own sample counter."""

    @property
    def channel(self) -> int:
        """Which of the device's channels it is. That may change."""

    @property
    def start(self) -> int:
        """The oldest sample that can still be read."""

    @property
    def end(self) -> int:
        """One past the newest sample."""

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        """Finite samples, with zeros wherever there are none. The result may be a view: do not keep or change it."""


class Playback:
    """A recording as a `Signal` that is still arriving."""

    channel = 0

    def __init__(self, read: Callable[[int, int], NDArray[np.float32]], start: int, last: int) -> None:
        self.read, self._last = read, last
        self.start = self.end = start

    def reveal(self, end: float) -> None:
        self.end = min(max(int(end), self.end), self._last)


@dataclass(frozen=True, slots=True)
class Alignment:
    """A node's clock against the reference's: a straight line through the reference's sample `at`."""

    at: float
    delay: float
    drift: float
    delay_std: float  # infinite where nothing was measured
    drift_std: float

    def delay_at(self, sample: float) -> float:
        return self.delay + self.drift * (sample - self.at)


@dataclass(frozen=True, slots=True)
class Slip:
    """The delay jumped near the reference's sample `at`, and hardly outside `earliest` and `latest`.

    `samples < 0`: the node lost some, or the reference repeated them.
    """

    at: float
    samples: float
    std: float = 0.0
    earliest: float = -math.inf
    latest: float = math.inf
    announced: bool = False  # it is only the remainder of a `jump`

    def mapped(self, place: Callable[[float], float]) -> "Slip":
        return replace(self, at=place(self.at), earliest=place(self.earliest), latest=place(self.latest))

    def scaled(self, factor: float) -> "Slip":
        return replace(self.mapped(lambda at: factor * at), samples=factor * self.samples, std=factor * self.std)


@dataclass(frozen=True, slots=True)
class Pattern:
    """A landmark in the form that outlasts a run. Sound that is aligned trails its filter by `lag` samples."""

    matched_filter: NDArray[np.complex64]
    lag: float
    variance: float
    hops: int
    steady: bool  # it is the background's

    def reversed(self) -> "Pattern":
        """For the same pair with its nodes exchanged."""
        return Pattern(self.matched_filter.conj(), -self.lag, self.variance, -self.hops, self.steady)


class Estimator(Protocol):
    """Listens to a reference and a node. It does no work but in `step`, which is a few milliseconds at the most."""

    @property
    def alignment(self) -> Alignment | None:
        """The best estimate, with `at` near the newest sound that was heard. None until the sound gave one."""

    @property
    def state(self) -> State:
        """`searching`, `locked` or `holding`."""

    @property
    def held_by(self) -> Holder | None:
        """The kind of sound that the two share at present."""

    @property
    def confirmed_at(self) -> float:
        """The reference's sample at which the sound last showed that no slip has gone unnoticed."""

    def due(self) -> bool:
        """Whether enough new samples have come for `step` to have work. Cheap."""

    def step(self) -> Slip | None:
        """Do one piece of work."""

    def hint(self, guess: Alignment) -> None:
        """Say what timestamps or a calibration suggest; call it before the first step, and whenever that changes.

        The search centres on the guess, and sound overrules it.
        """

    def jump(self, samples: float, std: float, after: float) -> None:
        """The delay changed by about this much at the reference's sample `after`, for a reason that is known.

        The estimator finds the exact amount from the sound, and returns to the same constant offset if it can.
        """

    def patterns(self) -> list[Pattern]:
        """What is worth remembering of the room, best first."""
