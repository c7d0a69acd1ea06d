"""Writes a multichannel result as one file or several, which appear only when all are whole."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from wasn.errors import UsageError, WasnError
from wasn.files.atomic import replacing, write_error
from wasn.files.description import Description, StartTime
from wasn.files.growing import MAX_FLAC_CHANNELS, Encoding, Growing, GrowingFlac
from wasn.files.names import printable

SUFFIXES = (".wav", ".flac", ".rf64")


class AudioWriter:
    """`overloads` counts each channel's samples beyond full scale: integers clip them, and floats keep them."""

    def __init__(self, outputs: Mapping[Path, Sequence[str]], start: StartTime | None, rate: int) -> None:
        self._names, self._start, self._rate = outputs, start, rate
        self._files: dict[Path, Growing] = {}
        self._thread = ThreadPoolExecutor(1, "wasn-flac")
        self.overloads = np.zeros(sum(len(names) for names in outputs.values()), int)

    def write(self, samples: NDArray[np.float32]) -> None:
        """Appends `[channel, sample]`."""
        if not samples.size:
            return
        if max(samples.max(), -samples.min()) > 1:
            self.overloads += (np.abs(samples) > 1).sum(axis=1)
        first = 0
        for path, file in self._files.items():
            end = first + len(self._names[path])
            self._call(path, partial(file.append, samples[first:end]))
            first = end

    def start_earlier(self, samples: int) -> None:
        """Corrects the start time, for an output that turned out to begin so much before its reference."""
        if self._start:
            self._start = self._start.later(-samples / self._rate)
            for path, file in self._files.items():
                self._call(path, partial(file.describe, Description(self._names[path], self._start)))

    def open(self, path: Path, draft: Path, encoding: Encoding) -> None:
        with _naming(path):
            self._files[path] = encoding.create(draft, self._rate, Description(self._names[path], self._start), True)

    def finish(self) -> None:
        for path, file in self._files.items():
            self._call(path, file.close)

    def abandon(self) -> None:
        for path, file in self._files.items():
            with suppress(WasnError):
                self._call(path, file.close)
        self._thread.shutdown()

    def _call(self, path: Path, job: Callable[[], None]) -> None:
        with _naming(path):
            if isinstance(self._files[path], GrowingFlac):  # on this thread, Ctrl+C would be lost in its callbacks
                self._thread.submit(job).result()
            else:
                job()


@contextmanager
def writing_audio(
    outputs: Mapping[Path, Sequence[str]], rate: int, encoding: Encoding, start: StartTime | None = None
) -> Iterator[AudioWriter]:
    """`outputs` has the names of each file's channels, in the order in which they are written."""
    for path, names in outputs.items():
        if encoding.suffix == ".flac" and len(names) > MAX_FLAC_CHANNELS:
            limit = f"FLAC holds {MAX_FLAC_CHANNELS} channels, not {len(names)}"
            raise UsageError(f"{printable(str(path))}: {limit}; write a .wav")
    with ExitStack() as stack:
        drafts = {path: stack.enter_context(replacing(path)) for path in outputs}
        writer = AudioWriter(outputs, start, rate)
        stack.callback(writer.abandon)
        for path, draft in drafts.items():
            writer.open(path, draft, encoding)
        yield writer
        writer.finish()


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise write_error(path, error.strerror) from None
