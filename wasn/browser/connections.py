"""Accepts TCP connections, and limits their time and bytes. A stranger is one that has shown no secret yet."""

import asyncio
import socket
import ssl
from asyncio.sslproto import SSLProtocol
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from wasn.wire.allowance import Allowance

MAX_STRANGERS = 128
STRANGER_S = 10.0
STRANGER_BYTES = 32 << 10  # a request with the cookies of everything else on this host, and the secret
ADMITTED_BYTES_PER_S, ADMITTED_BYTES_AT_ONCE = 6 << 20, 12 << 20  # a node's limits, at 192 kHz
ACCEPT_PAUSE_S = 0.005  # which bounds what a flood of handshakes costs
WAITING_CONNECTIONS = 512
TLS_BUFFER_BYTES = 32 << 10  # asyncio gives each connection 256 KiB, and frees it late


class CountedConnection(asyncio.Protocol):
    """One connection. It stands between TLS and the web server, and counts what passes."""

    def __init__(self, host: str, server: asyncio.Protocol, strangers: list["CountedConnection"]) -> None:
        self.host = host
        self._server, self._strangers = server, strangers
        self._bytes = Allowance(0, STRANGER_BYTES)
        self._transport: Any = None
        self._handshake: asyncio.Task[None] | None = None
        self._deadline = asyncio.get_running_loop().call_later(STRANGER_S, self.drop)
        strangers.append(self)

    def begin(self, connection: socket.socket, context: ssl.SSLContext) -> None:
        async def shake_hands() -> None:
            try:
                await asyncio.get_running_loop().connect_accepted_socket(lambda: self, connection, ssl=context)
            except OSError:
                self._stop_waiting()

        self._handshake = asyncio.create_task(shake_hands())

    def admit(self) -> None:
        self._bytes = Allowance(ADMITTED_BYTES_PER_S, ADMITTED_BYTES_AT_ONCE)
        self._stop_waiting()

    def drop(self) -> None:
        self._stop_waiting()
        if self._transport is not None:
            self._transport.abort()
        elif self._handshake is not None:
            self._handshake.cancel()

    def _stop_waiting(self) -> None:
        self._deadline.cancel()
        with suppress(ValueError):
            self._strangers.remove(self)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = transport
        self._server.connection_made(transport)

    def connection_lost(self, error: Exception | None) -> None:
        self._stop_waiting()
        self._server.connection_lost(error)

    def data_received(self, data: bytes) -> None:
        if self._bytes.afford(len(data)):
            self._server.data_received(data)
        else:
            self._bytes = Allowance(0, 0)
            self.drop()

    def pause_writing(self) -> None:
        self.drop()  # we send little, so a full buffer means that the peer has stopped reading


async def accept(listener: socket.socket, context: ssl.SSLContext, server: Callable[[], asyncio.Protocol]) -> None:
    """Accepts for ever. With too many strangers, the host with the most loses its oldest, so that others get in."""
    strangers: list[CountedConnection] = []
    SSLProtocol.max_size = TLS_BUFFER_BYTES
    while True:
        await asyncio.sleep(ACCEPT_PAUSE_S)
        with suppress(OSError):  # the peer has already hung up, or descriptors have run out
            connection, (host, *_) = await asyncio.get_running_loop().sock_accept(listener)
            if len(strangers) >= MAX_STRANGERS:
                counts = Counter(stranger.host for stranger in strangers)
                max(strangers, key=lambda stranger: counts[stranger.host]).drop()
            with suppress(OSError):  # asyncio does it only for a socket that names its protocol
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            CountedConnection(host.removeprefix("::ffff:"), server(), strangers).begin(connection, context)
