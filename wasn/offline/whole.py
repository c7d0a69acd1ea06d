"""`wasn sync`: places the recordings, then plays each along its course."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wasn.dsp.ml import Fit
from wasn.engine.pair import USEFUL_DRIFT_STD
from wasn.files.track import TrackRow
from wasn.offline.outcome import TRACK_STEP_S, Outcome, Report, Write
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course
from wasn.offline.placing.placement import Layout, Scratch, lay_out
from wasn.offline.recording import Progress, Recording, Tape, converted
from wasn.offline.remarks import failures, output_remarks, placing_remarks
from wasn.offline.warp import HOP, warp

BLOCK_FRAMES = 64 * HOP
_DECODING = threading.Lock()


def synchronize_whole(
    recordings: Sequence[Recording],
    names: Sequence[str],
    estimator: str,
    write: Write,
    report: Report,
    scratch: Scratch,
    progress: Progress,
    *,
    span_all: Callable[[int], None] | None = None,
    workers: int = 1,
) -> Outcome:
    """With `span_all`, the output spans all that was placed. It is told how many samples precede the reference."""
    reference, rate = recordings[0], recordings[0].rate
    with lay_out(recordings, estimator, scratch, progress, workers) as layout:
        lengths, courses = [len(source) for source in layout.sources], layout.courses
        edges = [
            0,
            lengths[0],
            *(edge for node in courses if span_all for edge in courses[node].origin([0, lengths[node]])),
        ]
        remarks = [*placing_remarks(layout), *output_remarks(layout, (min(edges), max(edges)))]
        outcome = Outcome(list(failures(layout, estimator)), remarks, likelihoods=_likelihoods(layout, names))
    del layout  # its contours are of no more use
    outcome.unaligned = [name for node, name in enumerate(names) if node and node not in courses]
    start, end = (round(edge * rate / RATE) for edge in (min(edges), max(edges)))
    players = [
        _Player(recordings[node], names[node], courses.get(node), lengths[node], rate) for node in range(1, len(names))
    ]
    if span_all:
        span_all(-start)

    with ThreadPoolExecutor(workers) as pool:
        for first, samples in _played(
            _padded(reference, start, end if max(edges) > lengths[0] else 0), start, players, pool
        ):
            write(samples)
            last = first + samples.shape[1]
            steps = (math.ceil((edge - start) / rate / TRACK_STEP_S) for edge in (first, last))
            times_s = TRACK_STEP_S * np.arange(*steps)
            for rows in zip(*(player.rows(times_s, start) for player in players), strict=True):
                for row in rows:
                    report(row)
            progress("Writing", (last - start) / (end - start))
    return outcome


def _played(
    blocks: Iterator[NDArray[np.float32]], first: int, players: Sequence["_Player"], pool: ThreadPoolExecutor
) -> Iterator[tuple[int, NDArray[np.float32]]]:
    """Where each of the reference's blocks begins, and all its channels. The pool makes the next ones meanwhile."""
    done = None
    for block in _one_at_a_time(blocks):
        running = [pool.submit(player.samples, first, block.shape[1]) for player in players]
        if done:
            yield done
        done = first, np.concatenate([block, *(samples.result() for samples in running)])
        first += block.shape[1]
    if done:
        yield done


def _padded(reference: Recording, start: int, end: int) -> Iterator[NDArray[np.float32]]:
    """Its blocks, with zeros from the sample `start` on, and up to `end`."""

    def zeros(count: int) -> Iterator[NDArray[np.float32]]:
        for first in range(0, count, BLOCK_FRAMES):
            yield np.zeros((reference.channels, min(BLOCK_FRAMES, count - first)), np.float32)

    yield from zeros(-start)
    for block in reference.blocks(BLOCK_FRAMES):
        end -= block.shape[1]
        yield block
    yield from zeros(end)


def _one_at_a_time(blocks: Iterator[NDArray[np.float32]]) -> Iterator[NDArray[np.float32]]:
    """A decoder may silence the process's stderr while it works, so two must not overlap."""
    while True:
        with _DECODING:
            block = next(blocks, None)
        if block is None:
            return
        yield block


def _likelihoods(layout: Layout, names: Sequence[str]) -> dict[str, Fit]:
    fits = {}
    for pair in layout.pairs:
        if (fit := pair.match.fit) and pair.first == 0:
            fits[names[pair.second]] = fit
        elif fit and pair.second == 0:
            fits[names[pair.first]] = replace(fit, line=fit.line.inverted(), drifts=-fit.drifts / (1 + fit.drifts))
    return fits


class _Player:
    """One node at the output's rate. Without a course, it is copied as it is."""

    def __init__(self, recording: Recording, name: str, course: Course | None, length: int, rate: int) -> None:
        self._channels, self._name = recording.channels, name
        self._tape = Tape(_one_at_a_time(converted(recording, rate)), recording.channels)
        self._course, self._length, self._scale = course, length, rate / RATE
        self._first_lock = course.at[course.locked].min(initial=math.inf) if course else math.inf

    def samples(self, first: int, length: int) -> NDArray[np.float32]:
        if (course := self._course) is None:
            return self._tape.read(first, length)
        out = np.zeros((self._channels, length), np.float32)
        for start, end, slipped in self._stretches(course):
            start, end = math.ceil(max(start, first)), math.ceil(min(end, first + length))
            if start < end:

                def delay_at(samples: NDArray[np.int_], slipped: float = slipped) -> NDArray[np.float64]:
                    return (course.steady_at(samples / self._scale) + slipped) * self._scale

                out[:, start - first : end - first] = warp(self._tape, start, end - start, delay_at)
        return out

    def _stretches(self, course: Course) -> Iterator[tuple[float, float, float]]:
        """The output's samples from one slip to the next, less those that the node lost; and the slips' sum so far."""
        start, slipped = -math.inf, 0.0
        for slip in course.slips:
            yield start, slip.at * self._scale, slipped
            start = max(start, slip.at * self._scale) - min(slip.samples, 0) * self._scale
            slipped += slip.samples
        yield start, math.inf, slipped

    def rows(self, times_s: NDArray[np.float64], start: int) -> Iterator[TrackRow]:
        """For these times of an output that begins at the reference's sample `start`."""
        samples = times_s * RATE + start / self._scale
        if self._course is None or not len(times_s):
            for time_s, sample in zip(times_s.tolist(), samples, strict=True):
                yield TrackRow(time_s, self._name, "searching" if 0 <= sample < self._length else "missing")
            return
        now = self._course.resampled(samples)
        delays = now.delay_at(now.at)
        heard = (now.at + delays > -0.5) & (now.at + delays < self._length)
        at = now.at * self._scale
        heard &= np.any([(first <= at) & (at < end) for first, end, _ in self._stretches(self._course)], axis=0)
        states = np.where(now.locked, "locked", np.where(now.at > self._first_lock, "holding", "searching")).tolist()
        values = np.array(
            [now.drift * 1e6, delays * self._scale + start, now.drift_std * 1e6, now.delay_std * self._scale]
        )
        values[::2, now.drift_std >= USEFUL_DRIFT_STD] = np.nan
        for time_s, is_heard, state, numbers in zip(times_s.tolist(), heard, states, values.T.tolist(), strict=True):
            if is_heard:
                known = (number if math.isfinite(number) else None for number in numbers)
                yield TrackRow(time_s, self._name, state, *known)
            else:
                yield TrackRow(time_s, self._name, "missing")
