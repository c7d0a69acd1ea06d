"""Opens and closes the live graph's links, by the rules of `wasn.engine.graph.choice`."""

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import cache, partial

from wasn.engine.alignment.coasting import Coasting
from wasn.engine.alignment.graph import Graph
from wasn.engine.alignment.link import Link
from wasn.engine.alignment.tie import Tie
from wasn.engine.graph import choice
from wasn.engine.graph.choice import Standing
from wasn.engine.intake.feed import Feed
from wasn.engine.pair import Estimator

REFERENCE_HEAD_START_S = 3.0  # most nodes hear the reference, and then need nothing else
TRIAL_S, PROMISING_TRIAL_S = 15.0, 60.0  # for a link to find an offset, and then to lock
RETRY_S = 30.0  # after a failed trial; a pair within the array waits ten times as long
LEAST_TRIALS, NODES_FOR_A_TRIAL = 6, 8  # at one time, besides those with the reference
TRIALS_FOR_A_NODE = 2
SETTLED_S = 60.0  # a link is judged by its deviation only after this
SWAP_S = 60.0  # how often the worst loop makes way for a new one, while a node is poor


class Explorer:
    def __init__(self, graph: Graph, estimators: Callable[[Feed, Feed], Estimator]) -> None:
        self._graph, self._estimators = graph, estimators
        self._closed_s: dict[frozenset[Feed], float] = {}  # until when a pair is not tried again
        self._apart_since_s: dict[Feed, float] = {}
        self._swapped_s = 0.0

    def review(self, feeds: Sequence[Feed], remembered: Sequence[tuple[Feed, Feed]], now_s: float) -> None:
        """`feeds` are the nodes whose sound is usable, the reference first."""
        graph, reference = self._graph, feeds[0]
        standings = self._standings(feeds)
        apart = [feed for feed in feeds if standings[feed].group is not reference]
        self._apart_since_s = {feed: self._apart_since_s.get(feed, now_s) for feed in apart}
        self._closed_s = {pair: until_s for pair, until_s in self._closed_s.items() if until_s > now_s}
        wanted = [*remembered, *((reference, feed) for feed in apart)]
        self._close(standings, reference, {frozenset(pair) for pair in wanted}, now_s)
        for pair in wanted:
            if not self._linked(*pair):
                self._open(*pair, now_s)

        trials = [link for link, tie in graph.ties.items() if not tie.tied and link.first is not reference]
        room = max(LEAST_TRIALS, len(feeds) // NODES_FOR_A_TRIAL) - len(trials)
        counts, affinity = Counter(link.second for link in trials), cache(partial(_affinities, feeds))
        seekers = [feed for feed, since_s in self._apart_since_s.items() if now_s - since_s > REFERENCE_HEAD_START_S]
        seekers = sorted((feed for feed in seekers if counts[feed] < TRIALS_FOR_A_NODE), key=counts.__getitem__)
        for pair in choice.bridges(reference, standings, seekers[: max(room, 0)], affinity, self._is_open):
            self._open(*pair, now_s)
            self._apart_since_s[pair[1]] = self._apart_since_s.pop(pair[1])  # the others go first next time
        pairs = [(link.first, link.second) for link in graph.ties if not link.paused]
        if self._spare_loops(standings) > 0 and (
            loop := choice.next_loop(reference, standings, pairs, affinity, self._is_open)
        ):
            first, second = sorted(loop, key=feeds.index)
            self._open(first, second, now_s)

    def _standings(self, feeds: Sequence[Feed]) -> dict[Feed, Standing[Feed]]:
        graph, groups = self._graph, dict[Feed, Feed]()
        for first in feeds:
            reached = [] if first in groups else [first]
            groups.setdefault(first, first)
            for feed in reached:
                for link in graph.links_of(feed):
                    if _works(graph.ties[link]) and (other := link.other(feed)) not in groups:
                        groups[other] = first
                        reached.append(other)
        # In silence every node grows unsure, and no new link would help.
        stds = {feed: place.line.delay_std for feed, place in graph.places.items() if place.state == "locked"}
        return {feed: Standing(groups[feed], stds.get(feed, 0.0) / feed.rate) for feed in feeds}

    def _loops(self, standings: Mapping[Feed, Standing[Feed]]) -> int:
        """How many more links there are within groups than their trees need."""
        groups = {feed: standing.group for feed, standing in standings.items()}
        within = sum(
            not link.paused and groups.get(link.first, 0) is groups.get(link.second) for link in self._graph.ties
        )
        return within - len(groups) + len(set(groups.values()))

    def _spare_loops(self, standings: Mapping[Feed, Standing[Feed]]) -> int:
        return choice.loop_budget(standings) - self._loops(standings)

    def _close(
        self, standings: Mapping[Feed, Standing[Feed]], reference: Feed, wanted: set[frozenset[Feed]], now_s: float
    ) -> None:
        graph, spare = self._graph, []
        for link, tie in list(graph.ties.items()):
            pair, age_s = frozenset((link.first, link.second)), now_s - tie.born_s
            joined = {standings[feed].group if feed in standings else None for feed in pair} == {reference}
            if isinstance(link.estimator, Coasting):
                if joined and not tie.in_tree:
                    graph.remove(link)
            elif pair in wanted or tie.in_tree:
                continue
            elif not tie.tied and age_s > (PROMISING_TRIAL_S if link.alignment else TRIAL_S):
                self._retire(link, now_s + RETRY_S * (10 if joined else 1))
            elif tie.tied and joined and age_s > SETTLED_S and link.alignment:
                spare.append((link.alignment.delay_std, link))
        poor = any(standing.std_s > choice.POOR_S for standing in standings.values())
        swap = poor and now_s - self._swapped_s > SWAP_S and len(graph.ties) < math.comb(len(standings), 2)
        if spare and self._spare_loops(standings) < swap:
            self._retire(max(spare, key=lambda one: one[0])[1], now_s + 10 * RETRY_S)
            self._swapped_s = now_s

    def _retire(self, link: Link, until_s: float) -> None:
        self._graph.remove(link)
        self._closed_s[frozenset((link.first, link.second))] = until_s

    def _linked(self, first: Feed, second: Feed) -> bool:
        links = min(self._graph.links_of(first), self._graph.links_of(second), key=len)
        return any(
            {link.first, link.second} == {first, second} and not isinstance(link.estimator, Coasting) for link in links
        )

    def _is_open(self, first: Feed, second: Feed) -> bool:
        return frozenset((first, second)) not in self._closed_s and not self._linked(first, second)

    def _open(self, first: Feed, second: Feed, now_s: float) -> None:
        link = Link(first, second, self._estimators(first, second))
        link.review(partial(self._graph.between, first, second))
        self._graph.add(link, now_s)


def _works(tie: Tie) -> bool:
    return tie.tied and not tie.link.paused and not isinstance(tie.link.estimator, Coasting)


def _affinities(feeds: Sequence[Feed], feed: Feed) -> dict[Feed, float]:
    """How alike each node's loudness has risen and fallen with that of `feed`."""
    ours = feed.meter.contour
    return {other: float(ours @ other.meter.contour) for other in feeds}
