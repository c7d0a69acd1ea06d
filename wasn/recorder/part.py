"""One stretch of a recording: its sound, in as many files as the channels need, and its side file."""

import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from wasn.files.atomic import draft_beside, replacing
from wasn.recorder.growing import Growing
from wasn.recorder.names import Names
from wasn.recorder.side_file import Cause, Key, SideFile
from wasn.wire.topics import Audio

PIECE_SAMPLES = 1 << 14
SAVE_CHANGE_S = 0.5  # the side file learns of a change at most this late
SYNC_S = 5.0  # the most that a power cut loses


class Part:
    def __init__(
        self, names: Names, number: int, rate: int, time_ns: int, keys: Sequence[Key], with_side: bool
    ) -> None:
        self.number, self.rate = number, rate
        self.keys = list(keys)
        self.side = SideFile(number, rate, time_ns)
        self.side.add_channels(keys)
        self.paths: list[Path] = []
        self.clipped = 0
        self._names, self._with_side = names, with_side
        self._group = names.format.max_channels
        self._files: list[Growing] = []
        self._saved_entries = 0
        self._saved_s = -SAVE_CHANGE_S
        self._synced_s = time.monotonic()

    @property
    def length(self) -> int:
        return self.side.length

    @property
    def stored_length(self) -> int:
        return min((file.length for file in self._files), default=0)

    def max_length(self, more_channels: int = 0) -> int:
        return self._names.format.max_length(min(len(self.keys) + more_channels, self._group))

    def add_audio(self, audio: Audio) -> None:
        columns = {key: column for column, key in enumerate(self.keys)}
        samples = np.zeros((len(self.keys), audio.length), np.float32)
        samples[[columns[row.node, row.channel] for row in audio.channels]] = audio.samples
        self.side.add_audio(audio)
        self._append(samples)

    def add_silence(self, length: int, cause: Cause) -> None:
        self.side.add_silence(length, cause)
        for first in range(0, length, PIECE_SAMPLES):
            self._append(np.zeros((len(self.keys), min(PIECE_SAMPLES, length - first)), np.float32))

    def widen(self, keys: Sequence[Key]) -> None:
        """Writes the last file again with more channels. If that fails, the part can only be closed."""
        kept, spare = divmod(len(self.keys), self._group)
        wider = [*self.keys, *keys]
        if spare:
            self._files[-1].close()
        made: list[Growing] = []
        paths = [self._names.sound(self.number, first) for first in range(kept * self._group, len(wider), self._group)]
        drafts = [draft_beside(path) for path in paths]
        try:
            for index, draft in enumerate(drafts):
                width = min(self._group, len(wider) - (kept + index) * self._group)
                made.append(self._names.format(draft, self.rate, width))
                self._copy(paths[0] if spare and not index else None, made[-1], width)
            for draft, path in reversed(list(zip(drafts, paths, strict=True))):
                draft.replace(path)
        except (OSError, soundfile.LibsndfileError) as error:
            for file in made:
                with suppress(OSError):
                    file.close()
            for draft in drafts:
                draft.unlink(missing_ok=True)
            raise OSError(f"{error}") from None
        self.clipped += sum(file.clipped for file in self._files[kept:])
        self._files[kept:], self.paths[kept:], self.keys = made, paths, wider
        self.side.add_channels(keys)
        self._save_side(complete=False)

    def tend(self) -> None:
        now_s = time.monotonic()
        if now_s - self._synced_s >= SYNC_S:
            self._synced_s = now_s
            for file in self._files:
                with suppress(OSError):  # some network file systems cannot; a real failure shows in the next write
                    file.disk.sync()
            self._saved_entries = 0
        if self.side.entries != self._saved_entries and now_s - self._saved_s >= SAVE_CHANGE_S:
            self._save_side(complete=False)

    def close(self, complete: bool = True) -> None:
        try:
            with ExitStack() as closing:
                for file in self._files:
                    closing.callback(file.close)
        except OSError:
            complete = False
            raise
        finally:
            self.clipped += sum(file.clipped for file in self._files)
            if not self.stored_length:
                for path in self.paths:
                    path.unlink(missing_ok=True)
                if self._saved_s >= 0:
                    self._names.side(self.number).unlink(missing_ok=True)
                self.paths = []
            elif complete:
                self._save_side(complete=True)
            else:
                with suppress(OSError):
                    self._save_side(complete=False, length=self.stored_length)

    def _append(self, samples: NDArray[np.float32]) -> None:
        for index, first in enumerate(range(0, len(self.keys), self._group)):
            rows = samples[first : first + self._group]
            if index == len(self._files):
                path = self._names.sound(self.number, first)
                self._files.append(self._names.format(path, self.rate, len(rows)))
                self.paths.append(path)
            self._files[index].append(rows)

    def _copy(self, source: Path | None, target: Growing, width: int) -> None:
        with ExitStack() as stack:
            old = stack.enter_context(soundfile.SoundFile(stack.enter_context(source.open("rb")))) if source else None
            for first in range(0, self.length, PIECE_SAMPLES):
                piece = np.zeros((width, min(PIECE_SAMPLES, self.length - first)), np.float32)
                if old is not None:
                    piece[: old.channels] = old.read(piece.shape[1], "float32", always_2d=True).T
                target.append(piece)
        target.disk.sync()

    def _save_side(self, complete: bool, length: int | None = None) -> None:
        if self._with_side:
            places = {key: (self.paths[at // self._group].name, at % self._group) for at, key in enumerate(self.keys)}
            with replacing(self._names.side(self.number)) as draft:
                draft.write_text(self.side.text(places, length or self.length, complete))
            self._saved_entries, self._saved_s = self.side.entries, time.monotonic()
