"""What the demo's three devices hear. The sound repeats without a seam, so one short file each serves any length."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from wasn.demo import REFERENCE
from wasn.sim.room import sound_field

RATE = 16_000
PERIOD = 40 * RATE  # far longer than the fusion searches, so that a repeat cannot pass for the original
FADE = RATE // 50
SEED = 1
REFERENCE_PPM = 20.0  # against this machine's clock: the reference's clock is off too
# Each rate gives a whole number of samples in a period, which is what hides the seam.
EXTRA_SAMPLES = {REFERENCE: 0, "pi-door": 40, "pi-window": -56}


@dataclass(frozen=True, slots=True, eq=False)
class SimulatedDevice:
    name: str
    wired: NDArray[np.float32]  # one period, as its microphone would sound on the reference's clock
    recorded: NDArray[np.float32]  # the same period on its own clock

    @property
    def sro_ppm(self) -> float:
        return (len(self.recorded) - len(self.wired)) / len(self.wired) * 1e6

    @property
    def clock_ppm(self) -> float:
        """Against this machine's clock."""
        return REFERENCE_PPM + self.sro_ppm * (1 + REFERENCE_PPM * 1e-6)


def devices() -> list[SimulatedDevice]:
    """The reference comes first."""
    field = sound_field(PERIOD / RATE, len(EXTRA_SAMPLES), SEED, talkers=2, turn_s=10)
    field *= signal.windows.tukey(PERIOD, 2 * FADE / PERIOD).astype(np.float32)
    return [
        SimulatedDevice(name, wired, signal.resample(wired, PERIOD + extra).astype(np.float32) if extra else wired)
        for (name, extra), wired in zip(EXTRA_SAMPLES.items(), field, strict=True)
    ]
