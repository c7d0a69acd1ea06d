"""What a synchronization hands out, whether it ran online or not."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from wasn.dsp.ml import Fit
from wasn.files.track import TrackRow

TRACK_STEP_S = 0.25

Write = Callable[[NDArray[np.float32]], None]  # takes the next aligned samples, as [channel, sample]
Report = Callable[[TrackRow], None]


@dataclass(slots=True)
class Outcome:
    failures: list[str] = field(default_factory=list)  # a line for each recording that could not be aligned
    remarks: list[str] = field(default_factory=list)
    unaligned: list[str] = field(default_factory=list)  # their names
    likelihoods: dict[str, Fit] = field(default_factory=dict)


def unlocked_remark(label: str, best_std_ppm: float) -> str:
    return f"{label}: was aligned, but is too noisy or too short to lock: its rate is known to ±{best_std_ppm:.1f} ppm"
