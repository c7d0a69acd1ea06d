"""From the courses of pairs to each recording's course against the reference, by the live graph's solver."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from wasn.engine.estimators.lock.spectra import BLOCK
from wasn.engine.graph.mapping import IDENTITY
from wasn.engine.graph.solver import Edge, Trust, solve
from wasn.engine.pair import Alignment, Slip, State
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course, Samples, slipped
from wasn.offline.placing.slips import Ends

CHUNK = 2048  # points that are solved at a time, which bounds the memory


class Network:
    """Courses between steady counters. The timeline is that of recording 0, and `parents` a tree of the best pairs."""

    def __init__(self, pairs: Sequence[tuple[Ends, Course]]) -> None:
        self.parents: dict[int, tuple[int, Course]] = {}  # parents come before their children
        waiting, self._pairs = sorted(pairs, key=lambda pair: _cost(pair[1])), []
        while pair := next((pair for pair in waiting if self._reaches(pair[0][0]) != self._reaches(pair[0][1])), None):
            (first, second), course = pair
            self.parents |= {second: (first, course)} if self._reaches(first) else {first: (second, course.inverted())}
            self._pairs.append(pair)
            waiting = [other for other in waiting if other is not pair]
        self._pairs += [self._tied(*pair) for pair in waiting if self._reaches(pair[0][0]) and pair[1].locked.any()]

    def _reaches(self, node: int) -> bool:
        return node == 0 or node in self.parents

    def by_tree(self, node: int, at: Samples) -> Course:
        """At these points of the timeline."""
        if node == 0:
            zeros = np.zeros(len(at))
            return Course(at, zeros, zeros, zeros, zeros, zeros == 0)
        parent, course = self.parents[node]
        return self.by_tree(parent, at).then(course)

    def origin(self, node: int, samples: Samples) -> Samples:
        """The timeline's samples at which a recording's steady counter has these values."""
        while node:
            node, course = self.parents[node]
            samples = course.origin(samples)
        return samples

    def between(self, first: int, second: int, at: Samples) -> Course:
        """By the tree, at these values of the first one's steady counter."""
        times = self.origin(first, at)
        return self.by_tree(first, times).inverted().then(self.by_tree(second, times))

    def _tied(self, ends: Ends, course: Course) -> tuple[Ends, Course]:
        """Each pair hears the room with a constant bias of its own. It is taken to be what makes the pair agree."""
        tree = self.between(*ends, course.at)
        residuals = course.steady - tree.steady
        weights = 1 / (np.nan_to_num(course.delay_std**2 + tree.delay_std**2, nan=1e6) + 1e-6)
        order = residuals.argsort()
        median = residuals[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
        weights /= 1 + weights * np.square(residuals - median) / 9  # a stretch that is wrong must not pull the rest
        return ends, replace(course, steady=course.steady - np.average(residuals, weights=weights))

    def solved(self, spans: Mapping[int, tuple[float, float]]) -> dict[int, Course]:
        """Each recording's course over its span of the timeline."""
        parts: dict[int, list[Course]] = {node: [] for node in spans}
        points = (
            np.arange(
                min(min(span) for span in spans.values()) // BLOCK - 1,
                max(max(span) for span in spans.values()) // BLOCK + 3,
            )
            * BLOCK
        )
        for at in np.split(points, range(CHUNK, len(points), CHUNK)):
            courses = {node: self.by_tree(node, at) for node in (0, *self.parents)}
            if len(self._pairs) > len(self.parents):
                courses = self._with_loops(courses, at)
            for node, (start, end) in spans.items():
                parts[node].append(courses[node].only((at >= start - 2 * BLOCK) & (at <= end + 2 * BLOCK)))
        return {node: Course.concatenated(some) for node, some in parts.items()}

    def _with_loops(self, tree: Mapping[int, Course], at: Samples) -> dict[int, Course]:
        steps = [
            (
                ends,
                Trust.TIED if course.locked.any() else Trust.ROUGH,
                _lines(course.resampled(at + tree[ends[0]].steady)),
            )
            for ends, course in self._pairs
        ]
        nodes, rows = list(tree), np.zeros((len(tree), len(at), 5))
        for index, sample in enumerate(at.tolist()):
            edges = [Edge(*ends, lines[index][0], trust, lines[index][1]) for ends, trust, lines in steps]
            solution = solve(nodes, edges, lambda node: IDENTITY, sample, RATE)
            doubts = dict.fromkeys(nodes, 0.0)
            for loop in (loop for loop in solution.loops if loop.contradicts):
                for edge in loop.edges:
                    for node in (edge.first, edge.second):
                        doubts[node] = max(doubts[node], abs(loop.residual) * (solution.places[node].state != "locked"))
            for row, node in zip(rows, nodes, strict=True):
                place = solution.places[node]
                line = place.line
                row[index] = (
                    line.delay,
                    line.drift,
                    math.hypot(line.delay_std, doubts[node]),
                    line.drift_std,
                    place.state == "locked",
                )
        return {
            node: Course(at, row[:, 0], row[:, 1], row[:, 2], row[:, 3], row[:, 4] > 0)
            for node, row in zip(nodes, rows, strict=True)
        }


def _cost(course: Course) -> tuple[bool, float]:
    return not course.locked.any(), float(np.median(np.nan_to_num(course.delay_std)))


def _lines(course: Course) -> list[tuple[Alignment, State]]:
    rows = np.array([course.at, course.steady, course.drift, course.delay_std, course.drift_std]).T.tolist()
    return [
        (Alignment(*row), "locked" if locked else "holding")
        for row, locked in zip(rows, course.locked.tolist(), strict=True)
    ]


def steady_counter(slips: Sequence[Slip], samples: Samples) -> Samples:
    return samples - slipped(slips, samples)


def with_slips(course: Course, reference_slips: Sequence[Slip], node_slips: Sequence[Slip]) -> Course:
    """From the two steady counters to those that the recordings really have."""
    sizes = np.array([slip.samples for slip in reference_slips])
    places = np.array([slip.at for slip in reference_slips])
    gaps = np.maximum.accumulate(places - np.cumsum(sizes) + sizes)  # where each begins on the timeline

    def counter(times: Samples) -> Samples:
        passed = np.searchsorted(gaps, times, "right")
        return np.maximum(times + np.append(0, np.cumsum(sizes))[passed], np.append(-math.inf, places)[passed])

    drifts = np.interp(gaps, course.at, course.drift)
    slips = [
        Slip(at, -size * (1 + drift))
        for at, size, drift in zip(places.tolist(), sizes.tolist(), drifts.tolist(), strict=True)
    ]
    if node_slips:
        own = np.array([slip.at for slip in node_slips])
        own = counter(course.origin(steady_counter(node_slips, own - 1) + 1))
        slips += [Slip(at, slip.samples) for at, slip in zip(own.tolist(), node_slips, strict=True)]
    at, passed = counter(course.at), np.searchsorted(gaps, course.at, "right")
    steady = course.steady + np.append(0, np.cumsum(sizes * drifts))[passed]
    kept = ~np.isin(at, places) & (at > np.maximum.accumulate(np.append(-math.inf, at[:-1])))
    kept[0] |= not kept.any()
    return replace(course, at=at, steady=steady, slips=tuple(sorted(slips, key=lambda slip: slip.at))).only(kept)
