"""The fusion's end of the protocol: who may join, and what reaches the engine. It owns no socket and reads no clock."""

import math
from collections.abc import Callable
from typing import NamedTuple

from wasn.engine.engine import Engine
from wasn.fusion.beat import Beat, Senders
from wasn.fusion.receipts import Receipts
from wasn.fusion.session import Session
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
        self.by_name: dict[str, Session] = {}
        self.notices: list[Notice] = []  # for the caller to take
        self.dropped_messages = 0  # from peers that have not joined
        self.awaited_echoes = 0  # of the last tick's probes
        self.beat = Beat(settings, engine.hop * SECOND_NS // engine.rate)
        self.watchers = Watchers(send)
        self._engine, self._settings, self._send = engine, settings, send
        self._by_peer: dict[bytes, Session] = {}
        self._newcomers = self._states_due_ns = 0
        self._refused_ns: dict[str, int] = {}
        self._byte_ns = SECOND_NS / (settings.rate * messages.SAMPLE_BYTES)

    def receive(self, peer: bytes, key_name: str | None, data: bytes, now_ns: int) -> bool:
        """Take one message, from a key that is bound to `key_name`. False if it was dropped."""
        session = self._by_peer.get(peer)
        if session is None:
            taken = self._from_stranger(peer, key_name, data, now_ns)
            self.dropped_messages += not taken
            return taken
        audio_ns = int(len(data) * self._byte_ns) // (session.hello.channels or 1)
        try:
            taken = (
                key_name in (None, session.hello.name)
                and session.afford(max(audio_ns, MESSAGE_NS), now_ns)
                and self._from_session(session, messages.decode(data), now_ns)
            )
        except MessageError:
            taken = False
        session.dropped_messages += not taken
        return taken

    def tick(self, clock: Callable[[], int]) -> None:
        """Call it every `TICK_NS`. It reads `clock` anew for each probe."""
        now_ns = clock()
        self.awaited_echoes = self._newcomers = 0
        self.watchers.expire(now_ns)
        if now_ns >= self._states_due_ns:
            self._states_due_ns = now_ns + STATE_INTERVAL_NS
            self._note_states()
            self.beat.plan(len(self.by_name), self._senders(now_ns), self._engine.captured_ns)
        for session in list(self.by_name.values()):
            if now_ns - session.heard_ns > FORGET_NS:
                self._forget(session)
            elif now_ns - session.heard_ns > DEAD_NS:
                self._disconnect(session)  # with no more probes, the node dials again
            elif now_ns >= session.probe_due_ns or session.receipts.has_holes:
                session.give_up_old_holes()
                self._probe(session, clock())
                self.awaited_echoes += self._is_live(session, now_ns)

    def has_stragglers(self, now_ns: int) -> bool:
        """Whether a node that sent audio for the beat before has sent none for this one."""
        beat_ns = now_ns - self.beat.since_ns(now_ns)
        # What came in the last half of a beat was read early, as when echoes were awaited.
        newest_ns = beat_ns - self.beat.batch_ns // 2
        oldest_ns = newest_ns - self.beat.batch_ns
        return any(oldest_ns <= session.block_ns < newest_ns for session in self.by_name.values())

    def arrivals(self, now_ns: int) -> list[Arrival]:
        """Of the nodes that are sending audio."""
        return [
            Arrival(session.block_stamp_ns + session.block_length_ns + session.transit_ns, session.block_length_ns)
            for session in self._sending(now_ns)
            if session.block_length_ns
        ]

    def _sending(self, now_ns: int) -> list[Session]:
        return [session for session in self.by_name.values() if now_ns - session.block_ns < SENDING_NS]

    def _senders(self, now_ns: int) -> Senders:
        sending = self._sending(now_ns)
        periods_ns = [session.period_ns or math.inf for session in sending if session.period_ns is not None]
        round_trip_ns = max((session.round_trip_ns for session in sending), default=0)
        return Senders(max(periods_ns, default=math.inf), round_trip_ns)

    def _note_states(self) -> None:
        status = self._engine.status()
        for node in status.nodes:
            session = self.by_name[node.name]
            leads = node.name == status.reference and node.state == "locked"
            session.state, session.fault = "reference" if leads else node.state, node.fault

    def _from_session(self, session: Session, message: messages.Message, now_ns: int) -> bool:
        if type(message) is Block:
            return self._take_block(session, message, now_ns)
        name = session.hello.name
        if type(message) is Echo and message.fusion_ns in session.probes_ns:
            session.probes_ns.remove(message.fusion_ns)
            session.round_trip_ns += (now_ns - message.fusion_ns - session.round_trip_ns) // 4
            session.transit_ns, session.period_ns = now_ns - message.node_ns, message.period_ns
            self.awaited_echoes -= 1
            if name in self._engine:
                self._engine.probe(name, message.fusion_ns, message.node_ns, now_ns)
        elif type(message) is Hello and message.name == name and session.peer is not None:
            return self._greet(session.peer, message, now_ns)
        elif type(message) is Goodbye:
            self._disconnect(session)
            self._leave_engine(session)
            session.hello, session.left = session.hello._replace(fault=f"the node has left: {message.reason}"), True
        else:
            return False
        return True

    def _take_block(self, session: Session, block: Block, now_ns: int) -> bool:
        hello, receipts, session.block_ns = session.hello, session.receipts, now_ns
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
            session.block_stamp_ns, session.block_length_ns = block.node_ns, (end - start) * SECOND_NS // hello.rate
            session.transit_ns = min(session.transit_ns, now_ns - block.node_ns)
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
        holder = self.by_name.get(hello.name)
        self._newcomers += holder is None
        if holder is None and self._newcomers > NEWCOMERS_PER_TICK:
            return False
        if holder and holder.hello.instance != hello.instance and self._is_live(holder, now_ns):
            return self._challenge(holder, peer, hello, now_ns)
        return self._greet(peer, hello, now_ns)

    def _challenge(self, holder: Session, peer: bytes, hello: Hello, now_ns: int) -> bool:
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
        session = self.by_name.get(hello.name)
        old = session.hello if session else None
        renewed = old is None or (old.stream, old.channels, old.rate) != (hello.stream, hello.channels, hello.rate)
        if session and not session.afford(NEW_STREAM_NS if renewed else HELLO_NS, now_ns):
            return False
        if renewed and (reason := self._make_room(hello, now_ns)):
            return self._refuse(peer, hello.name, reason, now_ns)
        if session is None:
            session = self.by_name[hello.name] = Session(hello, None, now_ns)
        if hello.fault != (old and old.fault) and (hello.fault or session.peer is not None):
            kind, text = ("fault", hello.fault) if hello.fault else ("recovery", "the device works again")
            self.notices.append(Notice(kind, hello.name, f"{hello.name}: {text}"))
        moved = peer != session.peer
        self._disconnect(session)
        session.hello, session.peer, session.left, self._by_peer[peer] = hello, peer, False, session
        if renewed:
            session.receipts, session.stream_began_ns = Receipts(), now_ns
            session.state, session.fault = "", None
        if not hello.channels or hello.rate != self._settings.rate:
            self._leave_engine(session)
        elif renewed or moved:
            self._join_engine(hello)
        self._send(peer, messages.encode(Welcome(hello.stream, self._settings.rate, session.receipts.spans)))
        if renewed or moved:
            session.challenged, session.probe_due_ns = None, now_ns
        return True

    def _make_room(self, hello: Hello, now_ns: int) -> str | None:
        """Forget nodes that are gone, if this one needs their place. Returns the reason if there is none."""
        settings = self._settings
        others = [session for session in self.by_name.values() if session.hello.name != hello.name]
        live = [session for session in others if self._is_live(session, now_ns)]
        if len(live) >= settings.max_nodes:
            return f"the fusion is full, with {len(live)} nodes. Raise its --max-nodes."
        if sum(session.hello.channels for session in live) + hello.channels > settings.max_channels:
            return f"the fusion takes {settings.max_channels} channels in all. Raise its --max-channels, or send fewer."
        others.sort(key=lambda session: (self._is_live(session, now_ns), session.heard_ns))
        while (
            len(others) >= settings.max_nodes
            or sum(session.hello.channels for session in others) + hello.channels > settings.max_channels
        ):
            self._forget(others.pop(0))
        return None

    def _probe(self, session: Session, now_ns: int) -> None:
        if session.peer is None:
            return
        young = now_ns - session.stream_began_ns < YOUNG_NS
        session.probe_due_ns = now_ns if young else now_ns + PROBE_INTERVAL_NS
        session.probes_ns.append(now_ns)
        due_ns = self.beat.due_ns(now_ns, session.round_trip_ns)
        stream, received = session.hello.stream, session.receipts.spans
        probe = Probe(now_ns, stream, received, self.beat.batch_ns, due_ns, session.state, session.fault)
        if not self._send(session.peer, messages.encode(probe)):
            self._disconnect(session)

    def _refuse(self, peer: bytes, name: str | None, reason: str, now_ns: int) -> bool:
        self._send(peer, messages.encode(Refusal(reason)))
        text = f"refused {name or 'a node'}: {reason}"
        recent = {told: at_ns for told, at_ns in self._refused_ns.items() if now_ns - at_ns < REPEAT_REFUSAL_NS}
        if text not in recent and len(recent) < MAX_REMEMBERED_REFUSALS:
            recent[text] = now_ns
            self.notices.append(Notice("refused", name, text))
        self._refused_ns = recent
        return False

    def _is_live(self, session: Session, now_ns: int) -> bool:
        return session.peer is not None and now_ns - session.heard_ns < SILENT_NS

    def _disconnect(self, session: Session) -> None:
        if session.peer is not None:
            del self._by_peer[session.peer]
            session.peer = None

    def _join_engine(self, hello: Hello) -> None:
        self._engine.join(hello.name, hello.channels, (hello.instance, hello.stream))

    def _leave_engine(self, session: Session) -> None:
        if session.hello.name in self._engine:
            self._engine.leave(session.hello.name)

    def _forget(self, session: Session) -> None:
        self._disconnect(session)
        del self.by_name[session.hello.name]
        if session.hello.name in self._engine:
            self._engine.forget(session.hello.name)
