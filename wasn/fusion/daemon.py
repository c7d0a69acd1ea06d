"""The fusion's loop. Each turn takes in all that has come, publishes, estimates in the time left, and sleeps."""

import gc
import logging
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from wasn.engine.engine import Engine
from wasn.errors import WasnError
from wasn.files.calibration import read_calibration
from wasn.fusion import sessions
from wasn.fusion.memory_file import MemoryFile, default_path
from wasn.fusion.publisher import OUTPUTS, Publisher
from wasn.fusion.sessions import Notice, Sessions
from wasn.fusion.settings import FusionSettings
from wasn.fusion.turns import Turns
from wasn.fusion.web import open_web
from wasn.service import MS_NS, SECOND_NS, Service, now_ns, start_log
from wasn.wire import topics
from wasn.wire.endpoints import NODE_PORT, Endpoint
from wasn.wire.gate import Gate

log = logging.getLogger(__name__)

MAX_DRAIN_NS = 50 * MS_NS
STEP_NS = 2 * MS_NS  # about what an estimator's step takes; none begins later than this before the next turn
ECHO_WAIT_NS = 20 * MS_NS  # after probes, the loop stays awake this long at most, to time their echoes exactly
REPORT_INTERVAL_NS = 400 * MS_NS
INVITED_INTERVAL_NS = 5 * SECOND_NS  # between looks for invitations that a fusion on loopback cannot honour
QUEUE_S, QUEUE_MESSAGES = 4, 256  # what waits for each subscriber: this much of one topic's frames, and no fewer


class Fusion:
    def __init__(self, settings: FusionSettings, gate: Gate) -> None:
        hop = settings.hop or settings.size // 4
        self._memory = MemoryFile(_memory_path(settings))
        self._engine = _make_engine(settings, hop, self._memory.load(settings.rate))
        self._gate = gate
        self.nodes = gate.bind_nodes(settings.listen)
        queue_messages = max(QUEUE_MESSAGES, QUEUE_S * settings.rate // hop)
        self.topics = gate.bind_topics(settings.publish, topics.TOPICS, queue_messages, settings.also_publish)
        self._sessions = Sessions(self._engine, settings, self.nodes.send)
        self._publisher = Publisher(settings.rate, settings.size, hop, self._send)
        self._turns = Turns(hop * SECOND_NS // settings.rate)
        self._outputs = dict(OUTPUTS)
        if 4 * hop != settings.size:
            log.warning("sstft/ is not published, because it needs a hop of a quarter of the size")
            del self._outputs[topics.SSTFT]
        self._wanted: frozenset[bytes] | None = None
        self._tick_due_ns = self._report_due_ns = self._echoes_until_ns = 0
        shuts_out_invited = self.nodes.endpoint.is_loopback and not self.nodes.needs_key
        self._invited_due_ns = 0 if shuts_out_invited else math.inf

    def run(self, service: Service) -> None:
        while not service.stopping:
            start_ns = now_ns()
            service.alive(start_ns)
            self._drain()
            self._publish()
            self._keep_house()
            self._idle(self._end_of_turn(start_ns))
        self._publisher.publish(self._engine.flush(), now_ns())
        self._memory.close(self._engine.memory)

    def _send(self, parts: list[Any]) -> None:
        self.topics.send(parts)
        self._sessions.watchers.publish(parts)

    def _end_of_turn(self, start_ns: int) -> int:
        if (beat := self._sessions.beat).batch_ns:
            return self._turns.on_beat_ns(start_ns, beat, self._sessions.has_stragglers(start_ns))
        return self._turns.after_arrivals_ns(start_ns, self._sessions.arrivals(start_ns))

    def _drain(self) -> None:
        """The socket serves its peers in rotation. So a whole round with nothing worth taking leaves only a flood."""
        receive, take = self.nodes.receive, self._sessions.receive
        dropped: set[bytes] = set()
        at_ns = now_ns()
        until_ns = at_ns + MAX_DRAIN_NS
        while at_ns < until_ns and (message := receive()):
            at_ns = now_ns()
            if take(*message, at_ns):
                dropped.clear()
            elif message.peer in dropped:
                self._echoes_until_ns = 0  # the socket stays readable, so waiting on it would spin
                return
            else:
                dropped.add(message.peer)

    def _publish(self) -> None:
        self.topics.update()
        if self.topics.wanted is not self._wanted:
            self._wanted = self.topics.wanted
            self._engine.outputs = {output for topic, output in self._outputs.items() if topic in self._wanted}
        at_ns = now_ns()
        self._publisher.set_wall_clock(time.time_ns(), at_ns)
        notices = self._sessions.notices  # they come first, since they are the causes of the engine's events
        notices += [Notice("refused", name, text) for name, text in self._gate.maintain()]
        for notice in notices:
            self._publisher.announce(notice, at_ns)
        notices.clear()
        self._publisher.publish(output := self._engine.poll(at_ns), at_ns)
        if any(event.kind == "lock" for event in output.events):
            self._memory.note_lock(at_ns)

    def _keep_house(self) -> None:
        at_ns = now_ns()
        self._memory.keep(self._engine.memory, at_ns)
        if at_ns >= self._report_due_ns and (topics.DRIFT in self.topics.wanted or self._sessions.watchers):
            self._report_due_ns = at_ns + REPORT_INTERVAL_NS
            self._publisher.report(self._engine.status(), self._sessions, at_ns)
        if at_ns >= self._invited_due_ns:
            self._invited_due_ns = math.inf if self._warn_of_invited() else at_ns + INVITED_INTERVAL_NS
        if at_ns >= self._tick_due_ns:
            self._tick_due_ns = at_ns + sessions.TICK_NS
            self._sessions.tick(now_ns)
            self._echoes_until_ns = now_ns() + ECHO_WAIT_NS

    def _warn_of_invited(self) -> bool:
        with suppress(WasnError):  # without keys on its ports, their folder is no reason to stop
            members = [member for member in self._gate.keyring.members() if not member.browser_host]
            if names := [member.name for member in members if member.role == "node" and not member.revoked]:
                log.warning(
                    "%s cannot connect: this fusion listens only on loopback. For invited nodes, add --listen %s",
                    ", ".join(names[:3]) + (f" and {len(names) - 3} more" if names[3:] else ""),
                    Endpoint("0.0.0.0", self.nodes.endpoint.port),
                )
                return True
        return False

    def _idle(self, until_ns: int) -> None:
        deadline_ns = self._engine.deadline_ns
        if deadline_ns is not None:
            until_ns = min(until_ns, max(deadline_ns, now_ns() + MS_NS))
        while self._sessions.awaited_echoes > 0 and (left_ns := min(until_ns, self._echoes_until_ns) - now_ns()) > 0:
            if self.nodes.socket.poll(math.ceil(left_ns / MS_NS)):
                self._drain()
        # At least one step in each turn, so that even an overloaded fusion locks in the end.
        while self._engine.work() and now_ns() < until_ns - STEP_NS:
            pass
        time.sleep(max(0, until_ns - now_ns()) / SECOND_NS)


def run_fusion(settings: FusionSettings, service: Service) -> None:
    start_log("wasn fusion")
    keys = {"insecure": settings.insecure, "require_keys": settings.require_keys}
    with Gate(settings.keys, **keys, discover=settings.discover) as gate:
        fusion = Fusion(settings, gate)
        if settings.web is not None:
            print(f"serving browsers on {open_web(settings, gate, fusion.nodes)}")
        print(f"listening for nodes on {fusion.nodes.endpoint}\npublishing on {fusion.topics.endpoint}", flush=True)
        gc.freeze()  # or each full collection would walk all of SciPy, and hold up a frame
        service.ready()
        fusion.run(service)


def _memory_path(settings: FusionSettings) -> Path | None:
    if not settings.remember:
        return None
    return settings.memory or default_path(Endpoint.parse(settings.listen, NODE_PORT).port)


def _make_engine(settings: FusionSettings, hop: int, memory: bytes | None) -> Engine:
    calibration = None
    if settings.calibration is not None:
        calibration = {name: ppm for name, (ppm, _) in read_calibration(settings.calibration).rates_ppm().items()}
    return Engine(
        settings.rate,
        settings.size,
        hop,
        live=True,
        reference=settings.reference,
        estimator=settings.estimator,
        max_wait_s=None if settings.max_wait_ms is None else settings.max_wait_ms / 1000,
        calibration=calibration,
        outputs=(),
        memory=memory,
    )
