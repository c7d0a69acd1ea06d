"""Measures the published audio against what wired microphones would have heard.

It shares no code with the fusion and uses none of its estimates, so that it can judge it.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from wasn.demo.scene import PERIOD, RATE, SimulatedDevice
from wasn.wire.topics import ALIGNED_STATES, Audio

BLOCK = 8000  # half a second
REACH = 2000  # how far a lag may move between two blocks; sound crosses 40 m in that time
MIN_LIKENESS = 0.5  # the correlation under which a block does not hold the right sound at all


def _cut(loop: NDArray[np.float32], start: int, length: int) -> NDArray[np.float32]:
    return loop.take(np.arange(start, start + length), mode="wrap")


def locate(block: NDArray[np.float32], loop: NDArray[np.float32], near: int, reach: int) -> float | None:
    """Where in the repeating sound the block begins, to a fraction of a sample. None if it is not within reach."""
    around = _cut(loop, near - reach, len(block) + 2 * reach)
    # Differences flatten the spectrum of speech, so that a peak one pitch period away cannot beat the true one.
    changes = np.diff(around).astype(float)
    energies = np.cumsum(np.append(0, changes**2))
    sizes = np.sqrt(energies[len(block) - 1 :] - energies[: 2 * reach + 1] + 1e-12)  # nor can a louder stretch
    whole = near - reach + int((signal.correlate(changes, np.diff(block), "valid", "fft") / sizes).argmax())
    original = _cut(loop, whole, len(block))
    if block @ original <= MIN_LIKENESS * np.linalg.norm(block) * np.linalg.norm(original):
        return None
    window = signal.windows.hann(len(block))
    cross = fft.rfft(window * block) * fft.rfft(window * original).conj()
    turn = 2 * np.pi * fft.rfftfreq(len(block))  # the phase that one sample of lag gives each bin
    return whole + float(np.sum(abs(cross) * turn * np.angle(cross)) / np.sum(abs(cross) * turn**2))


@dataclass(slots=True)
class Spread:
    """How far a channel's lag has moved. Its constant part is left out: sound's travel time is in it."""

    lag: float = 0.0
    lowest: float = math.inf
    highest: float = -math.inf

    @property
    def samples(self) -> float:
        return self.highest - self.lowest

    def add(self, lag: float) -> None:
        self.lag, self.lowest, self.highest = lag, min(self.lowest, lag), max(self.highest, lag)


class ChannelMeter:
    """Measures one node's lag on the same blocks twice: in the published audio, and in its own recording."""

    def __init__(self, device: SimulatedDevice) -> None:
        self.device = device
        self.compensated, self.raw = Spread(), Spread()
        self.span_s = 0.0  # from the first block that was measured to the last
        self.wrong_blocks = 0  # published as aligned, but holding the wrong sound
        self._first_position: int | None = None
        self._own_start = 0

    def measure(self, published: NDArray[np.float32], position: int) -> None:
        """`position` counts the reference's samples from the start of some period."""
        wired, recorded = self.device.wired, self.device.recorded
        if self._first_position is None:
            self._first_position, self._own_start = position, round(position * len(recorded) / PERIOD)
        # Without compensation, one would line the recordings up once, and then pair their samples one for one.
        as_recorded = _cut(recorded, self._own_start + position - self._first_position, BLOCK)
        found = locate(published, wired, position + round(self.compensated.lag), REACH)
        found_raw = locate(as_recorded, wired, position + round(self.raw.lag), REACH)
        if found is None:
            self.wrong_blocks += 1
        elif found_raw is not None:
            self.compensated.add(found - position)
            self.raw.add(found_raw - position)
            self.span_s = (position - self._first_position) / RATE


class AlignmentMeter:
    """Gathers `audio/` into blocks, and measures each channel that is locked and whole throughout a block."""

    def __init__(self, devices: list[SimulatedDevice]) -> None:
        self._reference = devices[0]
        self.channels = {device.name: ChannelMeter(device) for device in devices[1:]}
        self._pieces: list[Audio] = []
        self._origin: int | None = None  # the position of the output's sample 0

    def take(self, audio: Audio) -> None:
        if self._pieces and not _continues(self._pieces[-1], audio):
            self._pieces.clear()
        self._pieces.append(audio)
        if sum(piece.length for piece in self._pieces) >= BLOCK:
            self._measure(self._pieces[0], np.hstack([piece.samples for piece in self._pieces])[:, :BLOCK])
            self._pieces.clear()

    def _measure(self, first: Audio, samples: NDArray[np.float32]) -> None:
        rows = {
            channel.node: row
            for channel, row in zip(first.channels, samples, strict=True)
            if channel.valid and channel.state in ALIGNED_STATES
        }
        if self._origin is None and self._reference.name in rows:
            found = locate(rows[self._reference.name], self._reference.wired, PERIOD // 2, PERIOD // 2)
            self._origin = None if found is None else round(found) - first.sample
        if self._origin is not None:
            for name in rows.keys() & self.channels.keys():
                self.channels[name].measure(rows[name], self._origin + first.sample)


def _continues(earlier: Audio, later: Audio) -> bool:
    return later.sample == earlier.sample + earlier.length and later.channels == earlier.channels
