"""Finds the rest of a recording that was paused, as a phone's is by a call.

The phase lock looks only a few seconds away for a slip, so it follows just one side of a pause. What is left of both
recordings, before its first lock and after its last, is searched anew.
"""

from dataclasses import replace

import numpy as np

from wasn.engine.pair import Slip
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.course import Course, slipped
from wasn.offline.placing.following import follow
from wasn.offline.placing.locate import locate

MIN_REST = 10 * RATE
OVERHANG = 4 * RATE  # a lock outlasts its sound by less than this
MIN_PAUSE = RATE  # a match that is closer is the same one again
MAX_DEPTH = 8  # of searches within searches


def across_pauses(reference: Analysis, node: Analysis, course: Course, depth: int = 0) -> Course:
    if depth == MAX_DEPTH or not course.locked.any():
        return course
    first, last = (np.array([at, at + course.delay_at(at)], int) for at in course.at[course.locked][[0, -1]])
    lengths = np.array([len(reference), len(node)])
    for start, end in ((0 * first, first + OVERHANG), (last - OVERHANG, lengths)):
        start, end = np.clip(start, 0, lengths), np.clip(end, 0, lengths)
        if (end - start).min() < MIN_REST + OVERHANG:
            continue
        rests = reference.excerpt(start[0], end[0]), node.excerpt(start[1], end[1])
        if not (match := locate(*rests)) or not match.fit:
            continue
        delay = match.line.delay + start[1] - start[0]
        if abs(delay - course.delay_at(match.line.at + start[0])) < MIN_PAUSE:
            continue
        if (rest := follow(*rests, match, "auto", lambda share: None)) and rest.locked.any():
            rest = _moved(across_pauses(*rests, rest, depth + 1), *start)
            course = _joined(*sorted((course, rest), key=lambda one: one.at[one.locked].mean()))
    return course


def _moved(course: Course, reference_start: int, node_start: int) -> Course:
    """From the excerpts' samples to the recordings'."""
    slips = tuple(replace(slip, at=slip.at + reference_start) for slip in course.slips)
    steady = course.steady + (node_start - reference_start)
    return replace(course, at=course.at + reference_start, steady=steady, slips=slips)


def _joined(early: Course, late: Course) -> Course:
    """With the pause as a slip, midway between the two locks."""
    ends, begins = early.at[early.locked][-1], late.at[late.locked][0]
    jump = float(late.delay_at(begins) - early.delay_at(begins))
    at = float(ends + begins + min(jump, 0)) / 2
    resumes = at - min(jump, 0)
    before = early.resampled(np.append(early.at[early.at < at - 1], at - 1))
    later = late.resampled(np.append(resumes, late.at[late.at > resumes]))
    slips = (
        *(slip for slip in early.slips if slip.at < at),
        Slip(at, float(late.delay_at(resumes) - early.steady_at(resumes) - slipped(early.slips, at))),
        *(slip for slip in late.slips if slip.at > resumes),
    )
    later = replace(later, steady=later.delay_at(later.at) - slipped(slips, later.at))
    columns = ("at", "steady", "drift", "delay_std", "drift_std", "locked")
    return Course(**{name: np.append(getattr(before, name), getattr(later, name)) for name in columns}, slips=slips)
