"""The output's sample counter, and every node's place on it.

Estimators work between two raw streams, so a node's place is composed: timeline -> reference -> ... -> node. The first
map is the identity until the reference dies. Its stand-in then freezes its own last alignment there, and nothing moves.
"""

import math
import random
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from wasn.engine.alignment.explorer import Explorer
from wasn.engine.alignment.graph import Graph
from wasn.engine.alignment.groups import GroupWatch
from wasn.engine.alignment.link import Link, by_clocks
from wasn.engine.alignment.member import Member
from wasn.engine.alignment.rates import CalibratedRates, KnownRates
from wasn.engine.alignment.recall import Recall
from wasn.engine.alignment.slips import SlipJudge
from wasn.engine.graph.mapping import IDENTITY, compose
from wasn.engine.intake.feed import Feed, Jump, Report
from wasn.engine.memory import Memory
from wasn.engine.pair import Alignment
from wasn.engine.settings import Settings

EXPLORE_S = 1.0


class Timeline:
    def __init__(self, founder: Member, start: int, settings: Settings, memory: Memory, report: Report) -> None:
        self.stream = random.SystemRandom().getrandbits(63)
        self.reference = founder
        self.start = start
        self.sample = start - settings.lead_in  # where the next frame begins
        self.graph = Graph(settings.rate, report)
        self._settings, self._report = settings, report
        self._to_reference = IDENTITY
        self._explorer = Explorer(self.graph, settings.estimators(settings.rate))
        self._judge = SlipJudge(self.graph, settings.rate)
        self._calibration = CalibratedRates(settings.calibration, report)
        self._remembered = KnownRates(memory.rates_ppm)
        self._recall = Recall(memory, self.graph, report)
        self._groups = GroupWatch(self.graph, report)
        self._explore_s = -math.inf
        self._solve([founder])
        self._update_rates()

    def time_of(self, sample: float) -> float | None:
        """When this sample was captured, in seconds on the fusion's clock."""
        line = self.reference.feed.line
        return line.time_of(sample + self._to_reference.delay_at(sample)) if line else None

    def sample_at(self, time_s: float) -> float:
        line, mapping = self.reference.feed.line, self._to_reference
        assert line
        return mapping.at + (line.sample_at(time_s) - mapping.at - mapping.delay) / (1 + mapping.drift)

    def work(self, link: Link, members: Sequence[Member]) -> None:
        """Let the link's estimator do one step. A slip or a first lock takes effect at once."""
        searching, slip = link.state == "searching", link.step()
        if slip:
            self.graph.ties[link].changed_s = self._now_s
            self._judge.heard(link, slip, self.sample)
        if slip or (searching and link.state != "searching"):
            self._solve(members, jumped=slip is not None)

    def take_jumps(self, feed: Feed, jumps: Sequence[Jump], members: Sequence[Member]) -> None:
        if feed in self.graph.places and sum(self._judge.timed(feed, jump, self.sample) for jump in jumps):
            self._solve(members, jumped=True)

    def review(self, members: Sequence[Member]) -> None:
        graph, now_s = self.graph, self._now_s
        steady = {member.feed for member in members if member.steady}
        for link in graph.ties:
            link.pause(link.first not in steady or link.second not in steady)
            if not link.paused and not self._judge.suspects(link.first) and not self._judge.suspects(link.second):
                link.review(partial(graph.between, link.first, link.second))
        moved = self._judge.review(self.sample)
        exploring = now_s >= self._explore_s or len(graph.places) < sum(member.feed.started for member in members)
        moved |= exploring and self._recall.review(now_s)
        self._solve(members, jumped=moved)
        self.announce_slips(self.sample)
        if exploring:
            self._explore_s = now_s + EXPLORE_S
            self._explore(members, steady)

    def announce_slips(self, now: float = math.inf) -> None:
        """Those that have had their hearing by the sample `now`."""
        for slip in self._judge.verdicts(now):
            slip.feed.slips += 1
            self._report("slip", slip.feed.name, slip.text, round(slip.at))

    def remember(self) -> None:
        """Bring the room's memory up to date."""
        self._recall.store()

    def close(self, members: Sequence[Member]) -> None:
        self.announce_slips()
        self.remember()
        for link in list(self.graph.ties):
            self.graph.remove(link)
        for member in members:
            member.unplace()

    def forget(self, member: Member) -> None:
        """Call it for any member but the reference."""
        self.remember()
        self.graph.remove_node(member.feed, self.reference.feed, self._now_s)
        self._judge.forget(member.feed)

    def stand_in(self, members: Sequence[Member], *, aligned: bool) -> Member | None:
        """The fittest node to carry the timeline. With `aligned`, only one that has had a lock will do."""
        able = [m for m in members if m is not self.reference and m.steering and m.steady and not m.feed.ended]
        if aligned:
            able = [m for m in able if m.state != "searching" and not m.feed.fault]

        def unfitness(member: Member) -> tuple[bool, bool, float]:
            line = self.graph.places[member.feed].line
            return member.state == "searching", member.feed.fault is not None, line.delay_std

        return min(able, key=unfitness, default=None)

    def hand_over(self, heir: Member, members: Sequence[Member], cause: str) -> None:
        old, self.reference = self.reference, heir
        self._to_reference = replace(self.graph.places[heir.feed].line, delay_std=0.0, drift_std=0.0)
        self._report("reference", heir.feed.name, f"{heir.feed.name} carries the timeline on: {old.feed.name} {cause}")
        self._explore_s = -math.inf
        self.review(members)

    @property
    def _now_s(self) -> float:
        return (self.sample - self.start) / self._settings.rate

    def _explore(self, members: Sequence[Member], steady: set[Feed]) -> None:
        graph, now_s = self.graph, self._now_s
        self._update_rates()
        self._calibration.review(graph.places, now_s)
        self._groups.review(self.reference.feed, now_s)
        feeds = [feed for feed in self._feeds(members) if feed in steady]
        for feed in feeds:
            links = graph.links_of(feed)
            if feed.channels > 1 and any(not link.paused for link in links):
                feed.meter.choose(heard=any(link.estimator.held_by for link in links), patient=feed is feeds[0])
        if self.reference.feed in steady:
            self._explorer.review(feeds, self._recall.awaited(feeds), now_s)

    def _update_rates(self) -> None:
        for rates in (self._calibration, self._remembered):
            rates.update(self.graph.places)

    def _feeds(self, members: Sequence[Member]) -> list[Feed]:
        others = (member.feed for member in members if member is not self.reference and member.feed.started)
        return [self.reference.feed, *others]

    def _solve(self, members: Sequence[Member], jumped: bool = False) -> None:
        graph = self.graph
        graph.solve(self._feeds(members), self._root_line, self.sample + self._settings.size / 2, self._now_s)
        for member in members:
            if place := graph.places.get(member.feed):
                links = [graph.parent_link(member.feed), *graph.links_of(member.feed)] if place.parent else []
                holder = next((link.estimator.held_by for link in links if link and link.state == "locked"), None)
                for kind, text in member.steer(place, holder, self.sample, self._settings, jumped):
                    self._report(kind, member.feed.name, text)

    def _root_line(self, feed: Feed) -> Alignment:
        """The reference's place, or the best guess for a node that the sound does not tie to it."""
        reference = self.reference.feed
        if feed is reference:
            return self._to_reference
        if guess := by_clocks(reference, feed):
            line = compose(self._to_reference, guess)
        elif place := self.graph.places.get(feed):
            line = Alignment(self.sample, place.line.delay_at(self.sample), 0.0, math.inf, math.inf)
        else:
            line = Alignment(reference.start, feed.start - reference.start, 0.0, math.inf, math.inf)
        known = self._calibration.drift(feed.name) or self._remembered.drift(feed.name)
        return replace(line, drift=known[0], drift_std=known[1]) if known else line
