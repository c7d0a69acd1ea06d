"""Keeps the room's memory, and returns the channels to the constant offsets that it holds.

A link always locks by itself. Its landmarks are then held against the remembered ones, and a match gives only the
link's bias in the graph. So a memory of another room cannot delay or bend a lock: it just never matches.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from wasn.engine.alignment.graph import Graph
from wasn.engine.alignment.link import Link
from wasn.engine.estimators.lock.patterns import offset_between
from wasn.engine.intake.feed import Feed, Report
from wasn.engine.memory import Memory

COMPARE_S = 3.0
LISTEN_S = 90.0  # of lock: for a known talker to speak, and for the first match to be refined
UNLOCKED_SHARE = 0.1  # of the time without a lock counts too, so that a pair which shares nothing ends as well
REFINE_S = 35.0


@dataclass(slots=True)
class _Progress:
    listened_s: float = 0.0
    compared_s: float = -math.inf
    matched_s: float | None = None  # in the time listened
    done: bool = False


class Recall:
    def __init__(self, memory: Memory, graph: Graph, report: Report) -> None:
        self._memory, self._graph, self._report = memory, graph, report
        self._progress: dict[Link, _Progress] = {}
        self._recalled: set[Link] = set()
        self._reviewed_s = 0.0

    def awaited(self, feeds: Sequence[Feed]) -> list[tuple[Feed, Feed]]:
        """The remembered pairs among `feeds` that have yet to be compared."""
        named = {feed.name: feed for feed in feeds}
        done = {frozenset((link.first, link.second)) for link, progress in self._progress.items() if progress.done}
        pairs = [(named[a], named[b]) for a, b in self._memory.pairs if a in named and b in named]
        return [pair for pair in pairs if frozenset(pair) not in done]

    def review(self, now_s: float) -> bool:
        """Returns whether a channel is to step."""
        seconds, self._reviewed_s = min(max(now_s - self._reviewed_s, 0.0), 2.0), now_s
        self._progress = {link: self._progress.get(link) or _Progress() for link in self._graph.ties}
        self._recalled &= self._progress.keys()
        moved, comparisons = False, 4 + len(self._progress) // 3  # each takes a few milliseconds
        for link, progress in self._progress.items():
            progress.done |= not self._memory.patterns(link.first.name, link.second.name)
            if progress.done or link.paused:
                continue
            progress.listened_s += seconds * (1 if link.state == "locked" else UNLOCKED_SHARE)
            if link.state == "locked" and now_s - progress.compared_s >= COMPARE_S and comparisons:
                progress.compared_s, comparisons = now_s, comparisons - 1
                moved |= self._compare(link, progress, now_s)
            if progress.listened_s > (LISTEN_S if progress.matched_s is None else progress.matched_s + REFINE_S):
                self._finish(link, progress)
        return moved

    def store(self) -> None:
        graph, memory = self._graph, self._memory
        for feed, place in graph.places.items():
            if place.state == "searching":
                continue
            memory.note_rate(feed.name, place.line.drift * 1e6)
            link = graph.parent_link(feed)
            if link and self._is_settled(link) and (heard := link.estimator.alignment):
                # From the link's own idea of the delay to the one that the output has.
                bias = heard.delay - graph.between(link.first, link.second).delay_at(heard.at)
                bias = bias if place.state == "locked" and link.state == "locked" else graph.ties[link].bias
                if patterns := [replace(pattern, lag=pattern.lag + bias) for pattern in link.estimator.patterns()]:
                    self._progress[link] = _Progress(done=True)
                    memory.note_pair(link.first.name, link.second.name, patterns)

    def _is_settled(self, link: Link) -> bool:
        """Whether the link's nodes are where they will stay, so that no better memory would be overwritten."""
        for feed in (link.first, link.second):
            for other in self._graph.links_of(feed):
                progress = self._progress.get(other)
                waiting = progress is None or not (progress.done or progress.matched_s is not None)
                if waiting and self._memory.patterns(other.first.name, other.second.name):
                    return False
        return link not in self._recalled or self._progress[link].done

    def _compare(self, link: Link, progress: _Progress, now_s: float) -> bool:
        known = self._memory.patterns(link.first.name, link.second.name)
        if (bias := offset_between(link.estimator.patterns(), known, link.first.rate)) is None:
            return False
        self._graph.ties[link].fix(bias, now_s)
        if progress.matched_s is not None:
            return False
        progress.matched_s = progress.listened_s
        self._recalled.add(link)
        for other, tie in self._graph.ties.items():
            tie.tied &= other in self._recalled  # the others are tied anew, to this one
        text = f"the room is recognized: {link.second.name} returns to its offset against {link.first.name}"
        self._report("memory", link.second.name, text)
        return True

    def _finish(self, link: Link, progress: _Progress) -> None:
        progress.done = True
        if progress.matched_s is None:
            self._memory.drop_pair(link.first.name, link.second.name)
            text = f"{link.first.name} and {link.second.name} no longer hear the room as they did"
            self._report("memory", link.second.name, f"{text}, so that memory is dropped and their offset is new")
