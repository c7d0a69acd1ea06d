"""Places each recording on the reference's timeline, through a graph of the pairs that share sound."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import cache, partial
from typing import IO

import numpy as np

from wasn.engine.graph import choice
from wasn.engine.graph.choice import Standing
from wasn.engine.pair import Slip
from wasn.offline.placing.analysis import RATE, InputRecording
from wasn.offline.placing.contours import HOP, contours
from wasn.offline.placing.course import Course, Samples
from wasn.offline.placing.pairs import Pair, measure
from wasn.offline.placing.slips import Ends, separate
from wasn.offline.placing.solving import Network, steady_counter, with_slips
from wasn.offline.placing.speed import other_speed, speed_complaint
from wasn.offline.recording import Progress, Recording, no_progress
from wasn.offline.workers import ahead

Scratch = Callable[[], IO[bytes]]  # opens a file that vanishes when it is closed
MIN_LOOP_POINTS = 10  # of the overlap's, at which both are locked
AFFINITY_POINTS = 2000
WORTH_WORKERS = 45 * RATE  # shorter recordings are done before more cores would tell
MAX_MISSES = 3  # pairs in a row that gave no loop


@dataclass(slots=True)
class Layout:
    sources: list[InputRecording]
    pairs: list[Pair] = field(default_factory=list)  # all that share sound, with the reference's group or not
    groups: dict[int, int] = field(default_factory=dict)  # of each recording, the first that courses connect it with
    links: list[tuple[Ends, Course]] = field(default_factory=list)  # the pairs' courses between steady counters
    slips: dict[int, list[Slip]] = field(default_factory=dict)  # on each recording's own counter
    speeds: dict[int, str] = field(default_factory=dict)  # for those that play at another speed, the complaint
    courses: dict[int, Course] = field(default_factory=dict)  # against the reference, for those that are placed


@contextmanager
def lay_out(
    recordings: Sequence[Recording],
    estimator: str,
    scratch: Scratch,
    progress: Progress,
    workers: int = 1,
    loops: bool = True,
) -> Iterator[Layout]:
    """The sources can be read until the block ends."""
    with ExitStack() as stack:
        pool, sources, outlines = stack.enter_context(ThreadPoolExecutor(workers)), [], []
        for recording in recordings:
            sources.append(source := InputRecording(recording, lambda: stack.enter_context(scratch()), progress))
            if workers > 1:  # while the next one is read
                outlines.append((source.analysis(0), pool.submit(contours, source.analysis(0))))
        for analysis, outline in outlines:
            analysis.contours = outline.result()
        pool.shutdown()  # before any fork
        layout = Layout(sources)
        planner = _Planner(layout, estimator, progress, workers)
        planner.connect()
        planner.check_speeds()
        if loops and estimator == "auto":
            planner.close_loops()
        planner.solve()
        yield layout


class _Planner:
    def __init__(self, layout: Layout, estimator: str, progress: Progress, workers: int) -> None:
        self._layout, self._estimator, self._progress = layout, estimator, progress
        self._workers = workers if max(map(len, layout.sources)) > WORTH_WORKERS else 1
        self._measured: dict[Ends, list[Pair]] = {}  # ahead of need
        self._nodes = range(len(layout.sources))
        self._tried: set[frozenset[int]] = set()
        layout.groups = {node: node for node in self._nodes}

    def _is_open(self, first: int, second: int) -> bool:
        return frozenset((first, second)) not in self._tried

    def _measure(self, first: int, second: int, known: Course | None = None) -> list[Pair]:
        self._tried.add(frozenset((first, second)))
        if (first, second) in self._measured:
            return self._measured.pop((first, second))
        return measure(self._layout.sources, first, second, self._estimator, self._progress, known, self._workers)

    def _measure_ahead(self, known: Mapping[Ends, Course | None]) -> None:
        """Pairs that will probably be asked for. The result is the same with any number of workers."""

        def work(ends: Ends) -> list[Pair]:
            return measure(self._layout.sources, *ends, self._estimator, no_progress, known[ends])

        self._measured = ahead(work, list(known), self._workers, partial(self._progress, "Aligning"))

    def connect(self) -> None:
        """Try pairs until every recording is locked to the reference's group, or has been tried with all others."""
        layout, locked = self._layout, {node: node for node in self._nodes}

        def nearness(node: int) -> dict[int, float]:  # the reference hears most, and takes are given in their order
            return {
                other: 1 if other == 0 else (locked[other] == 0) - abs(other - node) / len(locked) for other in locked
            }

        self._measure_ahead({(0, node): None for node in self._nodes[1:]})
        for _ in self._nodes:
            for node in (node for node in self._nodes if locked[node]):
                standings = {other: Standing(group, 0.0) for other, group in locked.items()}
                for ends in choice.bridges(0, standings, [node], nearness, self._is_open):
                    for pair in self._measure(*ends):
                        layout.pairs.append(pair)
                        if pair.course and (pair.course.locked.any() or self._estimator != "auto"):
                            _merge(locked, *ends)

    def check_speeds(self) -> None:
        """Another speed hides common sound, or makes it look like a match that gives no rate."""
        layout, reference = self._layout, self._layout.sources[0]
        rated = {node: node for node in self._nodes}
        for pair in layout.pairs:
            if pair.match.fit or (pair.course and pair.course.locked.any()):
                _merge(rated, pair.first, pair.second)
        for node, source in enumerate(layout.sources):
            rates = reference.rate, source.rate
            if rated[node] and (speed := other_speed(reference.analysis(0), source.analysis(0), rates)):
                layout.speeds[node] = speed_complaint(source.label, reference.label, speed, rates)
        layout.pairs = [pair for pair in layout.pairs if layout.speeds.keys().isdisjoint((pair.first, pair.second))]
        for pair in layout.pairs:
            if pair.course:
                _merge(layout.groups, pair.first, pair.second)

    def close_loops(self) -> None:
        layout, network = self._layout, self._network()
        nodes = [0, *network.parents]
        if len(nodes) < 3:
            return
        spans = self._spans(network)
        points = {
            node: np.linspace(*span, min(AFFINITY_POINTS, int(np.ptp(span) / HOP) + 2)) for node, span in spans.items()
        }
        stds = {node: np.median(network.by_tree(node, points[node]).delay_std) / RATE for node in nodes}
        standings = {node: Standing(0, float(std)) for node, std in stds.items()}

        def contour(node: int, at: Samples) -> Samples:
            raw = at + with_slips(network.by_tree(node, at), [], layout.slips.get(node, [])).delay_at(at)
            levels = layout.sources[node].analysis(0).contours
            frames = np.rint(raw / HOP).astype(int)
            values = levels.take(frames, axis=1, mode="clip") * ((frames >= 0) & (frames < levels.shape[1]))
            return values.ravel() / (np.linalg.norm(values) + 1e-20)

        @cache
        def affinity(node: int) -> dict[int, float]:
            ours = contour(node, points[node])
            return {other: float(ours @ contour(other, points[node])) for other in nodes}

        loops, misses = len(layout.links) - len(network.parents), 0
        if self._workers > 1:
            likely = self._likely_loops(standings, affinity, choice.loop_budget(standings) - loops)
            self._measure_ahead({ends: known for ends in likely if (known := self._by_tree(network, *ends))})
        while loops < choice.loop_budget(standings) and misses < MAX_MISSES:
            taken = [(pair.first, pair.second) for pair in layout.pairs]
            if (ends := choice.next_loop(0, standings, taken, affinity, self._is_open)) is None:
                return
            self._tried.add(frozenset(ends))
            if known := self._by_tree(network, *ends):
                found = [pair for pair in self._measure(*ends, known) if pair.course and pair.course.locked.any()]
                layout.pairs += found
                loops, misses = loops + len(found), 0 if found else misses + 1

    def _likely_loops(
        self, standings: Mapping[int, Standing[int]], affinity: Callable[[int], Mapping[int, float]], count: int
    ) -> list[Ends]:
        """The pairs that `close_loops` will try, if each of them closes a loop."""
        taken, likely = [(pair.first, pair.second) for pair in self._layout.pairs], list[Ends]()

        def is_new(*ends: int) -> bool:
            return self._is_open(*ends) and ends not in likely and ends[::-1] not in likely

        while len(likely) < count and (ends := choice.next_loop(0, standings, taken + likely, affinity, is_new)):
            likely.append(ends)
        return likely

    def _by_tree(self, network: Network, first: int, second: int) -> Course | None:
        """Roughly how two recordings' own counters lie, where both are locked. None if that is too seldom."""
        layout = self._layout
        at = np.arange(0, len(layout.sources[first]), RATE, dtype=float)
        steady = network.between(first, second, steady_counter(layout.slips.get(first, []), at))
        course = with_slips(steady, layout.slips.get(first, []), layout.slips.get(second, []))
        delays = course.delay_at(course.at)
        locked = course.locked & (course.at + delays > 0) & (course.at + delays < len(layout.sources[second]))
        known = Course(course.at, delays, course.drift, course.delay_std, course.drift_std, locked)
        rising = course.at + delays > np.maximum.accumulate(np.append(-np.inf, (course.at + delays)[:-1]))
        return known.only(locked & rising) if (locked & rising).sum() >= MIN_LOOP_POINTS else None

    def solve(self) -> None:
        layout, network = self._layout, self._network()
        for node, course in network.solved(self._spans(network)).items():
            if node:
                layout.courses[node] = with_slips(course, layout.slips[0], layout.slips[node])

    def _network(self) -> Network:
        layout = self._layout
        pairs = [
            ((pair.first, pair.second), pair.course)
            for pair in layout.pairs
            if pair.course and not layout.groups[pair.first]
        ]
        layout.slips, courses = separate(pairs)
        layout.links = [(ends, course) for (ends, _), course in zip(pairs, courses, strict=True)]
        return Network(layout.links)

    def _spans(self, network: Network) -> dict[int, tuple[float, float]]:
        """When each placed recording ran, on the timeline."""
        spans = {}
        for node in (0, *network.parents):
            edges = steady_counter(self._layout.slips.get(node, []), np.array([0.0, len(self._layout.sources[node])]))
            start, end = network.origin(node, edges).tolist()
            spans[node] = start, end
        return spans


def _merge(groups: dict[int, int], first: int, second: int) -> None:
    kept, gone = sorted((groups[first], groups[second]))
    groups.update({node: kept for node, group in groups.items() if group == gone})
