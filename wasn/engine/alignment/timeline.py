"""The output's sample counter, and every node's place on it.

Estimators work between two raw streams, so a node's place is composed: timeline -> reference -> node. The first map is
the identity until the reference dies. Its stand-in then freezes its own last alignment there, and nothing moves.
"""

import math
import random
from collections.abc import Iterable
from dataclasses import replace

from wasn.engine.alignment.link import Link
from wasn.engine.alignment.mapping import IDENTITY, compose, invert, reverse
from wasn.engine.alignment.member import Member
from wasn.engine.alignment.slips import SlipJudge
from wasn.engine.alignment.steering import Steering
from wasn.engine.intake.feed import Feed, Report
from wasn.engine.pair import Estimator, State
from wasn.engine.settings import Settings

LOCKED_STEP_S = 60e-6  # a locked channel that is further off steps, since slewing would leave it wrong for too long
UNLOCKED_STEP_S = 2e-3  # what takes several seconds to slew
LEAST_STEP = 0.05  # samples; less is slewed even at a lock or a slip


class Timeline:
    def __init__(self, founder: Member, start: int, settings: Settings, report: Report) -> None:
        self.stream = random.SystemRandom().getrandbits(63)
        self.founder = founder.feed.name
        self.reference = founder
        self.start = start
        self.sample = start - settings.lead_in  # where the next frame begins
        self._settings, self._report = settings, report
        self._to_reference = IDENTITY
        self._make_estimator = settings.estimators(founder.feed, settings.rate)
        self._judge = SlipJudge(settings.rate, report)
        founder.steering = Steering(IDENTITY, settings.rate, settings.size, settings.hop)

    def time_of(self, sample: float) -> float | None:
        """When this sample was captured, in seconds on the fusion's clock."""
        line = self.reference.feed.line
        return line.time_of(sample + self._to_reference.delay_at(sample)) if line else None

    def sample_at(self, time_s: float) -> float:
        line, mapping = self.reference.feed.line, self._to_reference
        assert line
        return mapping.at + (line.sample_at(time_s) - mapping.at - mapping.delay) / (1 + mapping.drift)

    def admit(self, member: Member) -> None:
        member.link = self._link(member.feed, self._make_estimator(member.feed))
        target = compose(self._to_reference, member.link.alignment)
        member.steering = Steering(target, self._settings.rate, self._settings.size, self._settings.hop)

    def steer(self, member: Member) -> None:
        """Bring the member's delay and state up to what its link knows."""
        link, steering, feed = member.link, member.steering, member.feed
        if link is None or steering is None:
            member.state = "locked" if member is self.reference and feed.delivery is None else "searching"
            member.update_row()
            return
        state: State = "searching" if feed.settling or feed.delivery is not None else link.state
        first_lock = state == "locked" and member.state == "searching"
        if link.jumped or first_lock:
            tolerance = LEAST_STEP
        else:
            tolerance = (LOCKED_STEP_S if state == "locked" else UNLOCKED_STEP_S) * feed.rate
        step = steering.aim(compose(self._to_reference, link.alignment), self.sample, tolerance)
        if first_lock:
            self._report("lock", feed.name, f"{feed.name} is locked at {steering.target.drift * 1e6:+.2f} ppm")
        elif step and state != "searching":
            self._report("step", feed.name, f"{feed.name} is moved by {step:+.2f} samples to stay aligned")
        for slip in link.slips:
            self._judge.heard(feed, self.sample, slip.samples)
        link.slips.clear()
        link.jumped, member.state = False, state
        member.update_row()

    def pass_on_jumps(self, member: Member, members: Iterable[Member]) -> None:
        """A node's jump moves its own delay. The reference's moves all the others', the other way."""
        feed, leads = member.feed, member is self.reference
        for jump in feed.jumps:
            if jump.cause == "overflow":
                self._judge.flagged(feed, self.sample, jump.samples)
            elif jump.cause == "clock" and leads:
                self._judge.timed(feed, self.sample, jump.samples)
            for other in members if leads else [member]:
                if other.link:
                    other.link.jump(replace(jump, samples=-jump.samples) if leads else jump)
                    self.steer(other)

    def review(self, members: Iterable[Member]) -> None:
        pairs = 0
        for member in members:
            if member.steering is None and member.feed.started:
                self.admit(member)
            if member.link:
                member.link.pause(not (member.steady and self.reference.steady))
                member.link.review()
                pairs += member.able and member.state != "searching"
            self.steer(member)
        self._judge.decide(self.reference.feed, pairs, self.sample)

    def close(self, members: Iterable[Member]) -> None:
        self._judge.decide(self.reference.feed, sum(member.link is not None for member in members), math.inf)
        for member in members:
            member.link = member.steering = None
            member.state = "searching"
            member.update_row()

    def stand_in(self, members: Iterable[Member], *, aligned: bool) -> Member | None:
        """The fittest node to carry the timeline. With `aligned`, only one that has had a lock will do."""
        able = [m for m in members if m.link and m.steady and not m.feed.ended]
        if aligned:
            able = [m for m in able if m.state != "searching" and not m.feed.fault]

        def unfitness(member: Member) -> tuple[bool, bool, float]:
            assert member.link
            return member.state == "searching", member.feed.fault is not None, member.link.alignment.delay_std

        return min(able, key=unfitness, default=None)

    def hand_over(self, heir: Member, members: Iterable[Member], cause: str) -> None:
        old, link = self.reference, heir.link
        assert link
        assert heir.steering
        to_old = invert(link.alignment)
        self._to_reference = replace(compose(self._to_reference, link.alignment), delay_std=0.0, drift_std=0.0)
        self._make_estimator = self._settings.estimators(heir.feed, self._settings.rate)
        self.reference, heir.link = heir, None
        heir.steering.aim(self._to_reference, self.sample, math.inf)
        for member in members:
            if former := member.link:
                member.link = self._link(member.feed, self._make_estimator(member.feed))
                if former.state != "searching" and link.state != "searching":
                    member.link.seed(compose(to_old, former.alignment))
        old.link = self._link(old.feed, reverse(link.estimator))
        old.link.pause(True)
        if suspicion := link.suspicion:
            old.link.jump(replace(suspicion, samples=-suspicion.samples))
        self._report("reference", heir.feed.name, f"{heir.feed.name} carries the timeline on: {old.feed.name} {cause}")
        self.review(members)

    def _link(self, node: Feed, estimator: Estimator) -> Link:
        reference, ppm = self.reference.feed, self._settings.calibration
        drift = None
        if node.name in ppm and reference.name in ppm:
            drift = (1e6 + ppm[node.name]) / (1e6 + ppm[reference.name]) - 1
        return Link(reference, node, estimator, drift, self._report)
