"""What stays fixed for an engine's life, and its limits."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

from wasn.dsp.stft import check_framing
from wasn.engine.estimators.factory import EstimatorMaker
from wasn.errors import UsageError

RATE_RANGE = (8_000, 192_000)
MAX_FRAME_S = 4
MAX_CALIBRATION_PPM = 10_000


@dataclass(frozen=True, slots=True)
class Settings:
    rate: int
    size: int
    hop: int
    estimators: EstimatorMaker
    calibration: Mapping[str, float]

    def __post_init__(self) -> None:
        for name in ("rate", "size", "hop"):
            if not isinstance(value := getattr(self, name), Integral):
                raise UsageError(f"the {name} must be a whole number, not {value!r:.40}")
        check_framing(self.size, self.hop)
        if not RATE_RANGE[0] <= self.rate <= RATE_RANGE[1]:
            raise UsageError(f"the rate must be from {RATE_RANGE[0]} to {RATE_RANGE[1]} Hz, not {self.rate}")
        if self.size > MAX_FRAME_S * self.rate:
            raise UsageError(
                f"a frame may last {MAX_FRAME_S} s at the most, and {self.size} samples at {self.rate} Hz last longer"
            )
        if not all(abs(ppm) < MAX_CALIBRATION_PPM for ppm in self.calibration.values()):
            raise UsageError(f"a calibration's rates must be numbers within ±{MAX_CALIBRATION_PPM:,} ppm")

    @property
    def lead_in(self) -> int:
        """How much earlier than a sample the frames must begin that add up to it."""
        return (self.size - 1) // self.hop * self.hop
