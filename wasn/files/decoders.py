"""Chooses how to decode a file, by its content: our reader of plain WAVs, libsndfile, or FFmpeg through PyAV."""

import os
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from wasn import extras
from wasn.files.plain_wav import find_plain_wav

PIECE_FRAMES = 1 << 14  # also the most that is lost just before the damage in a broken file
UNKNOWN_FRAMES = 1 << 62  # libsndfile's count for a stream that does not state its length is above this
HEAD_BYTES = 4096
INSTALL_MEDIA = extras.how_to_install("media")
# MP4 and QuickTime, Matroska and WebM, AVI, ASF (WMA), AMR, raw AAC, MPEG transport and program streams, FLV.
MEDIA_SIGNATURE = re.compile(
    rb"....(ftyp|moov|mdat|wide)|\x1aE\xdf\xa3|RIFF....AVI |0&\xb2u|#!AMR|\xff[\xf0\xf1\xf8\xf9]|(....)?G.{187,191}G"
    rb"|\0\0\x01\xba|FLV",
    re.DOTALL,
)
# No playlists among them: a playlist would make FFmpeg open other files and addresses.
MEDIA_FORMATS = "mov,matroska,avi,asf,amr,aac,mpegts,mpeg,flv,mp3,ogg,wav,w64,flac,aiff,caf,ac3,eac3,wv,ape,mxf"


class DamageError(Exception):
    """The file, or the rest of it, cannot be decoded. The message continues a sentence that names the file."""


@dataclass(frozen=True, slots=True)
class Decoder:
    rate: int
    channels: int
    frames: int | None
    pieces: Callable[[], Iterator[NDArray[np.float32]]]  # [channel, sample], from the start
    remark: str = ""


def open_decoder(path: Path) -> Decoder:
    if wav := find_plain_wav(path):
        remark = f"its header has the wrong length, as when a recorder dies; {wav.frames / wav.rate:.1f} s were found"
        return Decoder(wav.rate, wav.channels, wav.frames, wav.pieces, remark if wav.misstated else "")
    with path.open("rb") as file:
        is_media = MEDIA_SIGNATURE.match(file.read(HEAD_BYTES))
    complaint = "Format not recognised"
    if not is_media:
        try:
            return _open_libsndfile(path)
        except soundfile.LibsndfileError as error:
            complaint = error.error_string.rstrip(".")
    if extras.is_installed("media"):
        return _open_ffmpeg(path)
    if is_media:
        raise DamageError(f"m4a and video files need the media extra. {INSTALL_MEDIA}")
    raise DamageError(f"is not audio that can be read ({complaint}). The media extra has more formats. {INSTALL_MEDIA}")


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after every read of a seekable file, which upsets the MP3 decoder.

    It is opened by descriptor, so that the name's extension and encoding play no part.
    """

    def __init__(self, path: Path) -> None:
        self.descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        super().__init__(self.descriptor)

    def seekable(self) -> bool:
        return False


def _open_libsndfile(path: Path) -> Decoder:
    with _SequentialFile(path) as file:
        rate, channels, frames, is_mp3 = file.samplerate, file.channels, file.frames, file.format == "MP3"
    # For an MP3 that does not state its length, libsndfile guesses one from the first frame, and stops there.
    guessed = is_mp3 and not _mp3_states_length(path)
    if guessed and extras.is_installed("media"):
        return _open_ffmpeg(path)

    def pieces() -> Iterator[NDArray[np.float32]]:
        try:
            with _SequentialFile(path) as file:
                while len(piece := file.read(PIECE_FRAMES, "float32", always_2d=True)):
                    yield piece.T
                if guessed and os.lseek(file.descriptor, 0, os.SEEK_CUR) < 0.99 * path.stat().st_size - HEAD_BYTES:
                    raise DamageError(
                        f"this MP3 does not state its length, and the rest needs the media extra. {INSTALL_MEDIA}"
                    )
        except soundfile.LibsndfileError as error:
            raise DamageError(f"is damaged ({error.error_string.removeprefix('Error : ').rstrip('.')})") from None

    return Decoder(rate, channels, None if guessed or frames > UNKNOWN_FRAMES else frames, pieces)


def _mp3_states_length(path: Path) -> bool:
    with path.open("rb") as file:
        tag = file.read(10)
        tag_bytes = 10 + sum(byte << 7 * place for place, byte in enumerate(tag[:5:-1])) if tag[:3] == b"ID3" else 0
        file.seek(tag_bytes)
        return bool(re.search(rb"Xing|Info", file.read(64)))


def _open_ffmpeg(path: Path) -> Decoder:
    import av

    def open_container() -> Any:
        options = {"protocol_whitelist": "file", "format_whitelist": MEDIA_FORMATS}
        # Before version 19, which has no such argument, PyAV fails on a tag that is not UTF-8.
        lenient: dict[str, Any] = {"metadata_errors": "replace"} if int(av.__version__.split(".")[0]) < 19 else {}
        return av.open(str(path.absolute()), container_options=options, **lenient)

    try:
        with open_container() as container:
            if not container.streams.audio:
                raise DamageError("has no audio track")
            # The first frame knows better than the header: HE-AAC doubles both the rate and the channels.
            first = next(container.decode(audio=0), None)
            if first is None:
                raise DamageError("holds no samples")
            rate, layout = first.sample_rate, first.layout
    except av.FFmpegError:
        raise DamageError("is not audio that can be read: its format is unknown, or it is damaged") from None

    def pieces() -> Iterator[NDArray[np.float32]]:
        # Interleaved, because PyAV cannot hand over more than 7 planes.
        to_float = av.AudioResampler("flt", layout, rate)
        try:
            with open_container() as container:
                for frame in container.decode(audio=0):
                    if (frame.sample_rate, frame.layout.nb_channels) != (rate, layout.nb_channels):
                        raise DamageError("its rate or its channels change in the middle")
                    for converted in to_float.resample(frame):
                        yield np.asarray(converted.to_ndarray(), np.float32).reshape(-1, layout.nb_channels).T
        except av.FFmpegError as error:
            raise DamageError(f"is damaged ({error.strerror})") from None

    return Decoder(rate, layout.nb_channels, None, pieces)
