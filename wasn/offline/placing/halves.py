"""Tracks a long pair in two overlapping halves, which two cores can do at once.

Neither half knows the other's landmarks. That costs accuracy if talkers move or samples are lost, so such a pair is
tracked in one piece. A short trial at the middle mostly shows that beforehand.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from wasn.dsp.coherence import Line
from wasn.engine.pair import Alignment
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.course import Course
from wasn.offline.placing.joining import MIN_PAUSE, joined
from wasn.offline.placing.tracking import track
from wasn.offline.workers import both

LONG = 20 * 60 * RATE  # the overlap then adds a tenth to the work, at the most
SHARED = 120 * RATE  # that both halves hear, so that the later one knows the talkers when it takes over
TRIAL = 40 * RATE
LEAST_POINTS = 30  # that are locked: in the trial, and in both halves at once
PRECISE_STD = 0.03  # samples; a background or a source that keeps still gives less, and people more
AGREEMENT_DEVIATIONS, AGREEMENT_SAMPLES = 3.0, 0.05


def track_overlap(
    reference: Analysis, node: Analysis, line: Line, progress: Callable[[float], None], workers: int
) -> list[Course]:
    """As `track`, near the line. The result is the same with any number of workers."""

    def run(start: int, end: int, progress: Callable[[float], None] = lambda share: None) -> list[Course]:
        guess = Alignment(start, line.delay_at(start), line.drift, math.inf, math.inf)
        return track(reference.excerpt(0, end), node, guess, False, progress)

    first, last = line.overlap(len(reference), len(node))
    middle = (first + last) // 2
    if last - first > LONG and _plain(run(middle - TRIAL // 2, middle + TRIAL // 2)):
        halves = both(
            partial(run, first, middle + SHARED // 2, progress),
            partial(run, middle - SHARED // 2, len(reference)),
            workers,
        )
        early, late = map(_plain, halves)
        if early and late and (whole := _spliced(early, late)):
            return [whole]
    return run(first, len(reference), progress)


def _plain(courses: list[Course]) -> Course | None:
    """The only course that is locked, if it is precise and has no slip."""
    locked = [course for course in courses if course.locked.any()]
    if len(locked) != 1 or (course := locked[0]).slips or course.locked.sum() < LEAST_POINTS:
        return None
    return course if np.median(course.delay_std[course.locked]) < PRECISE_STD else None


def _spliced(early: Course, late: Course) -> Course | None:
    shared = late.only(late.locked & early.resampled(late.at).locked)
    if len(shared.at) < LEAST_POINTS:
        return None
    apart = shared.steady - early.steady_at(shared.at)
    stds = np.hypot(shared.delay_std, early.resampled(shared.at).delay_std)
    astray = np.abs(apart - np.median(apart)) > AGREEMENT_DEVIATIONS * stds + AGREEMENT_SAMPLES
    if astray.any() or np.abs(apart).max() > MIN_PAUSE:
        return None
    # Each half's deviations are from its own mean, and the two means may lie apart.
    return joined(early, replace(late, delay_std=np.hypot(late.delay_std, np.median(stds) / 2)), averaged=SHARED)
