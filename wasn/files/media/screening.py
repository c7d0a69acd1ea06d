"""Decodes a track's packets, and finds the damage that the decoder and the container do not report."""

from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

from wasn.files.decoder import MAX_RATE, MIN_RATE
from wasn.files.media.container import decode
from wasn.files.media.timestamps import MIN_STEP_S

BARE_FORMATS = ("mp3", "aac", "ac3", "eac3")  # no timestamps are stored: FFmpeg counts the packets that it finds
TAG_STARTS = (b"ID3", b"TAG", b"APE")
CONFIRMING_FRAMES = 4  # noise can decode as a frame of any rate and channels, but not as several in a row


class TimedFrame(NamedTuple):
    frame: Any
    stamp_s: float | None


class TrackDecoder:
    """Yields a `TimedFrame` for each good frame, and None for each lost packet."""

    def __init__(self, stream: Any, rate: int, channels: int) -> None:
        self._stream, self._tick_s = stream, float(stream.time_base)
        self._form = rate, channels
        self._doubted: list[TimedFrame] = []
        self._bare = stream.container.format.name in BARE_FORMATS
        self._skips_silently = stream.container.format.name == "aac"
        self._good_bytes = self._good_packets = self._lost_bytes = self._next_byte = 0
        self._next_s: float | None = None
        self._lengths = _OpusLengthCheck() if stream.codec_context.codec.canonical_name == "opus" else None

    def feed(self, packet: Any | None) -> Iterator[TimedFrame | None]:
        """Call it with None at the end of the track."""
        if not self._lengths:
            return self._decode(packet)
        if packet is None:  # the last frame is short, and what the decoder holds repeats its timestamp
            return chain(
                self._lengths.accept(), (TimedFrame(sound.frame, None) for sound in self._decode(None) if sound)
            )
        return self._lengths.sort(self._decode(packet))

    def _decode(self, packet: Any | None) -> Iterator[TimedFrame | None]:
        frames = decode(self._stream, packet)
        if self._bare and packet is not None and self._count_bytes(packet, frames):
            yield None
        if frames is None and packet is not None:
            yield None
        for frame in frames or ():
            form = _form(frame)
            if self._doubted and form != _form(self._doubted[0].frame):
                yield from self._reject()
            sound = TimedFrame(frame, None if frame.pts is None else frame.pts * self._tick_s)
            if form == self._form:
                yield self._restamped(sound) if self._bare else sound
            else:
                self._doubted.append(sound)
                if len(self._doubted) >= CONFIRMING_FRAMES and MIN_RATE <= form[0] <= MAX_RATE:
                    confirmed, self._doubted, self._form = self._doubted, [], form
                    self._good_bytes = self._good_packets = self._lost_bytes = 0
                    yield from map(self._restamped, confirmed) if self._bare else confirmed
        if packet is None or len(self._doubted) >= CONFIRMING_FRAMES:
            yield from self._reject()

    def _reject(self) -> list[None]:
        count, self._doubted = len(self._doubted), []
        return [None] * count

    def _count_bytes(self, packet: Any, frames: list[Any] | None) -> bool:
        """True if the container has skipped a packet's worth before this one."""
        mean_bytes = self._good_bytes / max(1, self._good_packets)
        skipped = 0
        if self._skips_silently and packet.pos is not None:
            skipped, self._next_byte = packet.pos - self._next_byte, packet.pos + packet.size
        is_loss = 0 < mean_bytes / 2 < skipped
        self._lost_bytes += skipped * is_loss
        if frames is None or (frames and _form(frames[0]) != self._form):
            is_tag = bytes(packet).startswith(TAG_STARTS)  # it takes one frame with it
            self._lost_bytes += round(mean_bytes) if is_tag else packet.size
        else:
            self._good_bytes, self._good_packets = self._good_bytes + packet.size, self._good_packets + 1
        return is_loss

    def _restamped(self, sound: TimedFrame) -> TimedFrame:
        """The bytes that were lost tell how many frames were. That is exact at a constant bit rate."""
        length_s = sound.frame.samples / sound.frame.sample_rate
        stamp_s = sound.stamp_s or 0.0
        if self._next_s is not None:
            lost = round(self._lost_bytes * self._good_packets / self._good_bytes) if self._good_bytes else 0
            stamp_s = self._next_s + lost * length_s
        self._next_s, self._lost_bytes = stamp_s + length_s, 0
        return TimedFrame(sound.frame, stamp_s)


class _OpusLengthCheck:
    """Nearly any bytes are an Opus packet, of 2.5 to 120 ms. One of a wrong length would shift all that follows.

    So a frame of a new length counts only if the next timestamp agrees with it, or if several have that length.
    """

    def __init__(self) -> None:
        self._samples = 0
        self._doubted: list[TimedFrame] = []

    def sort(self, sounds: Iterator[TimedFrame | None]) -> Iterator[TimedFrame | None]:
        for sound in sounds:
            if self._doubted and sound and _adjoins(self._doubted[-1], sound):
                yield from self.accept()
            elif self._doubted and not (sound and sound.frame.samples == self._doubted[0].frame.samples):
                yield from [None] * len(self._doubted)
                self._doubted = []
                if sound and sound.frame.samples != self._samples:  # it may hold the rest of the bad one
                    sound = None
            if sound is None or sound.frame.samples == self._samples:
                yield sound
            else:
                self._doubted.append(sound)
                if len(self._doubted) >= CONFIRMING_FRAMES or not self._samples:
                    yield from self.accept()

    def accept(self) -> list[TimedFrame]:
        accepted, self._doubted = self._doubted, []
        self._samples = accepted[-1].frame.samples if accepted else self._samples
        return accepted


def _adjoins(sound: TimedFrame, following: TimedFrame) -> bool:
    if sound.stamp_s is None or following.stamp_s is None:
        return True
    return bool(abs(following.stamp_s - sound.stamp_s - sound.frame.samples / sound.frame.sample_rate) < MIN_STEP_S)


def _form(frame: Any) -> tuple[int, int]:
    return frame.sample_rate, frame.layout.nb_channels
