"""Converts a stretch of a file that has another rate, or other channels, to those of the rest."""

import numpy as np
import soxr

from wasn.files.decoder import Samples


class Conformer:
    """One channel is copied to all. Otherwise, surplus channels are dropped and lacking ones are zeros."""

    def __init__(self, from_rate: int, rate: int, channels: int) -> None:
        self._channels = channels
        self._converter = soxr.ResampleStream(from_rate, rate, channels, "float32") if from_rate != rate else None

    def convert(self, samples: Samples) -> Samples:
        if len(samples) == 1:
            samples = np.broadcast_to(samples, (self._channels, samples.shape[1]))
        elif len(samples) != self._channels:
            samples = np.pad(samples[: self._channels], ((0, max(0, self._channels - len(samples))), (0, 0)))
        if self._converter is None:
            return samples
        return self._converter.resample_chunk(np.nan_to_num(samples.T.copy(), posinf=0, neginf=0)).T

    def rest(self) -> Samples:
        """What the converter still holds at the end."""
        nothing = np.zeros((0, self._channels), np.float32)
        return (self._converter.resample_chunk(nothing, last=True) if self._converter else nothing).T


def change_remark(at_s: float, rate: int, channels: int, kept_channels: int) -> str:
    fate = f"only the first {kept_channels} channel(s) were kept" if channels > kept_channels else "that was converted"
    return f"changes to {channels} channel(s) at {rate} Hz near {at_s:.1f} s; {fate}"
