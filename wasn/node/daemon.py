"""The node's loop: from a source, through the uplink, to the socket."""

import contextlib
import logging
import math
import os
import socket
import threading
import time
from collections.abc import Callable

import zmq

from wasn.errors import UsageError, WasnError
from wasn.node.condition import Condition, StatusLine
from wasn.node.restart import start_afresh
from wasn.node.settings import NodeSettings
from wasn.node.source import Source
from wasn.node.uplink import Uplink
from wasn.service import SECOND_NS, Service, now_ns, start_log
from wasn.wire.connection import Connection, connect_node
from wasn.wire.endpoints import Endpoint
from wasn.wire.tokens import Token

log = logging.getLogger(__name__)

TURN_NS = SECOND_NS // 4  # the longest sleep: signals and the connection are looked at after it
FLUSH_S = 0.3
UNSENT_WORTH_TELLING_S = 1.0

OnJoined = Callable[[Endpoint], None]


class Node:
    """`on_joined` is told the fusion's address whenever the node has begun to deliver sound there."""

    def __init__(
        self, name: str, settings: NodeSettings, connection: Connection, on_joined: OnJoined | None = None
    ) -> None:
        self._settings, self._connection, self._on_joined = settings, connection, on_joined
        self._uplink = Uplink(
            name, settings.backlog_s, lambda data: connection.connected and connection.send(data), not settings.block_ms
        )
        self._link = (False, 0)
        self._delivered_at: Endpoint | None = None
        self.condition = Condition(self._uplink, connection, searches=bool(settings.discover))
        self._alarm, self._bell = socket.socketpair()
        self._alarm.setblocking(False)
        self._bell.setblocking(False)
        self._poller = zmq.Poller()
        self._poller.register(connection.socket, zmq.POLLIN)
        self._poller.register(self._alarm, zmq.POLLIN)

    def wake(self) -> None:
        """Ends the loop's sleep, from any thread."""
        with contextlib.suppress(OSError):
            self._bell.send(b"!")

    def run(self, source: Source, service: Service) -> bool:
        """Until a signal or the source's end. True if the node needs a fresh process to go on."""
        uplink = self._uplink
        listen_ns = give_up_ns = 0
        while not service.stopping:
            at_ns = now_ns()
            service.alive(at_ns)
            if at_ns >= listen_ns:
                self._listen()
                source.prefer_rate(uplink.rate)
                listen_ns = at_ns + (TURN_NS if uplink.joined else 0)
            self._capture(source, at_ns)
            wake_ns = min(uplink.tick(at_ns), at_ns + TURN_NS)
            delivered = not uplink.unacknowledged_blocks
            if not source.finished:
                give_up_ns = at_ns + round(self._settings.backlog_s * SECOND_NS)
            elif delivered or not uplink.joined or at_ns > give_up_ns:
                uplink.say_goodbye("its file has ended", now_ns())
                return False
            # A fresh process has no backlog, so that gets its time to be delivered first.
            if source.hung_s(at_ns) > (0 if delivered else self._settings.backlog_s):
                uplink.say_goodbye("it restarts, because the device's driver hangs", now_ns())
                return True
            if self._sleep(min(wake_ns, source.plan_read(uplink.spare_ns) or wake_ns)):
                listen_ns = 0
        uplink.say_goodbye("it was stopped", now_ns())
        return False

    def _listen(self) -> None:
        connection = self._connection
        while (parts := connection.receive()) is not None:
            self._uplink.receive(parts[0], now_ns())
        if self._link != (connection.connected, connection.connections):
            self._link = (connection.connected, connection.connections)
            self._uplink.connection_changed()

    def _capture(self, source: Source, at_ns: int) -> None:
        chunks = source.read(at_ns)
        self._uplink.describe(source.device, source.channels, source.fault)
        for chunk in chunks:
            self._uplink.capture(chunk, at_ns)
        self.condition.update(source, chunks, at_ns)
        if self._on_joined and chunks and self._uplink.joined and self._delivered_at != self._connection.address:
            self._delivered_at = self._connection.address
            threading.Thread(target=self._on_joined, args=(self._delivered_at,)).start()  # it may wait for a disk

    def own_up(self) -> None:
        """After the loop: says so if sound from an outage is given up. It is an error if the fusion was taking it."""
        if self._uplink.has_joined and (unsent_s := self._uplink.give_up_backlog()) > UNSENT_WORTH_TELLING_S:
            if self._uplink.joined:
                raise WasnError(f"Stopped during a back-fill: {unsent_s:.1f} s of sound never reached the fusion.")
            log.warning("the last %.1f s of sound never reached the fusion", unsent_s)

    def _sleep(self, until_ns: int) -> bool:
        """True if the fusion has said something."""
        ready = [woken for woken, _ in self._poller.poll(max(0, math.ceil((until_ns - now_ns()) / 1e6)))]
        spoken = self._connection.socket in ready
        if len(ready) > spoken:
            self._alarm.recv(4096)
        return spoken


def run_node(settings: NodeSettings, token: Token | None, on_joined: OnJoined | None = None) -> None:
    name = _choose_name(settings, token)
    start_log(f"wasn node {name}")
    with Service() as service, connect_node(settings.fusion, token, settings.discover) as connection:
        node = Node(name, settings, connection, on_joined)
        source = _open_source(settings, node)
        service.ready()
        try:
            with StatusLine(node.condition):
                restart = node.run(source, service)
            connection.close(FLUSH_S)
            if not restart:
                node.own_up()
        except WasnError as error:
            if not source.close():
                log.error("%s", error)
                os._exit(1)
            raise
        if restart:
            log.warning("starting afresh, to get the device back")
            start_afresh(source.identity)
        if not source.close():
            os._exit(0)  # Python's own way out would call into the driver that hangs


def _choose_name(settings: NodeSettings, token: Token | None) -> str:
    name = settings.name or (token.name if token else None)
    if name is None:
        raise UsageError("A node needs a name. Give --name or a token from 'wasn invite', or use 'wasn join'.")
    return name


def _open_source(settings: NodeSettings, node: Node) -> Source:
    if settings.file is None:
        from wasn.node.card_source import CardSource

        return CardSource(settings, node.wake)
    from wasn.files.audio import AudioFile
    from wasn.node.file_source import FileSource

    file = AudioFile(settings.file)
    # The wall clock is read this once, so its later steps change nothing.
    start_ns = now_ns() + (0 if settings.start_at is None else round(settings.start_at * SECOND_NS) - time.time_ns())
    return FileSource(file, settings, start_ns)
