"""Nodes' uplinks, links that fail on cue, the fusion's sessions and the engine, all on a simulated clock."""

import itertools
from collections import deque
from functools import cache

import numpy as np

from tests.harness import joined_audio, lag_samples
from wasn.engine.engine import Engine
from wasn.errors import WasnError
from wasn.fusion import sessions
from wasn.fusion.publisher import Publisher
from wasn.fusion.settings import FusionSettings
from wasn.node.source import Chunk
from wasn.node.uplink import Uplink
from wasn.sim.clock import record
from wasn.sim.room import sound_field
from wasn.wire import topics

RATE, BLOCK, STEP_NS = 16_000, 320, 10_000_000
_peers = (b"%d" % number for number in itertools.count())


@cache
def heard(sro_ppm):
    """The same sound for all nodes, so that a channel that is aligned equals the reference."""
    return record(_sound(), sro_ppm)


@cache
def _sound():
    return sound_field(100, 1, seed=0)[0]


class Node:
    """`link` is "up", "held" (messages wait), "dead" (they vanish) or "down" (they are turned away)."""

    def __init__(
        self, network, name, sro_ppm, key_name=None, first_sample=0, backlog_s=90, block=BLOCK, flexible=False
    ):
        self.link, self.awake, self.refusal = "up", True, None
        self.key_name, self.peer = key_name, next(_peers)
        self.up, self.down = deque(), deque()
        self.uplink = Uplink(name, backlog_s, self._send, flexible)
        self.uplink.describe("simulated", 1, None)
        self._network, self._sound, self._rate = network, heard(sro_ppm), RATE * (1 + sro_ppm * 1e-6)
        self._first_sample, self._take, self._block = first_sample, 0, block
        self._clock_ns = int(self.peer) * 7_654_321_000
        self.restart_count()

    def restart_count(self):
        self._take += 1
        self._origin = self._position = round(self._network.now_ns / 1e9 * self._rate)

    def reconnect(self):
        self.link, self.peer = "up", next(_peers)
        self.up.clear()
        self.down.clear()
        self.uplink.connection_changed()

    def step(self, now_ns):
        own_ns = now_ns + self._clock_ns
        try:
            while self.down and self.link == "up":
                self.uplink.receive(self.down.popleft(), own_ns)
        except WasnError as error:
            self.refusal, self.awake, self.link = str(error), False, "down"
            return
        while (end_ns := round((self._position + self._block) / self._rate * 1e9)) <= now_ns:
            samples = self._sound[None, self._position : self._position + self._block]
            index = self._first_sample + self._position - self._origin
            self.uplink.capture(Chunk(self._take, RATE, index, end_ns + self._clock_ns, samples), own_ns)
            self._position += self._block
        self.uplink.tick(own_ns)

    def _send(self, data):
        if self.link in ("up", "held"):
            self.up.append(data)
        return self.link != "down"


class Network:
    """`seen[topic]` holds what was published, and `seen_ns[topic]` when."""

    def __init__(self, **settings):
        self.now_ns, self.wall_offset_ns, self.nodes = 0, 1_700_000_000 * 10**9, []
        self.seen, self.seen_ns = ({topic: [] for topic in topics.TOPICS} for _ in range(2))
        self._settings = FusionSettings(**settings)
        self.start_fusion()

    def start_fusion(self):
        rate = self._settings.rate
        self.engine = Engine(rate, live=True, outputs=("audio", "delayed"))
        self.sessions = sessions.Sessions(self.engine, self._settings, self._send)
        self._publisher = Publisher(rate, 1024, 256, self._note)

    def add(self, name, sro_ppm=0, **options):
        self.nodes.append(Node(self, name, sro_ppm, **options))
        return self.nodes[-1]

    def run(self, seconds):
        for _ in range(round(seconds * 1e9 / STEP_NS)):
            self.now_ns += STEP_NS
            self._publisher.set_wall_clock(self.now_ns + self.wall_offset_ns, self.now_ns)
            if self.now_ns % sessions.TICK_NS == 0:
                self.sessions.tick(lambda: self.now_ns)
                self._publisher.report(self.engine.status(), self.sessions, self.now_ns)
            for node in self.nodes:
                if node.awake:
                    node.step(self.now_ns)
                while node.up and node.link == "up":
                    self.sessions.receive(node.peer, node.key_name, node.up.popleft(), self.now_ns)
            self._publisher.publish(self.engine.poll(self.now_ns), self.now_ns)
            while self.sessions.notices:
                self._publisher.announce(self.sessions.notices.pop(0), self.now_ns)
            while self.engine.work():
                pass

    def status(self, name):
        return next((node for node in self.seen[topics.DRIFT][-1].nodes if node.name == name), None)

    def events(self, kind):
        return [event for event in self.seen[topics.EVENT] if event.kind == kind]

    def audio(self, name, topic=topics.AUDIO):
        return joined_audio(self.seen[topic], name)

    def lag(self, name, reference, topic=topics.AUDIO, at_s=-2):
        """Of one second of the output."""
        second = slice(round(at_s * RATE), round((at_s + 1) * RATE))
        return lag_samples(self.audio(reference, topic)[0][second], self.audio(name, topic)[0][second])

    def latencies_s(self):
        ends_ns = [block.time_ns + block.length / RATE * 1e9 for block in self.seen[topics.AUDIO]]
        return (np.array(self.seen_ns[topics.AUDIO]) + self.wall_offset_ns - ends_ns) / 1e9

    def _send(self, peer, data):
        node = next((node for node in self.nodes if node.peer == peer and node.link != "down"), None)
        if node and node.link != "dead":
            node.down.append(data)
        return node is not None

    def _note(self, parts):
        self.seen[parts[0]].append(topics.decode([bytes(part) for part in parts]))
        self.seen_ns[parts[0]].append(self.now_ns)
