"""Frames in, one spectrum out: chooses the channels to trust, and hands them to a method."""

from collections.abc import Sequence

import numpy as np

from wasn.beamformer.delay_sum import DelayAndSum
from wasn.beamformer.mvdr import Mvdr
from wasn.beamformer.noise import NoiseFloor
from wasn.beamformer.rows import NEW, TINY, Flags, Reals, Spectra, carry, power
from wasn.wire.topics import Channel

METHODS: dict[str, type[Mvdr | DelayAndSum]] = {"mvdr": Mvdr, "delay-and-sum": DelayAndSum}
ALIGNED_STATES = ("locked", "holding")
LOUDEST_BIN = 1e7  # far above full scale; the powers of anything louder would overflow single precision
LEVEL_MEMORY_S = 5.0
ANCHOR_MARGIN = 4.0  # a new anchor changes the voice's colour, so it must have 6 dB more SNR
FAINT_SNR = 0.05  # below this there is too little speech to compare the channels by
ANCHOR_PATIENCE_S = 2.0  # the beam can stand in for an absent anchor, but learns nothing new about it
GLIDE_S = 1.0  # from the old anchor's loudness to the new one's


class Beamformer:
    """Combines the valid, aligned channels. The talker sounds as at one of them, the anchor.

    Its weights may change with every frame: the overlap-add's window fades from one frame's to the next's.
    """

    def __init__(self, method: str, bins: int, hop_s: float) -> None:
        self._hop_s = hop_s
        self._floor = NoiseFloor(bins, hop_s)
        self._method = METHODS[method](bins, hop_s)
        self._names: list[tuple[str, int]] = []
        self._searching: Flags = np.zeros(0, bool)
        self._speech_power: Reals = np.zeros(0, np.float32)
        self._anchor: tuple[str, int] | None = None
        self._anchor_absent_s = 0.0
        self._gain = 1.0
        self._anchor_power = 0.0
        self.usable: Flags = np.zeros(0, bool)

    def process(self, spectra: Spectra, channels: Sequence[Channel]) -> Spectra:
        """One frame, `[channel, bin]`, as one spectrum."""
        self._regroup(channels)
        peaks = np.abs(spectra).max(axis=1)
        heard = np.array([channel.valid for channel in channels], bool) & (peaks > 0) & (peaks < LOUDEST_BIN)
        self.usable = heard & np.array([channel.state in ALIGNED_STATES for channel in channels], bool)
        if not self.usable.any():
            return np.zeros(spectra.shape[1], np.complex64)
        spectra = np.where(heard, spectra.T, 0)
        speech = self._floor.update(spectra, heard, self.usable)
        anchor = self._choose_anchor(spectra, speech, heard)
        self._gain **= 1 - min(1.0, self._hop_s / GLIDE_S)
        return self._gain * self._method.combine(spectra, self._floor.level, speech, self.usable, anchor)

    def _regroup(self, channels: Sequence[Channel]) -> None:
        names = [(channel.node, channel.channel) for channel in channels]
        searching = np.array([channel.state == "searching" for channel in channels], bool)
        if names == self._names and np.array_equal(searching, self._searching):
            return
        rows = {name: row for row, name in enumerate(self._names)}
        origins = np.array([rows.get(name, NEW) for name in names], np.intp)
        self._floor.regroup(origins)
        self._speech_power = carry(self._speech_power, origins)
        # A channel that searches will lock at another offset, so what was learned of its phase is void.
        self._method.regroup(np.where(searching, NEW, origins))
        self._names, self._searching = names, searching

    def _choose_anchor(self, spectra: Spectra, speech: Reals, heard: Flags) -> int:
        excess = speech @ (power(spectra) - self._floor.level)
        self._speech_power += heard * np.float32(self._hop_s / LEVEL_MEMORY_S) * (excess - self._speech_power)
        levels = self._speech_power.clip(TINY)
        snr = levels / self._floor.level.sum(axis=0)
        anchor = best = int(np.where(self.usable, snr, -1).argmax())
        if self._anchor is None:
            anchor = int(self.usable.argmax())
        elif self._anchor in self._names:
            held = self._names.index(self._anchor)
            self._anchor_absent_s = 0.0 if self.usable[held] else self._anchor_absent_s + self._hop_s
            gone = self._searching[held] or self._anchor_absent_s > ANCHOR_PATIENCE_S
            if not gone and snr[best] <= ANCHOR_MARGIN * max(snr[held], FAINT_SNR):
                anchor = held
        if self._anchor not in (None, self._names[anchor]):
            self._gain = min(1.0, self._gain * (self._anchor_power / float(levels[anchor])) ** 0.5)
            self._anchor_absent_s = 0.0
        self._anchor, self._anchor_power = self._names[anchor], float(levels[anchor])
        return anchor
