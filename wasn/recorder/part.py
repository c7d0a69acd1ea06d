"""One stretch of a recording: its sound, in as many files as the channels need, and its side file."""

import logging
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from wasn.errors import WasnError
from wasn.files.atomic import BUSY_S, BusyError, draft_beside, replacing
from wasn.files.growing import Growing
from wasn.files.names import printable
from wasn.files.wav_format import MAX_WAV_BYTES, WIDTHS
from wasn.recorder.columns import Column, arrange, describe
from wasn.recorder.names import FileNames
from wasn.recorder.side_file import Cause, SideFile
from wasn.wire.topics import Audio

PIECE_SAMPLES = 1 << 14
SAVE_CHANGE_S = 0.5  # a change reaches the side file within this time
SYNC_S = 5.0  # the most that a power cut loses

log = logging.getLogger(__name__)


class Part:
    """An `OSError` from it has the name of the file that failed."""

    def __init__(
        self, names: FileNames, number: int, rate: int, time_ns: int, columns: Sequence[Column], with_side: bool
    ) -> None:
        self.number, self.rate = number, rate
        self.columns = list(columns)
        self.side = SideFile(number, rate, time_ns)
        self.side.add_channels(columns)
        self.layout = names.sounds(number, columns)
        self._names, self._time_ns, self._with_side = names, time_ns, with_side
        self._files: dict[Path, Growing] = {}
        self._saved_entries = 0
        self._saved_s = -SAVE_CHANGE_S
        self._synced_s = time.monotonic()

    @property
    def length(self) -> int:
        return self.side.length

    @property
    def stored_length(self) -> int:
        return min(self._files[path].length if path in self._files else 0 for path in self.layout)

    def max_length(self, more: Sequence[Column] = ()) -> int:
        """The samples that fit a WAV file. FLAC gets the same limit, because FAT32 on memory cards has it too."""
        layout = self._names.sounds(self.number, [*self.columns, *more]) if more else self.layout
        return MAX_WAV_BYTES // (WIDTHS[self._names.encoding.bits] * max(map(len, layout.values())))

    def add_audio(self, audio: Audio) -> None:
        self.side.add_audio(audio)
        self._append(arrange(audio, [column for columns in self.layout.values() for column in columns]))

    def add_silence(self, length: int, cause: Cause) -> None:
        self.side.add_silence(length, cause)
        for first in range(0, length, PIECE_SAMPLES):
            self._append(np.zeros((len(self.columns), min(PIECE_SAMPLES, length - first)), np.float32))

    def rewritten_samples(self, more: Sequence[Column]) -> int:
        """How many samples `widen` would have to write."""
        layout = self._names.sounds(self.number, [*self.columns, *more])
        return self.length * sum(len(columns) for path, columns in layout.items() if columns != self.layout.get(path))

    def widen(self, more: Sequence[Column]) -> None:
        """Adds channels, as zeros up to now, to new files or to copies. If that fails, the part can only be closed."""
        layout = self._names.sounds(self.number, [*self.columns, *more])
        changed = {path: columns for path, columns in layout.items() if columns != self.layout.get(path)}
        drafts = {path: draft_beside(path) if path in self._files else path for path in changed}
        made: dict[Path, Growing] = {}
        try:
            for path, columns in changed.items():
                made[path] = self._create(drafts[path], columns)
                if old := self._files.get(path):
                    old.close()
                self._copy(path if old else None, made[path], len(columns))
            for path in changed.keys() & self._files.keys():
                made[path].disk.move(path)
        except (OSError, soundfile.LibsndfileError) as error:
            for path, file in made.items():
                with suppress(OSError):
                    file.close()
                drafts[path].unlink(missing_ok=True)
            raise OSError(f"{error}") from None
        self._files |= made
        self.layout, self.columns = layout, [*self.columns, *more]
        self.side.add_channels(more)
        self._update_side()

    def tend(self) -> None:
        now_s = time.monotonic()
        if now_s - self._synced_s >= SYNC_S:
            self._synced_s = now_s
            for file in self._files.values():
                with suppress(OSError):  # some network file systems cannot; a real failure shows in the next write
                    file.disk.sync()
            self._saved_entries = 0
        if self.side.entries != self._saved_entries and now_s - self._saved_s >= SAVE_CHANGE_S:
            self._update_side()

    def close(self, complete: bool = True) -> None:
        try:
            with ExitStack() as closing:
                for path, file in self._files.items():
                    closing.enter_context(_naming(path))
                    closing.callback(file.close)
        except OSError:
            complete = False
            raise
        finally:
            if not self.stored_length:
                for path in self._files:
                    path.unlink(missing_ok=True)
                if self._saved_s >= 0:
                    self._names.side(self.number).unlink(missing_ok=True)
            elif complete:
                self._finish_side()
            else:
                with suppress(OSError, WasnError):
                    self._save_side(self._names.side(self.number), False, self.stored_length, BUSY_S)

    def _create(self, path: Path, columns: Sequence[Column]) -> Growing:
        return self._names.encoding.create(path, self.rate, describe(columns, self._time_ns))

    def _append(self, samples: NDArray[np.float32]) -> None:
        first = 0
        for path, columns in self.layout.items():
            with _naming(path):
                if path not in self._files:
                    self._files[path] = self._create(path, columns)
                self._files[path].append(samples[first : first + len(columns)])
            first += len(columns)

    def _copy(self, source: Path | None, target: Growing, width: int) -> None:
        with ExitStack() as stack:
            old = stack.enter_context(soundfile.SoundFile(stack.enter_context(source.open("rb")))) if source else None
            for first in range(0, self.length, PIECE_SAMPLES):
                piece = np.zeros((width, min(PIECE_SAMPLES, self.length - first)), np.float32)
                if old is not None:
                    piece[: old.channels] = old.read(piece.shape[1], "float32", always_2d=True).T
                target.append(piece)
        target.disk.sync()

    def _update_side(self) -> None:
        """A failure is no reason to stop the sound, and the next call tries again."""
        with suppress(OSError, WasnError):
            self._save_side(self._names.side(self.number), False, self.length, patience_s=0)
            self._saved_entries = self.side.entries
        self._saved_s = time.monotonic()

    def _finish_side(self) -> None:
        path, spare = self._names.side(self.number), self._names.side(self.number, spare=True)
        try:
            self._save_side(path, True, self.length, BUSY_S)
        except BusyError:
            self._save_side(spare, True, self.length, BUSY_S)
            labels = printable(str(path)), printable(spare.name)
            log.warning("%s is open in another program, so its final version is in %s", *labels)

    def _save_side(self, path: Path, complete: bool, length: int, patience_s: float) -> None:
        if self._with_side:
            places = {
                column: (file.name, index)
                for file, columns in self.layout.items()
                for index, column in enumerate(columns)
            }
            with _naming(path), replacing(path, patience_s) as draft:
                draft.write_text(self.side.text(places, length, complete))


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
