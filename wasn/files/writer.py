"""Writes a multichannel result as WAV, RF64 or FLAC."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from wasn.errors import UsageError, WasnError
from wasn.files.atomic import replacing
from wasn.files.names import printable

MAX_WAV_BYTES = 2**32 - 2**24  # what a WAV header can count, less room for itself and for a length that was misstated
MAX_FLAC_CHANNELS = 8


class AudioWriter:
    """`overloads` counts each channel's samples beyond full scale: FLAC clips them, and WAV keeps them."""

    def __init__(self, file: soundfile.SoundFile, label: str) -> None:
        self._file, self._label = file, label
        self.overloads = np.zeros(file.channels, int)
        self.clips = file.subtype != "FLOAT"

    def write(self, samples: NDArray[np.float32]) -> None:
        """Appends `[channel, sample]`."""
        if samples.size and max(samples.max(), -samples.min()) > 1:
            self.overloads += (np.abs(samples) > 1).sum(axis=1)
        if self._file.format == "WAV" and 4 * (self._file.frames * len(samples) + samples.size) >= 2**32 - 2**16:
            raise WasnError(f"{self._label}: outgrew 4 GB unexpectedly; name the output .rf64")
        try:
            self._file.write(np.stack(list(samples), axis=1))
        except (soundfile.LibsndfileError, AssertionError):  # soundfile asserts that no write is short
            raise WasnError(f"{self._label}: cannot be written; is the disk full?") from None


@contextmanager
def writing_audio(path: Path, rate: int, channels: int, frames: int) -> Iterator[AudioWriter]:
    """The file appears only if the block ends well. The expected `frames` decide between WAV and RF64."""
    label, suffix = printable(str(path)), path.suffix.lower()
    with replacing(path) as draft:
        if suffix == ".flac":
            if channels > MAX_FLAC_CHANNELS:
                raise UsageError(f"{label}: FLAC holds {MAX_FLAC_CHANNELS} channels, not {channels}; write a .wav")
            form, subtype = "FLAC", "PCM_24"
        elif suffix in (".wav", ".rf64"):
            form, subtype = "RF64" if suffix == ".rf64" or 4 * channels * frames > MAX_WAV_BYTES else "WAV", "FLOAT"
        else:
            raise UsageError(f"{label}: the output's name must end in .wav, .flac or .rf64")
        try:
            with (
                draft.open("r+b", buffering=0) as raw,
                soundfile.SoundFile(raw.fileno(), "w", rate, channels, subtype, format=form, closefd=False) as file,
            ):
                yield AudioWriter(file, label)
        except soundfile.LibsndfileError as error:
            raise WasnError(f"{label}: cannot be written: {error.error_string}") from None
