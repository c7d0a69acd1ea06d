"""Turns what the pairs hear and what the stamps show into slips of nodes, and tells every link of a node about them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from wasn.engine.alignment.graph import Graph
from wasn.engine.alignment.link import Link
from wasn.engine.graph.blame import blame
from wasn.engine.intake.feed import Feed, Jump
from wasn.engine.pair import Slip

HEARING_S = 2.5  # for the other pairs to contradict a slip before it is reported
ROUGH_HEARING_S = 5.0  # and for the sound to give the exact size of one that is only roughly known
CLEAR_S = 0.4  # a block that is centred this long after a slip holds nothing from before it
SAME_SLIP_S = 1.0
EXACT_S = 0.2e-3


@dataclass(slots=True, eq=False)
class NodeSlip:
    feed: Feed
    at: float  # on the timeline
    samples: float  # by which the node's counter moved; below 0 if it lost some
    std: float
    cause: str  # "sound", or that of a `Jump`
    due: float  # when it is reported
    other: Feed | None = None  # the pair's other node, while that may yet turn out to be the culprit
    told: list[Link] = field(default_factory=list)

    @property
    def text(self) -> str:
        exact = self.std < EXACT_S * self.feed.rate
        amount = f"{'' if exact else 'about '}{abs(self.samples):.0f} " if round(self.samples) else ""
        verb, reason = (
            "repeated" if self.samples > 0 else "lost",
            ": its device overflowed" * (self.cause == "overflow"),
        )
        return f"{self.feed.name} {verb} {amount}{'sample' if amount == '1 ' else 'samples'}{reason}"


class SlipJudge:
    """Times are samples of the timeline."""

    def __init__(self, graph: Graph, rate: int) -> None:
        self._graph, self._rate = graph, rate
        self._open: list[NodeSlip] = []
        self._suspicions: list[NodeSlip] = []  # what only the stamps claim
        self._jumped_last: dict[Link, Feed] = {}

    def suspects(self, feed: Feed) -> bool:
        return any(suspicion.feed is feed for suspicion in self._suspicions)

    def forget(self, feed: Feed) -> None:
        self._open = [case for case in self._open if feed not in (case.feed, case.other)]
        self._suspicions = [case for case in self._suspicions if case.feed is not feed]

    def heard(self, link: Link, slip: Slip, now: float) -> None:
        """The link has undone the slip already."""
        at = min(self._on_timeline(link.first, slip.at), now)
        if slip.announced and (feed := self._jumped_last.get(link)):
            return self._refine(feed, link, slip, at)
        for case in self._open:
            if case.feed in (link.first, link.second):
                moved = slip.samples if case.feed is link.second else -slip.samples
                if link in case.told and self._alike(-moved, case, slip):
                    return self._overturn(case, link)
                if (
                    link not in case.told
                    and abs(at - case.at) < SAME_SLIP_S * self._rate
                    and self._alike(moved, case, slip)
                ):
                    return None
            elif case.other in (link.first, link.second):
                # Two nodes hardly lose the same amount at once: the one between them has repeated it.
                lost = slip.samples if case.other is link.first else -slip.samples
                if abs(at - case.at) < SAME_SLIP_S * self._rate and self._alike(lost, case, slip):
                    return self._overturn(case, link)
        if verdict := blame(link.first, link.second, slip.samples, lambda feed: self._cleared(feed, at, link)):
            feed, samples = verdict
            case = NodeSlip(feed, at, samples, slip.std, "sound", now, link.other(feed))
            self._jumped_last[link] = feed
            self._begin(case, now, link)
        return None

    def timed(self, feed: Feed, jump: Jump, now: float) -> bool:
        """Take what a node's stamps or flags show. Returns whether that moved a link."""
        case = NodeSlip(feed, min(self._on_timeline(feed, jump.at), now), jump.samples, jump.std, jump.cause, now)
        if jump.cause == "clock":
            self._suspicions.append(case)
            return False
        if jump.cause == "restart" or not self._cleared(feed, case.at):
            self._begin(case, now)
        return True

    def review(self, now: float) -> bool:
        """Weigh what only the stamps claim: the sound overrules it, and silence does not. Returns as `timed` does."""
        moved = False
        for case in list(self._suspicions):
            links = [link for link in self._graph.links_of(case.feed) if link.state != "searching"]
            if not links or self._cleared(case.feed, case.at):
                self._suspicions.remove(case)
                for link in links:
                    link.distrust_clocks()
            elif all(link.state != "locked" for link in links):
                self._suspicions.remove(case)
                self._begin(case, now)
                moved = True
        self._jumped_last = {link: feed for link, feed in self._jumped_last.items() if link in self._graph.ties}
        return moved

    def verdicts(self, now: float) -> list[NodeSlip]:
        """The slips that have had their hearing."""
        due = [case for case in self._open if case.due <= now]
        self._open = [case for case in self._open if case.due > now]
        # An overflow of unknown size is one all the same, unless the sound shows that nothing moved.
        return [
            case
            for case in due
            if case.cause != "restart" and (round(case.samples) or not self._cleared(case.feed, case.at))
        ]

    def _begin(self, case: NodeSlip, now: float, *sources: Link | None) -> None:
        """The `sources` have undone it already."""
        exact = case.std < EXACT_S * self._rate
        case.due = now + (HEARING_S if exact else ROUGH_HEARING_S) * self._rate
        restarted = case.cause == "restart"
        links = [link for link in self._graph.links_of(case.feed) if link not in sources]
        case.told = links if restarted else [link for link in links if not self._confirmed(link, case.at)]
        self._tell(case.told, case.feed, case.samples, 0.0 if exact else case.std, case.at)
        self._open.append(case)

    def _refine(self, feed: Feed, link: Link, slip: Slip, at: float) -> None:
        """The sound has given the remainder of a jump that was only roughly known."""
        moved = slip.samples if feed is link.second else -slip.samples
        case = next((case for case in reversed(self._open) if case.feed is feed), None)
        at = case.at if case else at
        others = [other for other in self._graph.links_of(feed) if other is not link and not self._confirmed(other, at)]
        self._tell(others, feed, moved, 0.0, at)
        if case:
            case.samples, case.std = case.samples + moved, slip.std

    def _overturn(self, case: NodeSlip, witness: Link) -> None:
        """The witness speaks against the slip. So the pair's other node slipped, or else the pair misheard."""
        self._open.remove(case)
        told = [link for link in case.told if link is not witness and link in self._graph.ties]
        self._tell(
            [link for link in told if not self._confirmed(link, case.at)], case.feed, -case.samples, 0.0, case.at
        )
        if case.other is not None:
            source = next(
                (link for link in self._graph.links_of(case.feed) if link.other(case.feed) is case.other), None
            )
            if witness in self._graph.links_of(case.other) or not self._cleared(case.other, case.at, source):
                self._begin(
                    NodeSlip(case.other, case.at, -case.samples, case.std, case.cause, 0), case.due, source, witness
                )

    def _tell(self, links: Iterable[Link], feed: Feed, samples: float, std: float, at: float) -> None:
        for link in links:
            after = at + self._graph.places[link.first].line.delay_at(at)
            link.jump(feed, samples, std, after)
            self._jumped_last[link] = feed

    def _alike(self, samples: float, case: NodeSlip, slip: Slip) -> bool:
        return abs(samples - case.samples) < 0.5 + 3 * math.hypot(case.std, slip.std)

    def _cleared(self, feed: Feed, at: float, but: Link | None = None) -> bool:
        return any(link is not but and self._confirmed(link, at) for link in self._graph.links_of(feed))

    def _confirmed(self, link: Link, at: float) -> bool:
        """Whether the link's sound has borne its delay out since then."""
        confirmed_at = link.estimator.confirmed_at
        heard = link.state != "searching" and math.isfinite(confirmed_at)
        return heard and self._on_timeline(link.first, confirmed_at) > at + CLEAR_S * self._rate

    def _on_timeline(self, feed: Feed, sample: float) -> float:
        line = self._graph.places[feed].line
        return line.at + (sample - line.at - line.delay) / (1 + line.drift)
