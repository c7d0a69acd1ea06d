"""`wasn sync`: places the recordings, then plays each along its course."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from wasn.files.track import TrackRow
from wasn.offline.outcome import TRACK_STEP_S, Outcome, Report, Write
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course
from wasn.offline.placing.placement import Scratch, lay_out
from wasn.offline.recording import Progress, Recording, Tape, converted
from wasn.offline.remarks import output_remarks
from wasn.offline.warp import HOP, warp

BLOCK_FRAMES = 64 * HOP


def synchronize_whole(
    recordings: Sequence[Recording],
    names: Sequence[str],
    estimator: str,
    write: Write,
    report: Report,
    scratch: Scratch,
    progress: Progress,
) -> Outcome:
    reference, rate = recordings[0], recordings[0].rate
    with lay_out(recordings, estimator, scratch, progress) as layout:
        lengths = [len(analysis) for analysis in layout.analyses]
        places = layout.places
        outcome = Outcome(layout.failures, [*layout.remarks, *output_remarks(layout, rate)])
    del layout  # its contours are of no more use
    outcome.unaligned = [name for index, name in enumerate(names) if index and index not in places]
    outcome.likelihoods = {
        names[index]: place.match.fit for index, place in places.items() if place.match.fit and not place.parent
    }
    courses = {index: place.course for index, place in places.items()}
    players = [
        _Player(recordings[index], names[index], courses.get(index), lengths[index], rate)
        for index in range(1, len(recordings))
    ]

    first = 0
    for block in reference.blocks(BLOCK_FRAMES):
        length = block.shape[1]
        write(np.concatenate([block, *(player.samples(first, length) for player in players)]))
        steps = (math.ceil(edge / rate / TRACK_STEP_S) for edge in (first, first + length))
        times_s = TRACK_STEP_S * np.arange(*steps)
        for rows in zip(*(player.rows(times_s) for player in players), strict=True):
            for row in rows:
                report(row)
        first += length
        progress("Writing", first / rate * RATE / lengths[0])
    return outcome


class _Player:
    """One node at the output's rate. Without a course, it is copied as it is."""

    def __init__(self, recording: Recording, name: str, course: Course | None, length: int, rate: int) -> None:
        self._channels, self._name = recording.channels, name
        self._tape = Tape(converted(recording, rate), recording.channels)
        self._course, self._length, self._scale = course, length, rate / RATE
        self._first_lock = course.at[course.locked].min(initial=math.inf) if course else math.inf

    def samples(self, first: int, length: int) -> NDArray[np.float32]:
        if (course := self._course) is None:
            return self._tape.read(first, length)
        out = np.zeros((self._channels, length), np.float32)
        for start, end, slipped in self._stretches(course):
            start, end = int(max(start, first)), int(min(end, first + length))
            if start < end:

                def delay_at(samples: NDArray[np.int_], slipped: float = slipped) -> NDArray[np.float64]:
                    return (course.steady_at(samples / self._scale) + slipped) * self._scale

                out[:, start - first : end - first] = warp(self._tape, start, end - start, delay_at)
        return out

    def _stretches(self, course: Course) -> Iterator[tuple[float, float, float]]:
        """The output's samples from one slip to the next, less those that the node lost; and the slips' sum so far."""
        start, slipped = 0.0, 0.0
        for slip in course.slips:
            yield start, slip.at * self._scale, slipped
            start = max(start, (slip.at - min(slip.samples, 0)) * self._scale)
            slipped += slip.samples
        yield start, math.inf, slipped

    def rows(self, times_s: NDArray[np.float64]) -> Iterator[TrackRow]:
        if self._course is None or not len(times_s):
            for time_s in times_s.tolist():
                yield TrackRow(time_s, self._name, "searching" if time_s * RATE < self._length else "missing")
            return
        now = self._course.resampled(times_s * RATE)
        delays = now.delay_at(now.at)
        heard = (now.at + delays > -0.5) & (now.at + delays < self._length)
        at = now.at * self._scale
        heard &= np.any([(start <= at) & (at < end) for start, end, _ in self._stretches(self._course)], axis=0)
        states = np.where(now.locked, "locked", np.where(now.at > self._first_lock, "holding", "searching")).tolist()
        values = np.array([now.drift * 1e6, delays * self._scale, now.drift_std * 1e6, now.delay_std * self._scale])
        for time_s, is_heard, state, numbers in zip(times_s.tolist(), heard, states, values.T.tolist(), strict=True):
            if is_heard:
                known = (number if math.isfinite(number) else None for number in numbers)
                yield TrackRow(time_s, self._name, state, *known)
            else:
                yield TrackRow(time_s, self._name, "missing")
