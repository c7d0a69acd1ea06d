"""Chooses how to decode a file, by its content: our reader of plain WAVs, FFmpeg through PyAV, or libsndfile."""

import re
from pathlib import Path

import soundfile

from wasn import extras
from wasn.files.decoder import AudioTrack, DamageError, Decoder
from wasn.files.joined import chain
from wasn.files.libsndfile import open_libsndfile
from wasn.files.plain_wav import PlainWav, find_plain_wav
from wasn.files.seams import MAX_JOINED, MP4, joined_spans, mp4_boxes, skip_id3

HEAD_BYTES = 4096
# MP4 and QuickTime, Matroska and WebM, AVI, ASF (WMA), AMR, raw AAC, MPEG transport and program streams, FLV.
MEDIA_SIGNATURE = re.compile(
    rb"....(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |0&\xb2u|#!AMR|\xff[\xf0\xf1\xf8\xf9]|(....)?G.{187,191}G"
    rb"|\0\0\x01\xba|FLV",
    re.DOTALL,
)
# FLAC, Ogg and MP3. libsndfile reads them too, but only FFmpeg goes on after damage or a wrong length.
STREAM_SIGNATURE = re.compile(rb"fLaC|OggS|\xff[\xe0-\xff]")


def open_decoder(path: Path, track: int | None = None, fit_picture: bool = False) -> Decoder:
    """`track` counts the audio tracks from 1. See `open_media` for `fit_picture`."""
    decoder = _open_wav(path) or _open_other(path, track, fit_picture)
    if track not in (None, decoder.tracks[0].number):
        raise DamageError(f"has no audio track {track}, only 1")
    return decoder


def _open_wav(path: Path) -> Decoder | None:
    wavs: list[PlainWav] = []
    while wav := find_plain_wav(path, wavs[-1].end_byte if wavs else 0):
        if len(wavs) == MAX_JOINED:
            raise DamageError(f"is over {MAX_JOINED} files joined end to end")
        wavs.append(wav)
    return chain([_wav_decoder(wav) for wav in wavs]) if wavs else None


def _wav_decoder(wav: PlainWav) -> Decoder:
    remark = f"its header has the wrong length, as when a recorder dies; {wav.frames / wav.rate:.1f} s were found"
    remarks = [remark] if wav.misstated else []
    return Decoder(wav.rate, [AudioTrack(1, wav.channels)], wav.frames, lambda note: wav.pieces(), remarks, wav.start)


def _open_other(path: Path, track: int | None, fit_picture: bool) -> Decoder:
    with path.open("rb") as file:
        file.seek(tag_bytes := skip_id3(file, 0))
        head = file.read(HEAD_BYTES)
    has_extra, is_media = extras.is_installed("media"), MEDIA_SIGNATURE.match(head)
    spans = joined_spans(path) if has_extra else []
    if not (is_media or len(spans) > 1 or (has_extra and (tag_bytes or STREAM_SIGNATURE.match(head)))):
        try:
            return open_libsndfile(path)
        except soundfile.LibsndfileError as error:
            complaint = f"is not audio that can be read ({error.error_string.rstrip('.')})"
            if not has_extra:
                advice = f"The media extra has more formats. {extras.how_to_install('media')}"
                raise DamageError(f"{complaint}. {advice}") from None
    if not has_extra:
        raise DamageError(f"m4a and video files need the media extra. {extras.how_to_install('media')}")
    try:
        return _open_spans(path, spans, track, fit_picture)
    except DamageError:
        if MP4.match(head) and _lacks_index(path):
            raise DamageError("has no index (its moov box), as when a camera dies or a copy is cut short") from None
        raise


def _open_spans(path: Path, spans: list[tuple[int, int]], track: int | None, fit_picture: bool) -> Decoder:
    from wasn.files.media.container import MediaFile
    from wasn.files.media.reader import open_media

    decoders, left_out = [], []
    for number, span in enumerate(spans if len(spans) > 1 else (), 1):
        try:
            decoders.append(open_media(MediaFile(path, span), track, fit_picture))
        except DamageError as error:
            left_out.append(f"number {number} {error}")
    return chain(decoders, left_out) if decoders else open_media(MediaFile(path), track, fit_picture)


def _lacks_index(path: Path) -> bool:
    with path.open("rb") as file:
        names = {name for _, name in mp4_boxes(file)}
    return b"mdat" in names and b"moov" not in names
