"""The fusion's end of the protocol: who may join, and what reaches the engine. It owns no socket and reads no clock."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wasn.engine.engine import Engine
from wasn.fusion.beat import Beat, Senders
from wasn.fusion.member import Member
from wasn.fusion.receipts import Receipts
from wasn.fusion.settings import FusionSettings
from wasn.fusion.turns import Arrival
from wasn.fusion.watchers import Watchers
from wasn.service import MS_NS, SECOND_NS
from wasn.wire import limits, messages
from wasn.wire.messages import Block, Echo, Goodbye, Hello, MessageError, Probe, Refusal, Stranger, Watch, Welcome

TICK_NS = SECOND_NS // 4
PROBE_INTERVAL_NS = SECOND_NS - TICK_NS // 2  # every fourth tick; each tick for a young stream or one with holes
STATE_INTERVAL_NS = PROBE_INTERVAL_NS
YOUNG_NS = 10 * SECOND_NS
SILENT_NS = 3 * SECOND_NS // 2  # a live node says something four times a second
SENDING_NS = SECOND_NS // 4
DEAD_NS = 5 * SECOND_NS  # Wi-Fi may hold traffic for 3 s
TWIN_NS = SECOND_NS // 5  # a holder that speaks this long after a rival's hello is alive: no message was just under way
FORGET_NS = 900 * SECOND_NS  # a node that is gone keeps its rows, and its alignment, for this long
REPEAT_REFUSAL_NS = 60 * SECOND_NS
MAX_REMEMBERED_REFUSALS = 64
NEWCOMERS_PER_TICK = 16  # the others repeat their hellos, so that a crowd never holds up a frame

# What messages cost of a node's rate, in audio.
MESSAGE_NS = limits.MIN_BLOCK_MS * MS_NS
HELLO_NS = SECOND_NS // 4
NEW_STREAM_NS = 2 * SECOND_NS


class Notice(NamedTuple):
    kind: str
    node: str | None
    text: str


class Sessions:
    """`send(peer, data)` returns False if the peer's connection is closed or full."""

    def __init__(self, engine: Engine, settings: FusionSettings, send: Callable[[bytes, bytes], bool]) -> None:
        self.members: dict[str, Member] = {}
        self.notices: list[Notice] = []  # for the caller to take
        self.dropped_messages = 0  # from peers that have not joined
        self.awaited_echoes = 0  # of the last tick's probes
        self.beat = Beat(settings, engine.hop * SECOND_NS // engine.rate)
        self.watchers = Watchers(send)
        self._engine, self._settings, self._send = engine, settings, send
        self._by_peer: dict[bytes, Member] = {}
        self._newcomers = self._states_due_ns = 0
        self._refused_ns: dict[str, int] = {}
        self._byte_ns = SECOND_NS / (settings.rate * messages.SAMPLE_BYTES)

    def receive(self, peer: bytes, key_name: str | None, data: bytes, now_ns: int) -> bool:
        """Take one message, from a key that is bound to `key_name`. False if it was dropped."""
        member = self._by_peer.get(peer)
        if member is None:
            taken = self._from_stranger(peer, key_name, data, now_ns)
            self.dropped_messages += not taken
            return taken
        audio_ns = int(len(data) * self._byte_ns) // (member.hello.channels or 1)
        try:
            taken = (
                key_name in (None, member.hello.name)
                and member.afford(max(audio_ns, MESSAGE_NS), now_ns)
                and self._from_member(member, messages.decode(data), now_ns)
            )
        except MessageError:
            taken = False
        member.dropped_messages += not taken
        return taken

    def tick(self, clock: Callable[[], int]) -> None:
        """Call it every `TICK_NS`. It reads `clock` anew for each probe."""
        now_ns = clock()
        self.awaited_echoes = self._newcomers = 0
        self.watchers.expire(now_ns)
        if now_ns >= self._states_due_ns:
            self._states_due_ns = now_ns + STATE_INTERVAL_NS
            self._note_states()
            self.beat.plan(len(self.members), self._senders(now_ns), self._engine.captured_ns)
        for member in list(self.members.values()):
            if now_ns - member.heard_ns > FORGET_NS:
                self._forget(member)
            elif now_ns - member.heard_ns > DEAD_NS:
                self._disconnect(member)  # with no more probes, the node dials again
            elif now_ns >= member.probe_due_ns or member.receipts.has_holes:
                member.give_up_old_holes()
                self._probe(member, clock())
                self.awaited_echoes += self._is_live(member, now_ns)

    def has_stragglers(self, now_ns: int) -> bool:
        """Whether a node that sent audio for the beat before has sent none for this one."""
        beat_ns = now_ns - self.beat.since_ns(now_ns)
        # What came in the last half of a beat was read early, as when echoes were awaited.
        newest_ns = beat_ns - self.beat.batch_ns // 2
        oldest_ns = newest_ns - self.beat.batch_ns
        return any(oldest_ns <= member.block_ns < newest_ns for member in self.members.values())

    def arrivals(self, now_ns: int) -> list[Arrival]:
        """Of the nodes that are sending audio."""
        return [
            Arrival(member.block_stamp_ns + member.block_length_ns + member.transit_ns, member.block_length_ns)
            for member in self.members.values()
            if member.block_length_ns and now_ns - member.block_ns < SENDING_NS
        ]

    def _senders(self, now_ns: int) -> Senders:
        sending = [member for member in self.members.values() if now_ns - member.block_ns < SENDING_NS]
        periods_ns = [member.period_ns or math.inf for member in sending if member.period_ns is not None]
        return Senders(max(periods_ns, default=math.inf), max((member.round_trip_ns for member in sending), default=0))

    def _note_states(self) -> None:
        status = self._engine.status()
        for node in status.nodes:
            member = self.members[node.name]
            leads = node.name == status.reference and node.state == "locked"
            member.state, member.fault = "reference" if leads else node.state, node.fault

    def _from_member(self, member: Member, message: messages.Message, now_ns: int) -> bool:
        if type(message) is Block:
            return self._take_block(member, message, now_ns)
        name = member.hello.name
        if type(message) is Echo and message.fusion_ns in member.probes_ns:
            member.probes_ns.remove(message.fusion_ns)
            member.round_trip_ns += (now_ns - message.fusion_ns - member.round_trip_ns) // 4
            member.transit_ns, member.period_ns = now_ns - message.node_ns, message.period_ns
            self.awaited_echoes -= 1
            if name in self._engine:
                self._engine.probe(name, message.fusion_ns, message.node_ns, now_ns)
        elif type(message) is Hello and message.name == name and member.peer is not None:
            return self._greet(member.peer, message, now_ns)
        elif type(message) is Goodbye:
            self._disconnect(member)
            self._leave_engine(member)
            member.hello, member.left = member.hello._replace(fault=f"the node has left: {message.reason}"), True
        else:
            return False
        return True

    def _take_block(self, member: Member, block: Block, now_ns: int) -> bool:
        hello, receipts, member.block_ns = member.hello, member.receipts, now_ns
        samples = messages.unpack_samples(block.samples, hello.channels)
        start, newest = block.first_sample, receipts.end
        end = start + samples.shape[1]
        leap = newest is not None and start > newest
        out_of_order = newest is not None and start < newest and not block.backfill
        if block.stream != hello.stream or hello.rate != self._settings.rate or end > messages.MAX_COUNT:
            return False
        if out_of_order or not (leap or receipts.add(start, end)):
            return False
        if not block.backfill:
            member.block_stamp_ns, member.block_length_ns = block.node_ns, (end - start) * SECOND_NS // hello.rate
            member.transit_ns = min(member.transit_ns, now_ns - block.node_ns)
        if hello.name not in self._engine:  # it forgets a node whose device has long been silent
            self._join_engine(hello)
        taken = self._engine.push(
            hello.name, samples, start, now_ns=now_ns, stamp_ns=block.node_ns, overflow=block.overflow
        )
        if leap and taken:  # the engine knows the clocks, so it judges how far a stream can have got, and counts
            receipts.add(start, end)
        return True

    def _from_stranger(self, peer: bytes, key_name: str | None, data: bytes, now_ns: int) -> bool:
        try:
            hello = messages.decode(data)
        except messages.VersionError as error:
            reason = f"it speaks {error}, and the fusion version {messages.VERSION}. Install the same wasn on both."
            return self._refuse(peer, key_name, reason, now_ns)
        except MessageError as error:
            self._send(peer, messages.encode(Refusal(f"its message is malformed: {error}")))
            return False
        if isinstance(hello, Watch):
            return self.watchers.add(peer, now_ns)
        if not isinstance(hello, Hello):
            self._send(peer, messages.encode(Stranger()))
            return False
        if key_name not in (None, hello.name):
            reason = (
                f"its key is for the name {key_name!r}, not {hello.name!r}. Leave --name out, or use another token."
            )
            return self._refuse(peer, key_name, reason, now_ns)
        holder = self.members.get(hello.name)
        self._newcomers += holder is None
        if holder is None and self._newcomers > NEWCOMERS_PER_TICK:
            return False
        if holder and holder.hello.instance != hello.instance and self._is_live(holder, now_ns):
            return self._challenge(holder, peer, hello, now_ns)
        return self._greet(peer, hello, now_ns)

    def _challenge(self, holder: Member, peer: bytes, hello: Hello, now_ns: int) -> bool:
        """Has the node restarted, or are there two? The rival repeats its hello until the holder's fate is clear."""
        if holder.challenged is None or now_ns - holder.challenged[1] > 2 * SILENT_NS:
            holder.challenged = (hello.instance, now_ns)
            self._probe(holder, now_ns)
        if not self._is_live(holder, now_ns):
            return self._greet(peer, hello, now_ns)
        if holder.heard_ns - holder.challenged[1] > TWIN_NS:
            if holder.challenged[0] == hello.instance:
                reason = f"another node named {hello.name!r} is running. Give each node a name of its own."
                self._refuse(peer, hello.name, reason, now_ns)
            holder.challenged = None
        return False

    def _greet(self, peer: bytes, hello: Hello, now_ns: int) -> bool:
        member = self.members.get(hello.name)
        old = member.hello if member else None
        renewed = old is None or (old.stream, old.channels, old.rate) != (hello.stream, hello.channels, hello.rate)
        if member and not member.afford(NEW_STREAM_NS if renewed else HELLO_NS, now_ns):
            return False
        if renewed and (reason := self._make_room(hello, now_ns)):
            return self._refuse(peer, hello.name, reason, now_ns)
        if member is None:
            member = self.members[hello.name] = Member(hello, None, now_ns)
        if hello.fault != (old and old.fault) and (hello.fault or member.peer is not None):
            kind, text = ("fault", hello.fault) if hello.fault else ("recovery", "the device works again")
            self.notices.append(Notice(kind, hello.name, f"{hello.name}: {text}"))
        moved = peer != member.peer
        self._disconnect(member)
        member.hello, member.peer, member.left, self._by_peer[peer] = hello, peer, False, member
        if renewed:
            member.receipts, member.stream_began_ns = Receipts(), now_ns
            member.state, member.fault = "", None
        if not hello.channels or hello.rate != self._settings.rate:
            self._leave_engine(member)
        elif renewed or moved:
            self._join_engine(hello)
        self._send(peer, messages.encode(Welcome(hello.stream, self._settings.rate, member.receipts.spans)))
        if renewed or moved:
            member.challenged, member.probe_due_ns = None, now_ns
        return True

    def _make_room(self, hello: Hello, now_ns: int) -> str | None:
        """Forget nodes that are gone, if this one needs their place. Returns the reason if there is none."""
        settings = self._settings
        others = [member for member in self.members.values() if member.hello.name != hello.name]
        live = [member for member in others if self._is_live(member, now_ns)]
        if len(live) >= settings.max_nodes:
            return f"the fusion is full, with {len(live)} nodes. Raise its --max-nodes."
        if sum(member.hello.channels for member in live) + hello.channels > settings.max_channels:
            return f"the fusion takes {settings.max_channels} channels in all. Raise its --max-channels, or send fewer."
        others.sort(key=lambda member: (self._is_live(member, now_ns), member.heard_ns))
        while (
            len(others) >= settings.max_nodes
            or sum(member.hello.channels for member in others) + hello.channels > settings.max_channels
        ):
            self._forget(others.pop(0))
        return None

    def _probe(self, member: Member, now_ns: int) -> None:
        if member.peer is None:
            return
        young = now_ns - member.stream_began_ns < YOUNG_NS
        member.probe_due_ns = now_ns if young else now_ns + PROBE_INTERVAL_NS
        member.probes_ns.append(now_ns)
        due_ns = self.beat.due_ns(now_ns, member.round_trip_ns)
        stream, received = member.hello.stream, member.receipts.spans
        probe = Probe(now_ns, stream, received, self.beat.batch_ns, due_ns, member.state, member.fault)
        if not self._send(member.peer, messages.encode(probe)):
            self._disconnect(member)

    def _refuse(self, peer: bytes, name: str | None, reason: str, now_ns: int) -> bool:
        self._send(peer, messages.encode(Refusal(reason)))
        text = f"refused {name or 'a node'}: {reason}"
        recent = {told: at_ns for told, at_ns in self._refused_ns.items() if now_ns - at_ns < REPEAT_REFUSAL_NS}
        if text not in recent and len(recent) < MAX_REMEMBERED_REFUSALS:
            recent[text] = now_ns
            self.notices.append(Notice("refused", name, text))
        self._refused_ns = recent
        return False

    def _is_live(self, member: Member, now_ns: int) -> bool:
        return member.peer is not None and now_ns - member.heard_ns < SILENT_NS

    def _disconnect(self, member: Member) -> None:
        if member.peer is not None:
            del self._by_peer[member.peer]
            member.peer = None

    def _join_engine(self, hello: Hello) -> None:
        self._engine.join(hello.name, hello.channels, (hello.instance, hello.stream))

    def _leave_engine(self, member: Member) -> None:
        if member.hello.name in self._engine:
            self._engine.leave(member.hello.name)

    def _forget(self, member: Member) -> None:
        self._disconnect(member)
        del self.members[member.hello.name]
        if member.hello.name in self._engine:
            self._engine.forget(member.hello.name)
