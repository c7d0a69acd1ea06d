"""A pair's course with the phase lock: forwards, then backwards to the start, then across pauses."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from wasn.dsp import mixture
from wasn.dsp.coherence import Line
from wasn.engine.estimators.lock.spectra import BLOCK
from wasn.engine.estimators.lock.tuning import TUNING
from wasn.engine.pair import USEFUL_DRIFT_STD, Alignment, Slip
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.course import Course
from wasn.offline.placing.halves import track_overlap
from wasn.offline.placing.joining import joined
from wasn.offline.placing.locate import Location, locate
from wasn.offline.placing.tracking import track

LATE = 2 * RATE  # a lock that begins later than this may have missed a slip
RUN_UP = 12 * RATE  # the backward run learns its landmarks in so much of the forward one
MIN_REST = 10 * RATE  # that is searched anew
OVERHANG = 4 * RATE  # a lock outlasts its sound by less than this
MIN_PAUSE = RATE  # a match that is closer is the same one again
ECHO = 0.06 * RATE
MAX_DEPTH = 8  # of searches within searches
MOVEMENT = 1.0  # samples by which a seated talker shifts the delay within seconds, which passes for drift
PLACED_STD = 0.01 * RATE  # a match without a rate may rest on an echo

Progress = Callable[[float], None]


def follow(reference: Analysis, node: Analysis, match: Location, progress: Progress, workers: int = 1) -> Course:
    """Where the lock finds nothing, the course is the match's own line."""
    course = _tracked(reference, node, match, progress, workers)
    if course is None or (match.fit and not course.locked.any()):
        return matched_line(match, *match.line.overlap(len(reference), len(node)))
    course = _across_pauses(reference, node, _onto_match(course, match), 0)
    if not course.slips and (line := mixture.better_line(reference, node, course.at, course.steady)):
        return replace(course, steady=line.delay + line.drift * (course.at - line.at), drift=0 * course.at + line.drift)
    return course


def _onto_match(course: Course, match: Location) -> Course:
    """The lock takes its constant offset from its first seconds, which may stress an echo. The fit has heard more."""
    apart = match.line.delay - float(course.delay_at(match.line.at))
    if (
        not match.fit
        or abs(apart) > ECHO
        or any(abs(slip.at - match.line.at) < match.fit.span for slip in course.slips)
    ):
        return course
    return replace(course, steady=course.steady + apart)


def matched_line(match: Location, first: int, last: int) -> Course:
    """What the match itself measured. Without a fit, that is only the offset."""
    line = match.line
    if match.fit is None:
        return Course.straight(
            Line(line.at, line.delay, 0.0), line.at, line.at + 1, PLACED_STD, USEFUL_DRIFT_STD, False
        )
    half, drift_std = match.fit.span / 2, math.hypot(match.fit.drift_std, MOVEMENT / match.fit.span)
    locked = drift_std < TUNING.lock_drift_ppm * 1e-6
    return Course.straight(
        line, max(first, line.at - half), min(last, line.at + half), drift_std * half, drift_std, locked
    )


def _tracked(
    reference: Analysis, node: Analysis, match: Location, progress: Progress, workers: int = 1
) -> Course | None:
    line, (first, _) = match.line, match.line.overlap(len(reference), len(node))
    courses = track_overlap(reference, node, line, progress, workers)
    if match.fit and not any(course.locked.any() for course in courses):  # the likelihood hears deeper into noise
        at = max(first, line.at - match.fit.span / 2) + 2 * BLOCK
        courses = track(
            reference, node, Alignment(at, line.delay_at(at), line.drift, math.inf, match.fit.drift_std), True, progress
        )
    if locked := [course for course in courses if course.locked.any()]:
        return _back_to_start(reference, node, reduce(joined, locked))
    near = [course for course in courses if abs(course.delay_at(line.at) - line.delay) < MIN_PAUSE / 4]
    return min(near, key=lambda course: course.drift_std.min(), default=None)


class _Reversed:
    """A `Signal` whose sample `n` is the recording's `last - n`."""

    start = channel = 0

    def __init__(self, recording: Analysis, last: int) -> None:
        self._recording, self._last, self.end = recording, last, last + 1

    def read(self, start: int, length: int) -> NDArray[np.float32]:
        return self._recording.read(self._last - start - length + 1, length)[::-1]


def _back_to_start(reference: Analysis, node: Analysis, course: Course) -> Course:
    """The lock needs a while to find a pair, and more if samples are lost meanwhile. In reverse, it comes prepared."""
    locked = course.at[course.locked]
    if locked[0] - max(float(course.origin(0)), 0) < LATE and not any(
        slip.at < locked[0] + RUN_UP for slip in course.slips
    ):
        return course
    now = course.resampled(locked[locked <= locked[0] + RUN_UP][-1:])
    delay, last = float(course.delay_at(now.at[0])), int(now.at[0]) + 2 * BLOCK
    node_last = last + round(delay)
    seed = Alignment(2 * BLOCK, round(delay) - delay, float(now.drift[0]), math.inf, float(now.drift_std[0]))
    for back in track(_Reversed(reference, last), _Reversed(node, node_last), seed, True, lambda share: None)[:1]:
        back = _forwards(back, last, node_last)
        known = [slip for slip in course.slips if slip.at < now.at[0]]
        if len(back.slips) < len(known):  # it has heard fewer talkers, and missed a slip between two of them
            back = back.only(back.at < known[0].earliest)
        if back.locked.any() and back.at[back.locked][0] < locked[0] + BLOCK:
            return joined(back, course)
    return course


def _forwards(back: Course, last: int, node_last: int) -> Course:
    """A course of the reversed recordings, for the recordings themselves."""

    def turned(slip: Slip) -> Slip:
        end = last + min(slip.samples, 0)  # where the node has a hole, its other edge now comes first
        return replace(slip, at=end - slip.at, earliest=end - slip.latest, latest=end - slip.earliest)

    course, slips = back.only(slice(None, None, -1)), tuple(map(turned, reversed(back.slips)))
    steady = node_last - last - course.steady - sum(slip.samples for slip in slips)
    return replace(course, at=last - course.at, steady=steady, slips=slips)


def _across_pauses(reference: Analysis, node: Analysis, course: Course, depth: int) -> Course:
    """The lock looks only a few seconds away for a slip, so it follows just one side of a pause, as a call causes in a
    phone's recording. What is left of both recordings, before the first lock and after the last, is searched anew."""
    if depth == MAX_DEPTH or not course.locked.any():
        return course
    first, last = (np.array([at, at + course.delay_at(at)], int) for at in course.at[course.locked][[0, -1]])
    lengths = np.array([len(reference), len(node)])
    for start, end in ((0 * first, first + OVERHANG), (last - OVERHANG, lengths)):
        start, end = np.clip(start, 0, lengths), np.clip(end, 0, lengths)
        if (end - start).min() < MIN_REST + OVERHANG:
            continue
        rests = reference.excerpt(start[0], end[0]), node.excerpt(start[1], end[1])
        if not (match := locate(*rests)):
            continue
        if abs(match.line.delay + start[1] - start[0] - course.delay_at(match.line.at + start[0])) < MIN_PAUSE:
            continue
        if (rest := _tracked(*rests, match, lambda share: None)) and rest.locked.any():
            rest = _across_pauses(*rests, rest, depth + 1).moved(*start)
            course = joined(*sorted((course, rest), key=lambda one: one.at[one.locked].mean()))
    return course
