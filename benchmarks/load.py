"""One process that plays many nodes: each has the real uplink, a real connection, and a wrong clock of its own."""

import logging
import math
import multiprocessing
from contextlib import contextmanager, suppress
from ctypes import Structure, c_int
from typing import ClassVar

import numpy as np
import zmq

from wasn.node.settings import NodeSettings
from wasn.node.source import Chunk
from wasn.node.uplink import Uplink
from wasn.service import now_ns
from wasn.sim.clock import record
from wasn.sim.room import sound_field

PLACES = 8  # microphones in the synthetic room; more nodes than that share them
SLOTS = 5  # the nodes' blocks fall due at this many moments in each block's time, not all at once


class Orders(Structure):
    """Shared with the load process: how many nodes play, and how many of the last ones have lost their link."""

    _fields_: ClassVar = [("nodes", c_int), ("cut_off", c_int)]


def recordings(seconds, rate):
    """`(sro_ppm, samples)` for each place. The first has the true clock."""
    rates_ppm = [0, *np.random.default_rng(0).uniform(-100, 100, PLACES - 1)]
    field = sound_field(seconds, PLACES, seed=0, rate=rate)
    return [(ppm, record(sound, ppm, rate=rate)) for ppm, sound in zip(rates_ppm, field, strict=True)]


class Node:
    def __init__(self, context, endpoint, index, recording, rate, block_ms):
        self.socket = context.socket(zmq.DEALER)
        self.socket.linger = 0
        self.socket.connect(endpoint)
        self.uplink = Uplink(f"node{index}", 90, self._send, flexible=block_ms is None)
        self.uplink.describe("load", 1, None)
        sro_ppm, self._sound = recording
        self._rate, self._sample_ns = rate, 1e9 / rate / (1 + sro_ppm * 1e-6)
        self._block = round(rate * NodeSettings(block_ms=block_ms).capture_ms(direct=True) / 1000)
        self._block_ns = round(self._block * self._sample_ns)
        self._phase = index % SLOTS * self._block // SLOTS
        self._position = None
        self._linked = True

    def link(self, linked):
        if linked != self._linked:
            self._linked = linked
            self.uplink.connection_changed()

    def receive(self):
        data = self.socket.recv()
        if self._linked:
            self.uplink.receive(data, now_ns())

    def step(self, start_ns, at_ns):
        """Send what is due, and say when more will be."""
        if self._position is None:
            self._position = int((at_ns - start_ns) / self._sample_ns) // self._block * self._block + self._phase
        while (end_ns := start_ns + round((self._position + self._block) * self._sample_ns)) <= at_ns:
            samples = self._sound[None, self._position : self._position + self._block]
            self.uplink.capture(Chunk(0, self._rate, self._position, end_ns, samples), at_ns)
            self._position += self._block
        self.uplink.tick(at_ns)
        return end_ns + self.uplink.spare_ns // self._block_ns * self._block_ns

    def _send(self, data):
        if self._linked:
            with suppress(zmq.Again):
                self.socket.send(data, zmq.NOBLOCK)
                return True
        return False


def _play(endpoint, sounds, rate, block_ms, orders):
    logging.disable()  # each node would report the outages that we make
    context, poller, nodes, due_ns = zmq.Context(), zmq.Poller(), {}, {}
    start_ns = now_ns()
    end_ns = start_ns + (min(len(sound) for _, sound in sounds) / rate - 0.5) * 1e9
    while (at_ns := now_ns()) < end_ns:
        while len(nodes) < orders.nodes:
            node = Node(context, endpoint, len(nodes), sounds[len(nodes) % len(sounds)], rate, block_ms)
            nodes[node.socket], due_ns[node] = node, 0
            poller.register(node.socket, zmq.POLLIN)
        for index, (node, node_due_ns) in enumerate(due_ns.items()):
            if node_due_ns <= at_ns:
                node.link(index < len(nodes) - orders.cut_off)
                due_ns[node] = node.step(start_ns, at_ns)
        for socket, _ in poller.poll(max(1, math.ceil((min(due_ns.values()) - now_ns()) / 1e6))):
            nodes[socket].receive()


@contextmanager
def load(endpoint, count, sounds, rate=16_000, block_ms=None):
    """Plays `count` nodes, until the sounds end. Yields the `Orders`, for the caller to change."""
    spawn = multiprocessing.get_context("spawn")
    orders = spawn.RawValue(Orders, count, 0)
    process = spawn.Process(target=_play, args=(endpoint, sounds, rate, block_ms, orders), daemon=True)
    process.start()
    try:
        yield orders
    finally:
        process.kill()
        process.join()
