"""Turns the slips of pairs into slips of recordings, and frees the pairs' courses of them.

A recording's *steady counter* is what its counter would be had it lost nothing. Between steady counters every delay is
smooth, so the pairs can be solved together.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import combinations, product

import numpy as np

from wasn.engine.graph.blame import blame
from wasn.engine.pair import Slip
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course, slipped

MARGIN = 0.6 * RATE  # by which two pairs may disagree about the place of a slip, beyond their own doubt
FAR_APART = 30 * RATE
LEAST = 0.5  # samples; what is left of a slip below this is the error of its size

Ends = tuple[int, int]


@dataclass(slots=True, eq=False)
class _Case:
    """A recording's counter moved by `samples`, at its own sample `at`."""

    node: int
    at: float
    samples: float
    std: float


@dataclass(slots=True, eq=False)
class _Sighting:
    """One pair's slip. Its place and its span are given on the counter of each end."""

    pair: int
    slip: Slip
    drift: float
    places: dict[int, float]
    spans: dict[int, tuple[float, float]]
    cases: list[_Case] = field(default_factory=list)

    @property
    def ends(self) -> Ends:
        first, second = self.places
        return first, second

    def covers(self, case: _Case) -> bool:
        return case.node in self.spans and self.spans[case.node][0] <= case.at <= self.spans[case.node][1]

    def overlaps(self, other: "_Sighting", node: int) -> bool:
        (start, end), (other_start, other_end) = self.spans[node], other.spans[node]
        return start < other_end - MARGIN and other_start < end - MARGIN

    def widen(self, way: float) -> None:
        self.spans = {node: (start + min(way, 0), end + max(way, 0)) for node, (start, end) in self.spans.items()}

    def moved(self, node: int) -> float:
        """By how much this end's counter moved, if the slip was its own."""
        return self.slip.samples if node == self.ends[1] else -self.slip.samples

    def effect(self, case: _Case) -> float:
        return case.samples if case.node == self.ends[1] else -case.samples * (1 + self.drift)

    def is_explained_by(self, cases: Sequence[_Case]) -> bool:
        std = math.hypot(self.slip.std, *(case.std for case in cases))
        return abs(self.slip.samples - sum(map(self.effect, cases))) < LEAST + 4 * std * bool(cases)


def separate(pairs: Sequence[tuple[Ends, Course]]) -> tuple[dict[int, list[Slip]], list[Course]]:
    """Each recording's slips, on its own counter, and each pair's course between the steady counters."""
    sightings = [_sightings(index, ends, course) for index, (ends, course) in enumerate(pairs)]
    _reconcile(sightings)
    cases: dict[int, list[_Case]] = {node: [] for ends, _ in pairs for node in ends}

    def explain(seen: _Sighting) -> None:
        others = [other for other in sightings[seen.pair] if other is not seen]
        near = [case for node in seen.ends for case in cases[node] if seen.covers(case)]
        near = [case for case in near if not any(case in other.cases for other in others)]
        alone = [case for case in near if seen.is_explained_by([case])]
        seen.cases = alone[:1] or [
            case for case in near if not any(other.covers(case) and other.is_explained_by([case]) for other in others)
        ]

    def cleared(seen: _Sighting, node: int) -> bool:
        witnesses = (index for index, (ends, _) in enumerate(pairs) if node in ends and index != seen.pair)
        return any(_heard_nothing(*pairs[index], sightings[index], node, seen.places[node]) for index in witnesses)

    everything = sorted(
        (seen for some in sightings for seen in some), key=lambda seen: np.ptp(seen.spans[seen.ends[0]])
    )
    for seen in everything:
        explain(seen)
        rest = seen.slip.samples - sum(map(seen.effect, seen.cases))
        if not seen.is_explained_by(seen.cases) and (verdict := blame(*seen.ends, rest, partial(cleared, seen))):
            node, samples = verdict
            case = _Case(node, seen.places[node], samples / (1 + seen.drift * (node == seen.ends[0])), seen.slip.std)
            cases[node].append(case)
            seen.cases.append(case)
    for seen in everything:  # when two recordings slip at once, the first pair to see it saw only the difference
        if len(seen.cases) != 1 or sum(seen.covers(case) for node in seen.ends for case in cases[node]) > 2:
            explain(seen)
    slips = {node: _as_slips(found) for node, found in cases.items()}
    return slips, [
        _steadied(ends, course, sightings[index], cases, slips) for index, (ends, course) in enumerate(pairs)
    ]


def _sightings(pair: int, ends: Ends, course: Course) -> list[_Sighting]:
    found = []
    for slip, place in zip(course.slips, course.slip_places().tolist(), strict=True):
        before = slip.at - max(slip.earliest, course.at[0] - RATE) + MARGIN
        after = min(slip.latest, course.at[-1] + RATE) - slip.at + MARGIN
        places = dict(zip(ends, (slip.at, place), strict=True))
        spans = {node: (at - before, at + after) for node, at in places.items()}
        found.append(_Sighting(pair, slip, float(np.interp(slip.at, course.at, course.drift)), places, spans))
    return found


def _reconcile(sightings: list[list[_Sighting]]) -> None:
    """Two pairs of one recording may place the same slip differently. Each would then deny the other's.

    So where two have the same size, and neither pair has another at the other's place, both get the span of both.
    """
    for ours, theirs in combinations(filter(None, sightings), 2):
        for node in set(ours[0].ends) & set(theirs[0].ends):
            lone = (
                [seen for seen in some if not any(seen.overlaps(other, node) for other in others)]
                for some, others in ((ours, theirs), (theirs, ours))
            )
            for one, other in product(*lone):
                apart = other.places[node] - one.places[node]
                differ = abs(one.moved(node) - other.moved(node)) - 4 * math.hypot(one.slip.std, other.slip.std)
                if abs(apart) < FAR_APART and differ < LEAST and not one.overlaps(other, node):
                    one.widen(apart)
                    other.widen(-apart)


def _heard_nothing(ends: Ends, course: Course, sightings: list[_Sighting], node: int, at: float) -> bool:
    """Whether a pair was locked before and after the node's sample `at`, with no slip in between."""
    locked = course.at[course.locked]
    if node == ends[1] and len(locked):
        locked = locked + course.delay_at(locked)
    before, after = locked[locked < at - MARGIN], locked[locked > at + MARGIN]
    if not len(before) or not len(after):
        return False
    return not any(seen.spans[node][0] < after[0] and seen.spans[node][1] > before[-1] for seen in sightings)


def _as_slips(cases: list[_Case]) -> list[Slip]:
    slips: list[Slip] = []
    for case in sorted(cases, key=lambda case: case.at):
        slip = Slip(case.at, case.samples, case.std)
        if slips and case.at - slips[-1].at < MARGIN / 2:
            slip = replace(slip, samples=slips.pop().samples + case.samples)
        slips.append(slip)
    return slips


def _steadied(
    ends: Ends,
    course: Course,
    sightings: list[_Sighting],
    cases: Mapping[int, list[_Case]],
    slips: Mapping[int, list[Slip]],
) -> Course:
    """What a slip's size lacks of its cases' is kept as a small step. One that no case explains is left out."""
    first, second = ends
    steady = course.steady.copy()
    for seen in sightings:
        if seen.is_explained_by(seen.cases):
            moved = sum(case.samples * (1 if case.node == second else -1) for case in seen.cases)
            steady[course.at >= seen.slip.at] += seen.slip.samples - moved
    # The pair's first delay holds the slips from before its time, which it never saw.
    seen_cases = {case for seen in sightings for case in seen.cases}
    begins = float(course.at[course.locked.argmax()])
    for node, sign, until in ((first, 1, begins), (second, -1, begins + float(course.delay_at(begins)))):
        steady += sign * sum(case.samples for case in cases[node] if case.at < until and case not in seen_cases)
    at = course.at - slipped(slips[first], course.at)
    rising = at > np.maximum.accumulate(np.append(-math.inf, at[:-1]))
    return replace(course, at=at, steady=steady, slips=()).only(rising)
