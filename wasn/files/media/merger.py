"""Lays the tracks' pieces side by side, with zeros wherever a track has none."""

from collections.abc import Iterator, Sequence

import numpy as np

from wasn.files.decoder import PIECE_FRAMES, Note, Samples
from wasn.files.media.track import TrackReader

MAX_SKEW_S = 30.0  # the most sound that waits for a track that pauses, or has ended
MAX_HELD_SAMPLES = 2**24  # the same limit in samples, of all channels together


class TrackMerger:
    def __init__(self, tracks: Sequence[TrackReader], rate: int, note: Note) -> None:
        self.position = 0
        self._tracks, self._note = tracks, note
        self._channels = sum(track.info.channels for track in tracks)
        self._max_held = min(round(MAX_SKEW_S * rate), MAX_HELD_SAMPLES // self._channels)

    def ready(self) -> Iterator[Samples]:
        """The samples up to where all tracks are known, or further if one track holds too many."""
        end = min(track.reach for track in self._tracks)
        for track in self._tracks:
            if track.held > self._max_held:
                first, samples = track.pieces[0]
                end = max(end, first + samples.shape[1])
        for track in self._tracks:
            if track.reach < end:
                track.settle()
        return self.until(end)

    def until(self, end: int) -> Iterator[Samples]:
        while self.position < end:
            window = np.zeros((self._channels, min(end - self.position, 2 * PIECE_FRAMES)), np.float32)
            row = 0
            for track in self._tracks:
                self._fill(window[row : row + track.info.channels], track)
                row += track.info.channels
            self.position += window.shape[1]
            yield window

    def _fill(self, rows: Samples, track: TrackReader) -> None:
        while track.pieces and (start := track.pieces[0][0] - self.position) < rows.shape[1]:
            first, samples = track.pieces.popleft()
            if start < 0:
                self._note(f"audio track {track.info.number} is stored too far from the others, and lost some sound")
            usable = samples[:, max(0, -start) : rows.shape[1] - start]
            rows[:, max(0, start) : max(0, start) + usable.shape[1]] = usable
            used = min(samples.shape[1], rows.shape[1] - start)
            track.held -= used
            if used < samples.shape[1]:
                track.pieces.appendleft((first + used, samples[:, used:]))
