"""The inverse STFT of the beam, a frame at a time, which can still revise what it has not yet given out."""

from itertools import pairwise

import numpy as np

from wasn.beamformer.rows import Reals, Spectra
from wasn.dsp.stft import check_framing, hann


class OverlapAdd:
    """Hann frames that come `hop` apart. Each completes the `hop` samples at its own start.

    Those samples come mostly from the frames before it. Filtering these again with new weights makes the weights
    heard at once, not half a frame later, which makes up for learning them only once in a frame's length.
    """

    def __init__(self, size: int, hop: int) -> None:
        check_framing(size, hop)
        self._size, self._hop = size, hop
        self.overlap = -(-size // hop)  # how many frames cover one sample
        window = hann(size)
        power = np.pad(window**2, (0, self.overlap * hop - size)).reshape(-1, hop).sum(axis=0)
        self._window = window / np.resize(power, size)
        self._fade_in = hann(2 * hop, -0.5)[:hop]
        self._tail: Reals = np.zeros(size - hop, np.float32)

    def push(self, spectra: Spectra) -> Reals:
        """Takes the next frame, `[bin]`, or the last `overlap` frames up to it, `[frame, bin]`. Returns `[hop]`."""
        hop, frames = self._hop, np.fft.irfft(spectra, self._size).astype(np.float32, copy=False)
        frames *= self._window
        if frames.ndim == 2:
            for earlier, later in pairwise(frames[:-1]):
                later[:-hop] += earlier[hop:]
            tail, frames = frames[-2, hop:], frames[-1]
            tail[:hop] = self._tail[:hop] + self._fade_in * (tail[:hop] - self._tail[:hop])
            self._tail = tail
        frames[:-hop] += self._tail
        self._tail = frames[hop:]
        return frames[:hop]

    def skip(self, frames: int) -> Reals:
        """What is left of the past frames during so many that never came."""
        length = min(frames, self.overlap - 1) * self._hop
        rest = np.pad(self._tail, (0, length))
        self._tail = rest[length:]
        return rest[:length]
