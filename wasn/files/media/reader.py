"""A container as one recording. It begins with its picture, or with its earliest track."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from wasn.files.decoder import AudioTrack, DamageError, Decoder, Note, Samples
from wasn.files.media.container import MediaFile, packets
from wasn.files.media.merger import TrackMerger
from wasn.files.media.picture import find_picture, picture_end_s, picture_start_s
from wasn.files.media.survey import TrackInfo, survey
from wasn.files.media.timestamps import MAX_GAP_S
from wasn.files.media.track import TrackReader
from wasn.files.start_tags import start_in_tags

NOTABLE_S = 0.1  # less is a codec's padding, or a part of one picture
OPUS_RATES = (8000, 12_000, 16_000, 24_000, 48_000)
WITH_TRACK_LENGTH = ("mov", "flac")  # the containers in which a track's stated length is no guess
WITH_WHOLE_LENGTH = ("matroska", "flv", "asf", "avi")  # and those that state only that of their longest stream
EARLY_END_S = 2.0  # the picture often runs on for a moment


def open_media(file: MediaFile, track: int | None = None, fit_picture: bool = False) -> Decoder:
    """With `fit_picture`, a video's sound is cut or padded to its picture at both ends."""
    with file.opened() as container:
        infos, remarks = survey(container, track)
        rate = _rate(container, infos[0])
        sound_s = origin_s = min(info.start_s for info in infos)
        picture = find_picture(container)
        picture_s = picture_start_s(picture) if picture else None
        tags = [container.metadata, *(stream.metadata for stream in container.streams)]
        start = start_in_tags(tags, infos[0].rate, float(picture.average_rate or 0) if picture else 0)
        stated_s = infos[0].stated_s if container.format.name.startswith(WITH_TRACK_LENGTH) else None
    length = None
    if picture_s is not None:
        fit_picture &= picture_s - sound_s <= MAX_GAP_S
        origin_s = picture_s if fit_picture else min(picture_s, sound_s)
        if fit_picture and (end_s := picture_end_s(file, picture_s)):
            length = round((end_s - picture_s) * rate)
        if origin_s - sound_s > NOTABLE_S:
            remarks.append(f"the {origin_s - sound_s:.2f} s of sound before the picture were left out")
    reading = _Reading(file, infos, rate, origin_s, length, stated_s, fit_picture and picture_s is not None)
    tracks = [AudioTrack(info.number, info.channels) for info in infos]
    frames = length or (round(stated_s * rate) if stated_s else None)
    return Decoder(rate, tracks, frames, reading.pieces, remarks, start)


def _rate(container: Any, info: TrackInfo) -> int:
    """FFmpeg decodes all Opus at 48 kHz. An Ogg file keeps the rate that it has without the media extra."""
    header = container.streams.audio[info.number - 1].codec_context.extradata or b""
    if container.format.name == "ogg" and header.startswith(b"OpusHead"):
        original = int.from_bytes(header[12:16], "little")
        return next((rate for rate in OPUS_RATES if 0 < original <= rate), info.rate)
    return info.rate


@dataclass(frozen=True, slots=True)
class _Reading:
    file: MediaFile
    infos: Sequence[TrackInfo]
    rate: int
    origin_s: float
    length: int | None  # the picture's
    stated_s: float | None
    follows_picture: bool

    def pieces(self, note: Note) -> Iterator[Samples]:
        count = 0
        for piece in self._uncut(note):
            if self.length is None or count < self.length:
                yield piece if self.length is None else piece[:, : self.length - count]
            count += piece.shape[1]
        if self.length and (surplus_s := (count - self.length) / self.rate) > NOTABLE_S:
            note(f"the {surplus_s:.2f} s of sound after the picture's end were left out")

    def _uncut(self, note: Note) -> Iterator[Samples]:
        with self.file.opened() as container:
            streams = [container.streams.audio[info.number - 1] for info in self.infos]
            tracks = {
                stream.index: TrackReader(stream, info, self.rate, self.origin_s, self._naming(info, note))
                for stream, info in zip(streams, self.infos, strict=True)
            }
            merger, damage = TrackMerger(list(tracks.values()), self.rate, note), None
            try:
                for packet in packets(container, streams):
                    track = tracks[packet.stream.index]
                    reach = track.reach
                    track.feed(packet)
                    if track.reach != reach:
                        yield from merger.ready()
            except DamageError as error:
                damage = error
            for track in tracks.values():
                track.feed(None)
                track.settle()
            whole_s = (container.duration or 0) / 1e6 if container.format.name.startswith(WITH_WHOLE_LENGTH) else 0
        yield from merger.until(max(track.reach for track in tracks.values()))
        found_s = merger.position / self.rate
        padding_s = (self.length or 0) / self.rate - found_s
        first = next(iter(tracks.values()))
        if cause := damage or self._cut_short(first):
            note(f"only the first {first.reach / self.rate:.1f} s could be read: {cause}", "end")
        else:
            for track in tracks.values():
                track.tell_losses()
            if EARLY_END_S < whole_s - max(0, self.origin_s) - found_s < MAX_GAP_S:
                note(f"its sound ends at {found_s:.1f} s, though its header states {whole_s:.1f} s")
            elif 5 * NOTABLE_S < padding_s - first.placer.drift_s <= MAX_GAP_S:
                note(f"its sound ends {padding_s:.2f} s before its picture; silence fills the rest")
        if self.follows_picture and not first.leapt and abs(drift_s := first.placer.drift_s) > NOTABLE_S / 2:
            side = "ahead of" if drift_s > 0 else "behind"
            note(f"its sound has a clock of its own, and ends {abs(drift_s):.2f} s {side} the picture")
        if self.length and padding_s <= MAX_GAP_S:
            yield from merger.until(self.length)

    def _cut_short(self, track: TrackReader) -> str | None:
        end_s = self.origin_s + track.reach / self.rate + track.placer.drift_s
        if self.stated_s and 5 * NOTABLE_S < track.info.start_s + self.stated_s - end_s < MAX_GAP_S:
            return f"its header states {self.stated_s:.1f} s"
        return None

    def _naming(self, info: TrackInfo, note: Note) -> Note:
        def note_of_track(problem: str, kind: str = "", count: float = 0) -> None:
            note(f"audio track {info.number}: {problem}", kind and f"{kind} {info.number}", count)

        return note_of_track if len(self.infos) > 1 else note
