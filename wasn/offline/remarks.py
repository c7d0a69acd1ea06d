"""What someone should know before trusting the output of an offline `sync`."""

from collections.abc import Iterator

import numpy as np

from wasn.offline.outcome import unlocked_remark
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course
from wasn.offline.placing.placement import Layout

LONG_HOLD_S = 30.0  # in this time, a wandering clock strays by a quarter of a sample
MAX_SLIPS = 10  # that are listed for one recording; the track shows them all


def output_remarks(layout: Layout, rate: int) -> Iterator[str]:
    for index, place in layout.places.items():
        label, course = layout.analyses[index].label, place.course
        start, end = np.clip(course.origin([0, len(layout.analyses[index])]), 0, len(layout.analyses[0]))
        if start == end:
            yield f"{label}: lies outside the reference's time, so its channels are zeros"
            continue
        if not place.link.locked.any():
            yield unlocked_remark(label, place.link.drift_std.min() * 1e6)
        elif hold := _longest_hold(course, start, end):
            yield (
                f"{label}: is not locked from {hold[0] / RATE:.0f} to {hold[1] / RATE:.0f} s, where no common sound"
                " was found; its alignment there is a prediction"
            )
        for slip in course.slips[:MAX_SLIPS]:
            size_s = abs(slip.samples) / RATE
            size = f"{size_s:.1f} s" if size_s >= 1 else f"{size_s * rate:.0f} samples"
            verb = "lost" if slip.samples < 0 else "gained"
            yield f"{label}: {verb} {size} against the reference near {slip.at / RATE:.1f} s; that was undone"
        if len(course.slips) > MAX_SLIPS:
            yield f"{label}: slipped {len(course.slips) - MAX_SLIPS} more times"


def _longest_hold(course: Course, start: float, end: float) -> tuple[float, float] | None:
    seconds = np.arange(start, end, RATE)
    marks = np.concatenate([[start], seconds[course.resampled(seconds).locked], [end]])
    longest = np.diff(marks).argmax()
    return (marks[longest], marks[longest + 1]) if np.diff(marks).max() > LONG_HOLD_S * RATE else None
