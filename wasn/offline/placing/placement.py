"""Places each recording on the reference's timeline: directly, or through another recording that has its place."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import IO

from wasn.offline.placing.analysis import RATE, Analysis, analyse
from wasn.offline.placing.course import Course
from wasn.offline.placing.following import follow
from wasn.offline.placing.locate import Match, locate
from wasn.offline.placing.pauses import across_pauses
from wasn.offline.recording import Progress, Recording, length_hint, silence_complaint

Scratch = Callable[[], IO[bytes]]  # opens a file that vanishes when it is closed
SAME_MATCH_S = 0.06  # echoes and talkers in other places move a match by less


@dataclass(frozen=True, slots=True)
class Place:
    parent: int  # the recording that it was measured against
    match: Match
    link: Course  # against the parent
    course: Course  # against the reference


@dataclass(slots=True)
class Layout:
    analyses: list[Analysis]
    places: dict[int, Place] = field(default_factory=dict)  # parents come before their children
    remarks: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


@contextmanager
def lay_out(recordings: Sequence[Recording], estimator: str, scratch: Scratch, progress: Progress) -> Iterator[Layout]:
    """The analyses can be read until the block ends."""
    with ExitStack() as stack:
        layout = Layout([analyse(recording, stack.enter_context(scratch()), progress) for recording in recordings])
        matched = _place_all(layout, estimator, progress)
        layout.remarks = list(_remarks(layout))
        layout.failures = list(_failures(layout, matched, estimator))
        yield layout


def _place_all(layout: Layout, estimator: str, progress: Progress) -> set[int]:
    """Returns the recordings whose sound was found in another, whether or not a rate came of it."""
    analyses, matched, parents = layout.analyses, set(), [0]
    for parent in parents:
        for index, node in enumerate(analyses):
            if index in parents:
                continue
            report = partial(progress, f"Aligning {node.label}")
            report(0)
            match = locate(analyses[parent], node)
            if match and match.fit:
                matched.add(index)
            if match and (link := follow(analyses[parent], node, match, estimator, report)):
                if estimator == "auto":
                    link = across_pauses(analyses[parent], node, link)
                course = link.through(layout.places[parent].course) if parent else link
                layout.places[index] = Place(parent, match, link, course)
                parents.append(index)
    return matched


def _remarks(layout: Layout) -> Iterator[str]:
    for index, place in layout.places.items():
        label, line = layout.analyses[index].label, place.match.line
        if place.parent:
            parent, reference = layout.analyses[place.parent].label, layout.analyses[0].label
            yield f"{label}: shares sound with {parent}, but not with {reference}, and was aligned through it"
        # A match that the course passes through is no rival: it lies on the other side of a slip.
        others = (other for other in (line, place.match.rival) if other and place.match.fit)
        apart_s = max((abs(other.delay - place.link.delay_at(other.at)) / RATE for other in others), default=0)
        if apart_s > SAME_MATCH_S:
            yield f"{label}: an offset {apart_s:.2f} s away fits too, as when sound repeats; check the result"


def _failures(layout: Layout, matched: set[int], estimator: str) -> Iterator[str]:
    reference, *others = layout.analyses
    if reference.silent:
        yield silence_complaint(reference.label, is_reference=True)
        return
    if not layout.places and not matched and any(locate(others[0], other) for other in others[1:]):
        yield f"{reference.label}: shares no sound with the rest; put another recording first, as the reference"
        return
    for index, node in enumerate(others, 1):
        if index in layout.places:
            continue
        if node.silent:
            yield silence_complaint(node.label)
        elif index in matched:
            yield f"{node.label}: {estimator} found no rate in the sound that it shares; try the estimator auto"
        else:
            yield f"{node.label}: shares no sound with the rest{length_hint(min(len(node), len(reference)) / RATE)}"
