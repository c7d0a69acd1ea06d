"""Turns half a second of a reference and a node into one weighted cross-spectrum: a block.

Inside the phase lock, time is counted in ticks of 1/4096 of a frame: one sample at 16 kHz. Its constants then hold
at any network rate.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d

from wasn.sync.pair import Signal

Spectrum = NDArray[np.complex64]

TICKS_PER_S = 16_000
FRAME = 4096  # ticks; long enough to hold a living room's echo
HOP = FRAME // 2
FRAMES_PER_BLOCK = 4
BLOCK = HOP * FRAMES_PER_BLOCK
FRAME_OFFSETS = (np.arange(FRAMES_PER_BLOCK) - (FRAMES_PER_BLOCK - 1) / 2) * HOP  # from a block's centre
BLOCK_REACH = FRAME_OFFSETS[-1] + FRAME / 2 + 2  # how far a block extends to either side of its centre
FIRST_BIN, BINS = 24, 1872  # 94 to 7400 Hz
OMEGA = (2 * np.pi * np.arange(FIRST_BIN, FIRST_BIN + BINS) / FRAME).astype(np.float32)

LOUD = 6.0  # times the noise floor: above it a cell gets a full vote, as in PHAT, and below it a vote by its power
FLOOR_QUANTILE = 0.4
FLOOR_STEP = 0.15  # nepers for each block: the floor follows a change of 10 dB in about 15 s
TONE_GROUP = 24  # bins; a floor that stands out of its group is hum, which says nothing about delay
CACHED_BLOCKS = 4
PRESENCE, PCAP, PSUB, PMIN, PHALF = 9, 100, 3.5, 0.3, 4


def turn(lag: float) -> Spectrum:
    """The linear phase that moves a cross-spectrum's peak from `lag` to 0."""
    # An outer product of two short ramps costs a tenth of `exp` on every bin.
    angle = 2j * np.pi * lag / FRAME
    coarse = np.exp(angle * np.arange(FIRST_BIN, FIRST_BIN + BINS, 48)).astype(np.complex64)
    return (coarse[:, None] * np.exp(angle * np.arange(48)).astype(np.complex64)).ravel()


class Frames:
    """The long frames of one signal."""

    def __init__(self, signal: Signal, rate: int) -> None:
        self.signal = signal
        self.size = 4 * fft.next_fast_len(round(FRAME * rate / TICKS_PER_S / 4), real=True)
        self.samples_per_tick = self.size / FRAME
        self._window = np.hanning(self.size + 1)[:-1].astype(np.float32)
        self._slope_window = self._window * np.linspace(-np.pi, np.pi, self.size, endpoint=False, dtype=np.float32)
        self._cache: dict[float, Spectrum] = {}

    @property
    def start(self) -> float:
        return self.signal.start / self.samples_per_tick

    @property
    def end(self) -> float:
        return self.signal.end / self.samples_per_tick

    def spectra(self, centre: float, drift: float = 0.0) -> Spectrum:
        """A block's frames around the tick `centre`, as if the signal had been resampled to undo `drift`."""
        centres = (centre + FRAME_OFFSETS * (1 + drift)) * self.samples_per_tick
        whole = np.rint(centres).astype(int)
        samples = self.signal.read(whole[0] - self.size // 2, whole[-1] - whole[0] + self.size)
        frames = sliding_window_view(samples, self.size)[whole - whole[0]]
        spectra = self._transform(frames * self._window)
        if drift:
            spectra = self._unstretch(spectra, self._transform(frames * self._slope_window), drift)
        for spectrum, remainder in zip(spectra, centres - whole, strict=True):
            if remainder:
                spectrum *= turn(remainder / self.samples_per_tick)
        return spectra

    def shared_spectra(self, centre: float) -> Spectrum:
        """The same for the reference, whose blocks every node asks for."""
        if centre not in self._cache:
            if len(self._cache) == CACHED_BLOCKS:
                del self._cache[next(iter(self._cache))]
            self._cache[centre] = self.spectra(centre)
        return self._cache[centre]

    @staticmethod
    def _transform(frames: NDArray[np.float32]) -> Spectrum:
        spectra = fft.rfft(frames, overwrite_x=True)[:, FIRST_BIN : FIRST_BIN + BINS]
        lacking = BINS - spectra.shape[1]
        return np.pad(spectra, ((0, 0), (0, lacking))) if lacking else spectra

    @staticmethod
    def _unstretch(spectra: Spectrum, slopes: Spectrum, drift: float) -> Spectrum:
        """A fast clock lowers every frequency. Read each bin that much lower: whole bins, then along the slope."""
        shift = OMEGA * np.float32(drift * FRAME / (2 * np.pi))
        if abs(shift[-1]) <= 0.5:
            return spectra + 1j * shift * slopes
        whole = np.rint(shift)
        source = np.arange(BINS) - whole.astype(int)
        sign = 1 - 2 * np.abs(whole % 2)  # the phase is that of the frame's centre, half a frame from its start
        return sign * (
            spectra.take(source, 1, mode="clip") + 1j * (shift - whole) * slopes.take(source, 1, mode="clip")
        )


class NoiseFloor:
    """Follows a low quantile of each bin's magnitude."""

    def __init__(self) -> None:
        self._level = np.zeros(BINS, np.float32)
        self._blocks = 0
        self.gain = np.zeros(BINS, np.float32)  # whitens the noise and turns down steady tones

    def update(self, magnitude: NDArray[np.float32]) -> None:
        if not magnitude[:, :TONE_GROUP].any(axis=1).all():
            return  # a hole or digital silence says nothing about the floor
        if not self._blocks:
            groups = magnitude.reshape(FRAMES_PER_BLOCK, -1, TONE_GROUP)
            self._level = np.repeat(np.quantile(groups, FLOOR_QUANTILE, axis=(0, 2)), TONE_GROUP).astype(np.float32)
        self._blocks += 1
        step = max(FLOOR_STEP, 2 / (1 + self._blocks))
        below = (magnitude < self._level).sum(axis=0, dtype=np.float32) / FRAMES_PER_BLOCK
        self._level *= np.exp(step * (FLOOR_QUANTILE - below))
        if self._blocks < 8 or self._blocks % 4 == 0:
            groups = self._level.reshape(-1, TONE_GROUP)
            usual = np.sort(groups, axis=1)[:, TONE_GROUP // 2, None] + np.float32(1e-12)
            tone = np.maximum(groups / (2 * usual), 1)
            self.gain = (1 / (np.maximum(groups, usual) * tone**2)).ravel()


@dataclass(frozen=True, slots=True)
class Block:
    cells: Spectrum  # [frame, bin], each of magnitude below 1
    cross: Spectrum  # their sum
    weight: NDArray[np.float32]  # the sum of their squared magnitudes

    def without_first_frame(self) -> "Block":
        first = self.cells[0]
        return Block(self.cells[1:], self.cross - first, self.weight - first.real**2 - first.imag**2)


class Listener:
    """Makes the blocks of one pair."""

    def __init__(self, reference: Frames, node: Frames) -> None:
        self.reference, self.node = reference, node
        self._floors = NoiseFloor(), NoiseFloor()

    def heard_until(self, delay: float) -> float:
        """The last centre of a block for which both signals have come."""
        return min(self.reference.end, self.node.end - delay - 8) - BLOCK_REACH

    def heard_from(self, delay: float) -> float:
        """The first centre on the blocks' grid for which both signals are still there."""
        return float(np.ceil((max(self.reference.start, self.node.start - delay) + BLOCK_REACH) / HOP) * HOP)

    def block(self, at: float, delay: float, drift: float) -> Block:
        """The cross-spectrum around the tick `at`. Its peak lies at the true delay less `delay`."""
        reference, node = self.reference.shared_spectra(at), self.node.spectra(at + delay, drift)
        magnitudes = np.abs(reference), np.abs(node)
        for floor, magnitude in zip(self._floors, magnitudes, strict=True):
            floor.update(magnitude)
        gain = self._floors[0].gain * self._floors[1].gain
        loudness = magnitudes[0] * magnitudes[1] * gain
        vote = 1 / (loudness + np.float32(LOUD))
        if PRESENCE:
            power = sum(np.square(m * f.gain) for m, f in zip(magnitudes, self._floors))
            snr = np.maximum(uniform_filter1d(np.minimum(power, PCAP), PRESENCE, axis=1) - PSUB, PMIN)
            vote *= snr / (snr + PHALF)
        cells = node * reference.conj() * (gain * vote)
        return Block(cells, cells.sum(axis=0), np.square(loudness * vote).sum(axis=0))
