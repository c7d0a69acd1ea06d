"""Who is there and who leads: nodes come and go, a timeline begins, changes hands, and ends."""

from collections.abc import Hashable

from wasn.engine.alignment.member import Member
from wasn.engine.alignment.timeline import Timeline
from wasn.engine.intake.feed import BACKFILL_S, Feed, Report
from wasn.engine.memory import Memory
from wasn.engine.settings import Settings
from wasn.errors import UsageError

MISSING_S = 1.0  # past the output's wait
HAND_OVER_S = 4.0  # the others coast through a shorter stall, and the reference stays bit-exact
MUTE_HAND_OVER_S = 10.0
REFERENCE_WAIT_S = 7.0  # nodes may start 5 s apart
FORGET_S = 900.0  # a missing node's row, its landmarks and its memory are kept for a reboot and a coffee
FRESH_S = 1.0  # a timeline begins at the reference's first sample, if that is no older


class Roster:
    def __init__(self, settings: Settings, live: bool, preferred: str | None, memory: Memory, report: Report) -> None:
        self.members: dict[str, Member] = {}
        self.in_order: list[Member] = []  # of the output's rows
        self.timeline: Timeline | None = None
        self._settings, self._live, self._preferred, self._report = settings, live, preferred, report
        self._memory = memory
        self._preferred_seen = False
        self._waiting_since_s: float | None = None

    def __getitem__(self, name: str) -> Member:
        try:
            return self.members[name]
        except KeyError:
            raise UsageError(f"no node named {name!r} has joined") from None

    def join(self, name: str, channels: int, stream: Hashable) -> None:
        if name in self.members and self.members[name].feed.channels != channels:
            self.forget(name, f"now has {channels} channels")
        if name not in self.members:
            self.members[name] = Member(Feed(name, channels, stream, self._settings.rate, self._report))
            self._sort()
            self._report("join", name, f"{name} joined with {channels} channel{'s' * (channels != 1)}")
            return
        feed = self.members[name].feed
        feed.ended = False
        if stream != feed.stream:
            feed.stream = stream
            feed.restart()
            self._report("restart", name, f"{name} restarted")

    def forget(self, name: str, cause: str) -> None:
        member, timeline = self[name], self.timeline
        member.feed.ended = member.missing = True
        if timeline and member is timeline.reference:
            if heir := timeline.stand_in(self.in_order, aligned=False):
                timeline.hand_over(heir, self.in_order, cause)
            else:
                self.end_timeline()
        if self.timeline:
            self.timeline.forget(member)
        member.unplace()
        del self.members[name]
        self._sort()
        self._report("forget", name, f"{name} is dropped from the output: it {cause}")

    def end_timeline(self) -> None:
        if self.timeline:
            self.timeline.close(self.in_order)
        self.timeline, self._preferred_seen = None, False

    def review(self, now_s: float, wait_s: float) -> None:
        for member in list(self.in_order):
            self._check_presence(member, now_s, wait_s)
        preferred = self.members.get(self._preferred) if self._preferred else None
        if preferred and preferred.able and not self._preferred_seen:
            self.end_timeline()  # its samples are to pass unchanged, which takes a timeline of its own
            self._begin(preferred)
            self._preferred_seen = True
        elif self.timeline is None:
            self._elect(now_s)
        elif self._live:
            self._check_reference(self.timeline, now_s)
        if self.timeline:
            self.timeline.review(self.in_order)
        else:
            for member in self.in_order:
                member.update_row()

    def _check_presence(self, member: Member, now_s: float, wait_s: float) -> None:
        feed, name = member.feed, member.feed.name
        if not feed.started:
            missing = True
        elif feed.ended and self.timeline and member.steering:
            missing = member.steering.last_frame(feed.end) + self._settings.size <= self.timeline.sample
        else:
            missing = self._live and (feed.ended or now_s - feed.heard_s > wait_s + MISSING_S)
        if missing and not member.missing and not feed.ended:
            self._report("missing", name, f"no audio arrives from {name}")
        elif member.missing and not missing and member.steering:
            self._report("return", name, f"audio arrives from {name} again")
        member.missing = missing
        member.missing_since_s = (member.missing_since_s or now_s) if missing else None
        if self._live and member.missing_since_s and now_s - member.missing_since_s > FORGET_S:
            self.forget(name, f"has been missing for {FORGET_S / 60:.0f} minutes")

    def _elect(self, now_s: float) -> None:
        """Among files only the first may lead. Live, any node may, once the named one has had its time."""
        candidates = list(self.members.values())[: None if self._live else 1]
        founder = next((member for member in candidates if member.able), None)
        if founder is None:
            self._waiting_since_s = None
            return
        if self._waiting_since_s is None:
            self._waiting_since_s = now_s
        if self._preferred is None or now_s - self._waiting_since_s > REFERENCE_WAIT_S:
            self._begin(founder)

    def _begin(self, founder: Member) -> None:
        feed, self._waiting_since_s = founder.feed, None
        fresh = not self._live or feed.end - feed.start < FRESH_S * feed.rate
        start = feed.start if fresh else feed.end
        self.timeline = Timeline(founder, start, self._settings, self._memory, self._report)
        self._report("stream", feed.name, f"a new timeline begins, on the clock of {feed.name}")

    def _check_reference(self, timeline: Timeline, now_s: float) -> None:
        reference, feed = timeline.reference, timeline.reference.feed
        if reference.missing and feed.ended:
            cause, aligned = "has left", False
        elif reference.missing and now_s - feed.heard_s > HAND_OVER_S:
            cause, aligned = "is missing", False
        elif feed.delivery is not None:
            cause, aligned = "is faulty", False
        elif feed.settling:  # if it stayed, all the others would have to step
            cause, aligned = "has restarted", True
        elif feed.meter.mute_s > MUTE_HAND_OVER_S and sum(member.able for member in self.in_order) > 2:
            cause, aligned = "is mute", True
        else:
            return
        if heir := timeline.stand_in(self.in_order, aligned=aligned):
            timeline.hand_over(heir, self.in_order, cause)
        elif all(now_s - member.feed.heard_s > BACKFILL_S for member in self.in_order):
            self.end_timeline()

    def remember(self) -> None:
        """Bring the room's memory up to date."""
        self._memory.note_rows(member.feed.name for member in self.in_order)
        if self.timeline:
            self.timeline.remember()

    def _sort(self) -> None:
        """Files keep their order. Live nodes arrive in any order, so that must not matter.

        Remembered nodes come as they did before. The named reference leads the others, which go by name.
        """
        self.in_order = list(self.members.values())
        if self._live:
            rows = {name: row for row, name in enumerate(self._memory.rows)}
            self.in_order.sort(
                key=lambda m: (m.feed.name != self._preferred, rows.get(m.feed.name, len(rows)), m.feed.name)
            )
