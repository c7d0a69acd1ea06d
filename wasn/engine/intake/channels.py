"""Which of a device's channels are likely to hear the room. Only a try can tell which one does."""

import numpy as np
from numpy.typing import NDArray

FRAME_S = 0.064
MIN_SHARE = 0.5  # of the best channel's sounding time and of its liveliness, for a channel to count as live
MIN_LEVEL = 1e-4  # of the loudest live channel's power; what is 40 dB below it is crosstalk


class ChannelLevels:
    """How each channel's level has varied. Timecode, hiss and a mute input keep theirs, and a microphone does not."""

    def __init__(self, channels: int, rate: int) -> None:
        self.frame_samples = round(FRAME_S * rate)
        self._sums = np.zeros(
            (4, channels)
        )  # over the frames that are not constant: 1, power, its log, and that squared

    def add(self, samples: NDArray[np.float32], kept: float = 1.0) -> None:
        """Take `[channel, sample]`, and keep so much of the past."""
        size = self.frame_samples
        frames = samples[:, : samples.shape[1] // size * size].reshape(len(samples), -1, size)
        powers = (frames - frames[..., :1]).var(axis=2).astype(float)
        logs = np.log(powers, out=np.zeros_like(powers), where=powers > 0)
        self._sums = kept * self._sums + np.sum([powers > 0, powers, logs, logs**2], axis=2)

    @property
    def liveliness(self) -> NDArray[np.float64]:
        """The standard deviation of each channel's log power."""
        count, _, logs, squares = self._sums
        return np.sqrt(np.abs(squares * count - logs**2)) / np.maximum(count, 1)

    def ranked(self) -> tuple[list[int], list[int]]:
        """The live channels in their own order, and the others that have any sound, liveliest first."""
        count, power = self._sums[:2]
        liveliness = self.liveliness * (count >= MIN_SHARE * count.max())
        live = (liveliness >= MIN_SHARE * liveliness.max()) & (count >= 1)
        live &= power >= MIN_LEVEL * power[live].max(initial=0)
        others = [
            channel for channel in np.argsort(-self.liveliness).tolist() if count[channel] >= 1 and not live[channel]
        ]
        return np.flatnonzero(live).tolist(), others
