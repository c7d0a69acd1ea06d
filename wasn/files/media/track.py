"""One audio track: from its packets to pieces of samples, each with its place on the file's timeline."""

import math
from collections import Counter, deque
from typing import Any

import av
import numpy as np

from wasn.files.conform import Conformer, change_remark
from wasn.files.decoder import PIECE_FRAMES, Note, Samples
from wasn.files.media.screening import TrackDecoder
from wasn.files.media.survey import TrackInfo
from wasn.files.media.timestamps import MAX_GAP_S, FramePlacer, Placed

LOSS_S = 1.0  # a gap so soon after a damaged packet is that packet's: a transport stream stamps only some packets


class TrackReader:
    """`pieces` are in order, and what lies between them is silence. The track is known up to the sample `reach`."""

    def __init__(self, stream: Any, info: TrackInfo, rate: int, origin_s: float, note: Note) -> None:
        self.info = info
        self.pieces: deque[tuple[int, Samples]] = deque()
        self.reach = self.held = 0
        self._rate, self._note = rate, note
        self._decoder = TrackDecoder(stream, info.rate, info.channels)
        first_s = info.first_frame_s - origin_s
        if first_s > MAX_GAP_S:
            note(f"the sound's timestamps begin {_span(first_s)} late; it was read from the start")
            first_s = 0
        self.placer = FramePlacer[Any](round(first_s * rate) / rate, info.first_frame_s, float(stream.time_base))
        self._batch: _FrameBatch | None = None
        self._form: tuple[object, ...] = ()
        self._to_float: Any = None
        self._next = 0  # where the batch's next piece goes
        self._after_loss = False
        self._loss_s = -math.inf  # where the sound went on after the last loss
        self._lost_s = 0.0
        self._counts = Counter[str]()
        self._totals_s: dict[str, float] = {}
        self._firsts_s: dict[str, float] = {}
        self._last_s = max(0.0, info.start_s - origin_s)

    @property
    def leapt(self) -> bool:
        """Whether its timestamps made a step that was not followed."""
        return bool(self._counts["leap"] or self._counts["back"])

    def feed(self, packet: Any | None) -> None:
        """Call it with None at the end of the track."""
        for sound in self._decoder.feed(packet):
            if sound is None:
                self._after_loss = True
                self._count("bad", self._last_s)
                continue
            length_s = sound.frame.samples / sound.frame.sample_rate
            for placed in self.placer.push(sound.frame, sound.stamp_s, length_s, self._after_loss):
                self._take(placed)
            if self._after_loss:
                self._after_loss = False
                self.tell_losses()

    def tell_losses(self) -> None:
        """Notes the damaged packets. `feed` does so once sound follows them, and so not for a file's broken end."""
        if count := self._counts["bad"]:
            silence = f"{_span(self._lost_s)} of silence" if self._lost_s >= 0.01 else "silence"
            problem = f"{count} damaged packet(s) became {silence}, the first near {self._firsts_s['bad']:.1f} s"
            self._note(problem, "bad", count + self._lost_s)

    def settle(self) -> None:
        """Turns all that it holds into pieces."""
        for placed in self.placer.flush():
            self._take(placed)
        self._end_batch()

    def _take(self, placed: Placed[Any]) -> None:
        frame, self._last_s = placed.frame, placed.at_s
        form = frame.sample_rate, frame.format.name, frame.layout.name
        if placed.after_loss:
            self._loss_s = placed.at_s
        if placed.step_s > 0 and placed.at_s - placed.step_s - self._loss_s < LOSS_S:
            self._lost_s += placed.step_s
            self.tell_losses()
        elif placed.leap_s or placed.step_s:
            self._tell_step(placed)
        if self._batch is None or placed.step_s or form != self._form:
            self._end_batch()
            if form != self._form:  # it is costly to make, so it outlasts a gap
                # Interleaved, because PyAV cannot hand over more than 7 planes.
                self._form, self._to_float = form, av.AudioResampler("flt", frame.layout, frame.sample_rate)
            self._batch = _FrameBatch(frame, self._rate, self.info.channels, self._to_float)
            self._next = round(placed.at_s * self._rate)
            if (found := (frame.sample_rate, frame.layout.nb_channels)) != (self.info.rate, self.info.channels):
                self._note(change_remark(placed.at_s, *found, self.info.channels), "form", found[1])
        if self._batch.add(frame) >= PIECE_FRAMES:
            self._add_piece(self._batch.read())

    def _end_batch(self) -> None:
        if self._batch:
            self._add_piece(self._batch.read())
            self._add_piece(self._batch.conformer.rest())
            self._batch = None

    def _add_piece(self, samples: Samples) -> None:
        first, self._next = self._next, self._next + samples.shape[1]
        if self._next > max(first, self.reach):
            samples = samples[:, max(0, self.reach - first) :]  # of an overlap, the earlier sound stays
            self.pieces.append((self._next - samples.shape[1], samples))
            self.reach, self.held = self._next, self.held + samples.shape[1]

    def _tell_step(self, placed: Placed[Any]) -> None:
        kind = "gap" if placed.step_s > 0 else "overlap" if placed.step_s else "leap" if placed.leap_s > 0 else "back"
        step_s = placed.step_s or placed.leap_s
        count, total_s, first_s = self._count(kind, placed.at_s - max(placed.step_s, 0), abs(step_s))
        what, fate = {
            "gap": (f"the sound has {count} gap(s) of", "silence fills them"),
            "overlap": (f"the sound has {count} overlap(s) of", "the surplus was dropped"),
            "leap": (f"the timestamps leap ahead {count} time(s), by", "that is too far, so the sound was joined up"),
            "back": (f"the timestamps run backwards {count} time(s), by", "the sound was read in its stored order"),
        }[kind]
        self._note(f"{what} {_span(total_s)} in all, the first at {first_s:.1f} s; {fate}", kind, count)

    def _count(self, kind: str, at_s: float, length_s: float = 0) -> tuple[int, float, float]:
        self._counts[kind] += 1
        self._totals_s[kind] = self._totals_s.get(kind, 0) + length_s
        return self._counts[kind], self._totals_s[kind], self._firsts_s.setdefault(kind, max(0, at_s))


class _FrameBatch:
    """Frames of one form that follow each other. They are converted many at a time, which is far cheaper."""

    def __init__(self, frame: Any, rate: int, channels: int, to_float: Any) -> None:
        self.conformer = Conformer(frame.sample_rate, rate, channels)
        self._channels = frame.layout.nb_channels
        self._frames = av.AudioFifo()
        self._to_float = to_float

    def add(self, frame: Any) -> int:
        """Returns how many samples now wait."""
        frame.pts = None
        self._frames.write(frame)
        return self._frames.samples

    def read(self) -> Samples:
        joined = self._frames.read()
        arrays = [each.to_ndarray().ravel() for each in self._to_float.resample(joined)] if joined else []
        samples = np.concatenate(arrays, dtype=np.float32) if arrays else np.zeros(0, np.float32)
        return self.conformer.convert(samples.reshape(-1, self._channels).T)


def _span(seconds: float) -> str:
    if seconds >= 2 * 86_400:
        return f"{seconds / 86_400:.1f} days"
    return f"{seconds / 3600:.1f} hours" if seconds >= 3600 else f"{seconds:.2f} s"
