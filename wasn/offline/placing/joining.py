"""Makes one course of two that the lock followed separately."""

from dataclasses import replace

import numpy as np

from wasn.engine.pair import Slip
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course, slipped

MIN_PAUSE = 0.15 * RATE  # two locks that lie closer may just have begun with different talkers


def joined(early: Course, late: Course, *, averaged: int = 4 * RATE) -> Course:
    """Both must be locked somewhere. Where they differ by a pause, that becomes a slip; else `early` is moved.

    They are compared over `averaged` samples to either side of the seam.
    """
    ends, begins = early.at[early.locked][-1], late.at[late.locked][0]
    shared = late.at[late.locked & early.resampled(late.at).locked]
    seam = float(np.median(shared)) if len(shared) else (ends + begins) / 2
    near = shared[np.abs(shared - seam) <= averaged]
    near = near if len(near) else np.array([seam])
    jump = float(np.median(late.delay_at(near) - early.delay_at(near)))
    paused = abs(jump) > MIN_PAUSE
    if paused:
        seam += min(jump, 0) / 2
    else:
        unsure = np.fmax(*(course.resampled(near).delay_std for course in (early, late))).min()
        early = replace(early, steady=early.steady + jump, delay_std=np.hypot(early.delay_std, unsure))
    resumes = seam - paused * min(jump, 0)
    slips = [slip for slip in early.slips if slip.at < seam]
    if paused:
        size = late.delay_at(resumes) - early.steady_at(resumes) - slipped(slips, seam)
        slips.append(Slip(seam, float(size), MIN_PAUSE / 8, min(ends, seam), max(begins + min(jump, 0), seam)))
    slips += [slip for slip in late.slips if slip.at > resumes]
    before = early.resampled(np.append(early.at[early.at < seam - 1], seam - 1))
    after = late.resampled(np.append(resumes, late.at[late.at > resumes]))
    after = replace(after, steady=after.delay_at(after.at) - slipped(slips, after.at))
    return Course.concatenated([before, after], slips)
