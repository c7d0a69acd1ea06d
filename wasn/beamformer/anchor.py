"""Chooses the anchor: the channel whose timing and loudness the beam takes on."""

import numpy as np

from wasn.beamformer.rows import TINY, Flags, Origins, Reals, carry

ChannelName = tuple[str, int]  # a node, and one of its channels

LEVEL_MEMORY_S = 5.0
ANCHOR_MARGIN = 4.0  # a new anchor changes the voice's colour, so it must have 6 dB more SNR
FAINT_SNR = 0.05  # below this there is too little speech to compare the channels by
ANCHOR_PATIENCE_S = 2.0  # the beam can stand in for an absent anchor, but learns nothing new about it
GLIDE_S = 1.0  # from the old anchor's loudness to the new one's


class Anchor:
    """`row` is the anchor's. After `regroup`, it is out of date until the next `learn`."""

    def __init__(self, hop_s: float) -> None:
        self._hop_s = hop_s
        self._names: list[ChannelName] = []
        self._searching: list[bool] = []
        self._speech_power: Reals = np.zeros(0, np.float32)
        self._name: ChannelName | None = None
        self._absent_s = 0.0
        self._gain = 1.0
        self._power = 0.0
        self.row = 0

    def regroup(self, origins: Origins, names: list[ChannelName], searching: list[bool]) -> None:
        self._speech_power = carry(self._speech_power, origins, axis=0)
        self._names, self._searching = names, searching

    def glide(self, frames: int) -> float:
        """Advances by so many frames, and returns the gain that smooths the loudness after a change of anchor."""
        self._gain **= (1 - min(1.0, self._hop_s / GLIDE_S)) ** frames
        return self._gain

    def learn(self, powers: Reals, floor: Reals, speech: Reals, heard: Flags, usable: Flags) -> None:
        excess = np.vecdot(speech[:, None], powers - floor).sum(axis=0)
        step = heard * np.float32(self._hop_s / LEVEL_MEMORY_S)
        self._speech_power += step * (excess - len(powers) * self._speech_power)
        levels = np.maximum(self._speech_power, TINY)
        snr = levels / floor.sum(axis=1)
        row = best = int(np.where(usable, snr, -1).argmax())
        if self._name is None:
            row = int(usable.argmax())
        elif self._name in self._names:
            held = self._names.index(self._name)
            self._power = float(levels[held])
            self._absent_s = 0.0 if usable[held] else self._absent_s + len(powers) * self._hop_s
            gone = self._searching[held] or self._absent_s > ANCHOR_PATIENCE_S
            if not gone and snr[best] <= ANCHOR_MARGIN * max(snr[held], FAINT_SNR):
                row = held
        if self._name not in (None, self._names[row]):
            self._gain = min(1.0, self._gain * (self._power / float(levels[row])) ** 0.5)
            self._absent_s = 0.0
        self.row, self._name, self._power = row, self._names[row], float(levels[row])
