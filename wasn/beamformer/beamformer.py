"""Frames in, one spectrum out: chooses the channels to trust, and hands them to a method."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from wasn.beamformer.anchor import Anchor, ChannelName
from wasn.beamformer.delay_sum import DelayAndSum
from wasn.beamformer.mvdr import Mvdr
from wasn.beamformer.noise import NoiseFloorTracker
from wasn.beamformer.rows import NEW, Spectra, power
from wasn.wire.topics import ALIGNED_STATES, Channel

METHODS: dict[str, type[Mvdr | DelayAndSum]] = {"mvdr": Mvdr, "delay-and-sum": DelayAndSum}
LOUDEST_BIN = 1e7  # far above full scale; the powers of anything louder would overflow single precision
FLOOR_STEP_S = 0.25  # how often the noise floor and the anchor are updated
YOUNG_FLOOR = 0.25  # with a new channel they are updated sooner: after this share of the channel's age


class Beamformer:
    """Combines the valid, aligned channels. The talker sounds as at one of them, the anchor.

    It applies its weights to every frame, but learns from several frames at once: with a few channels, a call into
    NumPy costs more than its arithmetic. A change of channels renews the weights at once.
    """

    def __init__(self, method: str, bins: int, hop_s: float, overlap: int) -> None:
        self._hop_s, self._overlap = hop_s, overlap
        self._floor = NoiseFloorTracker(bins, hop_s)
        self._method = METHODS[method](bins, hop_s, overlap)
        self._anchor = Anchor(hop_s)
        self._channels: Sequence[Channel] = ()
        self._names: list[ChannelName] = []
        self._searching: list[bool] = []
        self._heard: list[bool] = []
        self._usable: list[bool] = []
        self._for_floor: list[Spectra] = []
        self._for_method: list[Spectra] = []
        self._recent: deque[Spectra] = deque(maxlen=overlap)  # without a gap or a change of channels
        self._floor_due = self._method_due = 1
        self._weights: Spectra

    def process(self, spectra: Spectra, channels: Sequence[Channel]) -> Spectra:
        """Turns one frame, `[channel, bin]`, into the beam's spectrum, `[bin]`.

        After new weights, it may return the last `overlap` frames filtered with them instead, as `[frame, bin]`.
        """
        peaks = np.maximum.reduce(np.abs(spectra), axis=1).tolist()
        heard = [channel.valid and 0 < peak < LOUDEST_BIN for channel, peak in zip(channels, peaks, strict=True)]
        if heard != self._heard or channels != self._channels:
            self._choose(channels, heard)
        if not any(self._usable):
            return np.zeros(spectra.shape[1], np.complex64)
        if not all(heard):
            spectra = np.where(np.array(heard)[:, None], spectra, 0)
        self._recent.append(spectra)
        self._for_floor.append(spectra)
        self._for_method.append(spectra)
        if len(self._for_floor) >= self._floor_due:
            self._update_floor()
        if len(self._for_method) >= self._method_due:
            self._update_weights()
            if len(self._recent) == self._overlap:
                return (self._weights * np.array(self._recent)).sum(axis=1)
        return np.add.reduce(self._weights * spectra)

    def note_gap(self) -> None:
        """The next frame does not follow the last."""
        self._recent.clear()

    def _choose(self, channels: Sequence[Channel], heard: list[bool]) -> None:
        self._channels = channels
        names = [(channel.node, channel.channel) for channel in channels]
        searching = [channel.state == "searching" for channel in channels]
        usable = [
            is_heard and channel.state in ALIGNED_STATES for channel, is_heard in zip(channels, heard, strict=True)
        ]
        regrouped = (names, searching) != (self._names, self._searching)
        if not regrouped and (heard, usable) == (self._heard, self._usable):
            return
        if self._for_floor:
            self._update_floor()
        if self._for_method:
            self._update_weights()
        if regrouped:
            rows = {name: row for row, name in enumerate(self._names)}
            origins = np.array([rows.get(name, NEW) for name in names], np.intp)
            self._floor.regroup(origins)
            self._anchor.regroup(origins, names, searching)
            # A channel that searches will lock at another offset, so what was learned of its phase is void.
            self._method.regroup(np.where(searching, NEW, origins))
        if regrouped or usable != self._usable:
            self._method.use(np.array(usable, bool))
        self._names, self._searching, self._heard, self._usable = names, searching, heard, usable
        self._recent.clear()
        self._floor_due = self._method_due = 1

    def _update_floor(self) -> None:
        powers, self._for_floor = power(np.array(self._for_floor)), []
        heard, usable = np.array(self._heard), np.array(self._usable)
        speech = self._floor.learn(powers, heard, usable)
        self._anchor.learn(powers, self._floor.level, speech, heard, usable)
        self._floor_due = round(min(FLOOR_STEP_S / self._hop_s, YOUNG_FLOOR * self._floor.age_frames(heard)))

    def _update_weights(self) -> None:
        spectra, self._for_method = np.array(self._for_method), []
        self._weights = self._anchor.glide(len(spectra)) * self._method.learn(spectra, self._floor, self._anchor.row)
        self._method_due = min(self._method.frames_per_step, self._floor_due)
