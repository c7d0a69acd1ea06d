"""The live graph: its links, and what they say together of each node's place."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from wasn.engine.alignment.coasting import Coasting
from wasn.engine.alignment.link import Link
from wasn.engine.alignment.tie import Tie
from wasn.engine.graph.mapping import compose, invert
from wasn.engine.graph.solver import Edge, Loop, Place, Solution, Trust, solve
from wasn.engine.intake.feed import Feed, Report
from wasn.engine.pair import SAME_ROOM_S, Alignment

HEARING_S = 3.0  # for the other pairs to find a slip too, before a loop's contradiction is held against an edge


class Graph:
    def __init__(self, rate: int, report: Report) -> None:
        self.ties: dict[Link, Tie] = {}
        self.places: dict[Feed, Place[Feed]] = {}
        self._rate, self._report = rate, report
        self._touching: dict[Feed, list[Link]] = {}
        self._parents: dict[Feed, Link] = {}
        self._solved_s = 0.0

    def links_of(self, feed: Feed) -> Sequence[Link]:
        return self._touching.get(feed, ())

    def parent_link(self, feed: Feed) -> Link | None:
        return self._parents.get(feed)

    def between(self, first: Feed, second: Feed) -> Alignment:
        """From one node's counter to another's, as the output has them."""
        return compose(invert(self.places[first].line), self.places[second].line)

    def add(self, link: Link, now_s: float) -> Tie:
        tie = self.ties[link] = Tie(link, now_s)
        for feed in (link.first, link.second):
            self._touching.setdefault(feed, []).append(link)
        return tie

    def remove(self, link: Link) -> None:
        link.pause(True)  # the agenda may still hold it
        del self.ties[link]
        for feed in (link.first, link.second):
            self._touching[feed].remove(link)

    def remove_node(self, feed: Feed, heir: Feed, now_s: float) -> None:
        """The nodes that were tied through it coast on against `heir`, until other links reach them."""
        for link in list(self.links_of(feed)):
            other, tied = link.other(feed), self.ties[link].tied
            self.remove(link)
            if tied and other is not heir and self.places[other].state != "searching":
                line = replace(
                    self.between(heir, other), at=heir.end, delay=self.between(heir, other).delay_at(heir.end)
                )
                self.add(Link(heir, other, Coasting(line)), now_s).fix(0.0, now_s)
        self._touching.pop(feed, None)
        self.places.pop(feed, None)

    def solve(self, feeds: Sequence[Feed], root_line: Callable[[Feed], Alignment], at: float, now_s: float) -> None:
        """Bring `places` up to date for the timeline's sample `at`. The first of `feeds` is the reference."""
        seconds, self._solved_s = min(max(now_s - self._solved_s, 0.0), 1.0), now_s
        for _ in range(2):  # once more if an edge was tied or doubted, so that no frame sees the state in between
            ties = {edge: tie for tie in self.ties.values() if (edge := tie.edge())}
            solution = solve(feeds, list(ties), root_line, at, self._rate)
            if not self._settle(solution, ties, now_s):
                break
        self.places = solution.places
        self._parents = {feed: ties[place.edge].link for feed, place in self.places.items() if place.edge}
        for loop in solution.loops:
            if (closing := ties[loop.edges[0]]).contradicted_s is not None and closing.link.state == "locked":
                self._doubt(loop)
            elif (
                loop.edges[0].trust is Trust.TIED
                and not loop.contradicts
                and all(ties[edge].ready for edge in loop.edges)
            ):
                self._average(loop.edges, ties, at, seconds)

    def _settle(self, solution: Solution[Feed], ties: dict[Edge[Feed], Tie], now_s: float) -> bool:
        """Tie new edges, and doubt those that their loops contradict. Returns whether anything changed."""
        changed = False
        tree = {place.edge for place in solution.places.values()}
        for edge, tie in ties.items():
            entered, tie.in_tree = not tie.in_tree and edge in tree, edge in tree
            if entered and not tie.tied and (apart := self._apart(edge)):
                tie.bias, changed = tie.bias + apart, True
            if tie.in_tree and edge.trust is Trust.LOOSE:
                tie.fix(tie.bias, now_s)
        for loop in solution.loops:
            tie = ties[loop.edges[0]]
            if loop.edges[0].trust is Trust.TIED and loop.contradicts:
                # The likeliest culprit only coasts, or else is the last to have changed.
                culprit = max(loop.edges, key=lambda edge: (edge.state != "locked", ties[edge].changed_s))
                ties[culprit].contradicted_s, changed = now_s, True
            elif tie.contradicted_s is not None and not loop.contradicts:
                tie.contradicted_s, changed = None, True
            elif tie.ready and (not tie.tied or self._is_refuted(tie, loop, now_s)):
                tie.tie_to(loop, now_s)
                changed = True
        return changed

    def _apart(self, edge: Edge[Feed]) -> float:
        """How far an edge lies from where other edges, however rough, have put its nodes; 0 if they have not."""
        first, second = self.places.get(edge.first), self.places.get(edge.second)
        if first is None or second is None or first.root is not second.root:
            return 0.0
        apart = edge.line.delay - self.between(edge.first, edge.second).delay_at(edge.line.at)
        return apart if abs(apart) < SAME_ROOM_S * self._rate else 0.0

    def _is_refuted(self, tie: Tie, loop: Loop[Feed], now_s: float) -> bool:
        if tie.contradicted_s is None or now_s - tie.contradicted_s < HEARING_S:
            return False
        first, second = tie.link.first.name, tie.link.second.name
        text = f"{first} and {second} are {abs(loop.residual):.1f} samples from what the other pairs say"
        if tie.link.state == "locked":
            self._report("contradiction", second, f"{text}, and are overruled")
        return True

    def _doubt(self, loop: Loop[Feed]) -> None:
        """While two locks disagree, no node between them counts as locked."""
        for feed in {feed for edge in loop.edges for feed in (edge.first, edge.second)}:
            place = self.places[feed]
            if place.parent is not None and place.state != "searching":
                line = replace(place.line, delay_std=max(place.line.delay_std, abs(loop.residual)))
                self.places[feed] = replace(place, line=line, state="holding")

    def _average(self, edges: Iterable[Edge[Feed]], ties: dict[Edge[Feed], Tie], at: float, seconds: float) -> None:
        for edge in edges:
            first, second = (self.places[feed].line.delay_at(at) for feed in (edge.first, edge.second))
            ties[edge].average(first + edge.line.delay_at(at + first) - second, seconds)
