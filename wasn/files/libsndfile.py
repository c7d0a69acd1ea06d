"""Decodes with libsndfile, which is always installed but stops at the first damage and believes every header."""

import os
from collections.abc import Iterator
from contextlib import nullcontext
from pathlib import Path

import soundfile

from wasn import extras
from wasn.files.decoder import PIECE_FRAMES, AudioTrack, DamageError, Decoder, Note, Samples, UnreadError
from wasn.files.start_tags import start_in_tags
from wasn.streams import quiet_stderr

UNKNOWN_FRAMES = 1 << 62  # libsndfile's count for a stream that does not state its length is above this
STREAMS = ("MP3", "OGG", "FLAC")  # these can go on after the length that they state
TAG_BYTES = 4096  # what may follow the sound, besides a hundredth of the file


class _SequentialFile(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after every read of a seekable file, which upsets the MP3 decoder.

    It is opened by descriptor, so that the name's extension and encoding play no part.
    """

    def __init__(self, path: Path) -> None:
        self.descriptor = os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0))
        with quiet_stderr():  # libmpg123 prints its complaints itself
            super().__init__(self.descriptor)

    def seekable(self) -> bool:
        return False


def open_libsndfile(path: Path) -> Decoder:
    """Raises `soundfile.LibsndfileError` for a format that it does not know."""
    with _SequentialFile(path) as file:
        rate, channels, frames, form = file.samplerate, file.channels, file.frames, file.format
        start = start_in_tags([{"date": file.date}], rate)

    def pieces(note: Note) -> Iterator[Samples]:
        try:
            with _SequentialFile(path) as file:
                while True:
                    with quiet_stderr() if form == "MP3" else nullcontext():
                        piece = file.read(PIECE_FRAMES, "float32", always_2d=True)
                    if not len(piece):
                        break
                    yield piece.T
                unread = 0.99 * path.stat().st_size - TAG_BYTES - os.lseek(file.descriptor, 0, os.SEEK_CUR)
        except soundfile.LibsndfileError as error:
            cause = f"is damaged ({error.error_string.removeprefix('Error : ').rstrip('.')})"
            if form in STREAMS:
                cause += f". The media extra reads past damage. {extras.how_to_install('media')}"
            raise DamageError(cause) from None
        if form in STREAMS and unread > 0:
            raise UnreadError(f"the rest needs the media extra. {extras.how_to_install('media')}")
        if form == "AIFF" and unread > 0 and (surplus := _bytes_past_form(path)) > TAG_BYTES:
            raise UnreadError(f"its header states no more, though {surplus} bytes follow")

    return Decoder(rate, [AudioTrack(1, channels)], None if frames > UNKNOWN_FRAMES else frames, pieces, start=start)


def _bytes_past_form(path: Path) -> int:
    """An AIFF file is one chunk, with its tags inside."""
    with path.open("rb") as file:
        return path.stat().st_size - 8 - int.from_bytes(file.read(8)[4:])
