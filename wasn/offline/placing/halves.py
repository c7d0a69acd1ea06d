"""Tracks a long pair in two overlapping halves, which two cores can do at once."""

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
LEAST_SHARED_POINTS, AGREEING = 60, 0.9  # that are locked in both, and the share of them that must agree
AGREEMENT_DEVIATIONS, AGREEMENT_SAMPLES = 3.0, 0.05


def track_overlap(
    reference: Analysis, node: Analysis, line: Line, progress: Callable[[float], None], workers: int
) -> list[Course]:
    """As `track`, near the line. Halves that do not plainly agree are given up, and the pair is tracked in one piece.

    The result is the same with any number of workers.
    """

    def guess(at: int) -> Alignment:
        return Alignment(at, line.delay_at(at), line.drift, math.inf, math.inf)

    first, last = line.overlap(len(reference), len(node))
    if last - first > LONG:
        start = (first + last - SHARED) // 2
        early, late = both(
            partial(track, reference.excerpt(0, start + SHARED), node, guess(first), False, progress),
            partial(track, reference, node, guess(start), False, lambda share: None),
            workers,
        )
        early, late = ([course for course in half if course.locked.any()] for half in (early, late))
        if early and late and (whole := _spliced(early[-1], late[0])):
            return [*early[:-1], whole, *late[1:]]
    return track(reference, node, guess(first), False, progress)


def _spliced(early: Course, late: Course) -> Course | None:
    shared = late.only(late.locked & early.resampled(late.at).locked)
    if len(shared.at) < LEAST_SHARED_POINTS:
        return None
    apart = shared.delay_at(shared.at) - early.delay_at(shared.at)
    stds = np.hypot(shared.delay_std, early.resampled(shared.at).delay_std)
    agreeing = np.abs(apart - np.median(apart)) < AGREEMENT_DEVIATIONS * stds + AGREEMENT_SAMPLES
    if agreeing.mean() < AGREEING or np.abs(apart[agreeing]).max() > MIN_PAUSE:
        return None
    # Each half's deviations are from its own mean, and the two means may lie apart.
    return joined(early, replace(late, delay_std=np.hypot(late.delay_std, np.median(stds) / 2)), averaged=SHARED)
