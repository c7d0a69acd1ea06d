"""What someone should know before trusting an offline result: why a recording has no place, and what is in doubt."""

from collections.abc import Container, Iterator

import numpy as np

from wasn.engine.alignment.groups import listed
from wasn.engine.pair import USEFUL_DRIFT_STD
from wasn.offline.outcome import unlocked_remark
from wasn.offline.placing.analysis import RATE, Analysis, InputRecording
from wasn.offline.placing.contours import candidates
from wasn.offline.placing.course import Course
from wasn.offline.placing.locate import best_bang
from wasn.offline.placing.placement import Layout
from wasn.offline.recording import length_hint, silence_complaint

LONG_HOLD_S = 30.0  # in this time, a wandering clock strays by a quarter of a sample
MAX_SLIPS = 10  # that are listed for one recording; the track shows them all
SAME_MATCH_S = 0.06  # echoes and talkers in other places move a match by less


def failures(layout: Layout, estimator: str, only: Container[int] | None = None) -> Iterator[str]:
    """A line for each recording that has no place, or for each group of them."""
    sources, reference = layout.sources, layout.sources[0]
    if reference.silent:
        advised = any(not source.silent for source in sources[1:])
        yield silence_complaint(reference.label, is_reference=advised)
        return
    matched = {node for pair in layout.pairs for node in (pair.first, pair.second)}
    for node, source in enumerate(sources):
        members = [other for other, first in layout.groups.items() if first == node]
        if not node or not any(only is None or other in only for other in members):
            continue
        group = [sources[other].label for other in members]
        if source.silent:
            yield silence_complaint(source.label)
        elif node in layout.speeds:
            yield layout.speeds[node]
        elif len(group) == len(sources) - 1 > 1:
            yield f"{reference.label}: shares no sound with the rest; put another recording first, as the reference"
        elif len(group) > 1:
            yield f"{listed(group)}: share sound with each other, but none with the rest; give them a run of their own"
        elif node in matched:
            yield f"{source.label}: {estimator} found no rate in the sound that it shares; try the estimator auto"
        else:
            reservation = _reservation(reference.analysis(0), source.analysis(0))
            yield f"{source.label}: shares no sound with the rest{reservation}"


def _reservation(reference: Analysis, node: Analysis) -> str:
    if bang := best_bang(reference, node, candidates(reference.contours, node.contours)):
        at_s = (bang.line.at + bang.line.delay) / RATE
        return f", unless it is the bang at {at_s:.1f} s, which sounds different there. Clap several times, unevenly"
    return length_hint(min(len(node), len(reference)) / RATE)


def placing_remarks(layout: Layout) -> Iterator[str]:
    sources = layout.sources
    for node in layout.courses:
        partners = [pair.first + pair.second - node for pair in layout.pairs if node in (pair.first, pair.second)]
        if 0 not in partners:
            label, partner = sources[node].label, sources[partners[0]].label
            yield f"{label}: shares sound with {partner}, but not with {sources[0].label}, and was aligned through it"
    for pair in layout.pairs:
        if pair.course and pair.match.rivals and not layout.groups[pair.first]:
            # A match that the course passes through is no rival: it lies on the other side of a slip.
            lines = pair.match.line, *pair.match.rivals
            apart_s = [float(line.delay - pair.course.delay_at(line.at)) / RATE for line in lines]
            if rival_s := next((seconds for seconds in apart_s if abs(seconds) > SAME_MATCH_S), None):
                label = sources[max(pair.first, pair.second)].label
                side = "earlier" if (rival_s > 0) == (pair.second > pair.first) else "later"
                rival = f"an offset {abs(rival_s):.2f} s away fits too ({side})"
                yield f"{label}: {rival}, as when sound repeats; check the result"


def output_remarks(layout: Layout, span: tuple[float, float]) -> Iterator[str]:
    """`span` is that of the output, on the reference's counter."""
    for node, course in layout.courses.items():
        source = layout.sources[node]
        start, end = np.clip(course.origin([0, len(source)]), *span)
        links = [link for ends, link in layout.links if node in ends]
        if start == end:
            yield f"{source.label}: lies outside the reference's time, so its channels are zeros; --span-all keeps it"
        elif not any(link.locked.any() for link in links):
            best_std = min(float(link.drift_std.min()) for link in links)
            yield (
                unlocked_remark(source.label, best_std * 1e6)
                if best_std < USEFUL_DRIFT_STD
                else unrated_remark(source.label)
            )
        elif hold := _longest_hold(course, max(start, 0), min(end, len(layout.sources[0]))):
            yield (
                f"{source.label}: is not locked from {hold[0] / RATE:.0f} to {hold[1] / RATE:.0f} s, where no common"
                " sound was found; its alignment there is a prediction"
            )
    for node, source in enumerate(layout.sources):
        yield from _slip_remarks(layout, node, source)


def unrated_remark(label: str) -> str:
    return (
        f"{label}: was placed by a short common sound, which gives no rate. Its clock's drift was not measured or"
        " undone, and is often 1 ms in 20 s"
    )


def _slip_remarks(layout: Layout, node: int, source: InputRecording) -> Iterator[str]:
    slips = [slip for slip in layout.slips.get(node, []) if round(slip.samples * source.rate / RATE)]
    for slip in slips[:MAX_SLIPS]:
        size_s = abs(slip.samples) / RATE
        count = round(size_s * source.rate)
        size = f"{size_s:.1f} s" if size_s >= 1 else f"{count} sample{'s' * (count != 1)}"
        verb = "lost" if slip.samples < 0 else "repeated"
        cure = "that was undone" if node else "the others were made to match"
        yield f"{source.label}: {verb} {size} near {slip.at / RATE:.1f} s of its own time; {cure}"
    if len(slips) > MAX_SLIPS:
        yield f"{source.label}: slipped {len(slips) - MAX_SLIPS} more times"


def _longest_hold(course: Course, start: float, end: float) -> tuple[float, float] | None:
    if end - start < LONG_HOLD_S * RATE:
        return None
    seconds = np.arange(start, end, RATE)
    marks = np.concatenate([[start], seconds[course.resampled(seconds).locked], [end]])
    longest = np.diff(marks).argmax()
    return (marks[longest], marks[longest + 1]) if np.diff(marks).max() > LONG_HOLD_S * RATE else None
