"""The buffer between the network's clock and a loudspeaker's. It has no clock of its own."""

import math
import threading

import numpy as np
from numpy.typing import NDArray

Sound = NDArray[np.float32]

FIRST_TARGET_S, MAX_TARGET_S = 0.06, 0.6  # the target grows each time that the buffer runs dry
TARGET_GROWTH = 1.5
MAX_EXCESS_S = 0.25  # more than this above the target is cut out, not played faster
FILL_MEMORY_S = 2.0
CORRECTION_S = 15.0  # clocks that are 1,000 ppm apart then leave the fill 15 ms off its target
MAX_CORRECTION = 0.003  # 5 cents of pitch
FADE_S = 0.005
HALF_TAPS = 16
PHASES = 256  # kernels between two samples; a straight line from one to the next errs by less than −90 dB


class Resampler:
    """A windowed sinc whose ratio may change with each call. soxr offers that only as an experiment."""

    def __init__(self, cutoff: float) -> None:
        self._taps = np.arange(1 - HALF_TAPS, HALF_TAPS + 1)
        offsets = self._taps - np.linspace(0, 1, PHASES + 1)[:, None]
        kernels = cutoff * np.sinc(cutoff * offsets) * np.cos(np.pi / (2 * HALF_TAPS) * offsets) ** 2
        self._kernels = np.stack([kernels[:-1], np.diff(kernels, axis=0)]).astype(np.float32)  # and their slopes
        self._past = np.zeros(2 * HALF_TAPS, np.float32)
        self._place = float(HALF_TAPS)

    def resample(self, sound: Sound, step: float) -> Sound:
        """Reads `sound` at every `step` samples."""
        sound = np.concatenate([self._past, sound])
        count = max(0, math.ceil((len(sound) - HALF_TAPS - 1 - self._place) / step))
        fine_places = PHASES * (self._place + step * np.arange(count))
        whole = fine_places.astype(np.intp)
        heard = sound.take((whole // PHASES)[:, None] + self._taps)
        values, slopes = np.vecdot(self._kernels.take(whole % PHASES, axis=1), heard)
        self._place += step * count - (len(sound) - len(self._past))
        self._past = sound[-len(self._past) :]
        return values + slopes * (fine_places - whole).astype(np.float32)


class Playout:
    """One thread pushes and another pulls. The fill steers the resampling, and every break is faded."""

    def __init__(self, rate: int, device_rate: float) -> None:
        self._rate, self._device_rate = rate, device_rate
        self._resampler = Resampler(min(1.0, device_rate / rate))
        self._fade = np.linspace(0, 1, round(FADE_S * device_rate), dtype=np.float32)
        self._lock = threading.Lock()
        self._buffer = np.zeros(0, np.float32)
        self._playing = False
        self._target_s = self._mean_fill_s = FIRST_TARGET_S
        self._pull_s = 0.0
        self.breaks = 0

    @property
    def fill_s(self) -> float:
        return len(self._buffer) / self._device_rate

    def push(self, sound: Sound) -> None:
        if self._playing:
            self._mean_fill_s += min(1, len(sound) / self._rate / FILL_MEMORY_S) * (self.fill_s - self._mean_fill_s)
        correction = min(max((self._mean_fill_s - self._aim_s) / CORRECTION_S, -MAX_CORRECTION), MAX_CORRECTION)
        sound = self._resampler.resample(sound, self._rate / self._device_rate * (1 + correction)).clip(-1, 1)
        with self._lock:
            self._buffer = np.concatenate([self._buffer, sound])
            if self.fill_s > self._aim_s + MAX_EXCESS_S:
                head, self._buffer = self._buffer, self._buffer[-round(self._aim_s * self._device_rate) :].copy()
                fading = slice(len(self._fade))
                self._buffer[fading] = head[fading] * self._fade[::-1] + self._buffer[fading] * self._fade
                self.breaks += self._playing

    def pull(self, out: Sound) -> None:
        out[:] = 0
        with self._lock:
            self._pull_s = max(self._pull_s, len(out) / self._device_rate)
            if not self._playing:
                if self.fill_s < self._aim_s:
                    return
                self._playing, self._mean_fill_s = True, self._aim_s
                self._buffer[: len(self._fade)] *= self._fade
            if len(self._buffer) < len(out) + len(self._fade):  # what stays must be enough for a later fade
                self._buffer = self._buffer[: len(out)]
                fading = min(len(self._fade), len(self._buffer))
                self._buffer[len(self._buffer) - fading :] *= np.linspace(1, 0, fading)
                self._playing = False
                self._target_s = min(self._target_s * TARGET_GROWTH, MAX_TARGET_S)
                self.breaks += 1
            taken, self._buffer = self._buffer[: len(out)], self._buffer[len(out) :]
            out[: len(taken)] = taken

    @property
    def _aim_s(self) -> float:
        return self._target_s + self._pull_s
