"""Reaches the TCP connection behind one of ZeroMQ's peers, since ZeroMQ cannot drop a peer or count its bytes.

A descriptor may have been closed and used again, so the peer's address is checked before anything is done to it.
"""

import os
import socket
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import zmq

from wasn.wire.endpoints import Endpoint
from wasn.wire.sockets import Socket

CAN_SHUT_DOWN = sys.platform != "win32"  # on Windows, libzmq aborts the process when it meets a shut-down socket
OVERLONG_FRAME = b"\x02" + b"\x7f" * 8  # the head of a ZMTP frame that is past any limit
GRACE_S = 1.5
COUNT_INTERVAL_S, QUIET_COUNT_INTERVAL_S = 0.2, 5.0  # the second, while the process's memory keeps its size
QUIET_PAGES = 256
_BYTES_RECEIVED = struct.Struct("=128xQ")  # in Linux's `tcp_info`


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    connection = socket.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()


def peer_address(descriptor: int) -> Any:
    with suppress(OSError), _borrowed(descriptor) as connection:
        return connection.getpeername()
    return None


class Disconnector:
    """Ends single connections of a bound socket.

    Where it cannot shut one down, it sends bytes on which the peer's ZeroMQ hangs up. If the peer stays all the same,
    its listener is closed and opened again. That drops all who came through it, and the others dial again.
    """

    def __init__(self, bound: Socket) -> None:
        self._socket = bound
        self._leaving: dict[tuple[int, Any], float] = {}  # by descriptor and address: until when each may stay
        self._closed: list[Endpoint] = []

    def hang_up(self, descriptor: int, address: Any) -> None:
        with suppress(OSError), _borrowed(descriptor) as connection:
            if connection.getpeername() != address or (descriptor, address) in self._leaving:
                return
            if CAN_SHUT_DOWN:
                connection.shutdown(socket.SHUT_RDWR)
            else:
                self._leaving[descriptor, address] = time.monotonic() + GRACE_S
                connection.send(OVERLONG_FRAME)

    def maintain(self) -> None:
        """Call it about once a second."""
        self._closed = [endpoint for endpoint in self._closed if not self._listen(endpoint)]
        for (descriptor, address), until_s in list(self._leaving.items()):
            if time.monotonic() >= until_s:
                del self._leaving[descriptor, address]
                with suppress(OSError), _borrowed(descriptor) as connection:
                    if connection.getpeername() == address:
                        self._close_listener(connection)

    def _close_listener(self, connection: socket.socket) -> None:
        # With a reset, because Windows keeps the port from us for as long as the connection lingers.
        _reset_on_close(connection)
        host, port = connection.getsockname()[:2]
        for endpoint in (Endpoint(each, port) for each in (host, "0.0.0.0", "::")):
            with suppress(zmq.ZMQError):
                self._socket.unbind(str(endpoint))
                self._closed.append(endpoint)
                return

    def _listen(self, endpoint: Endpoint) -> bool:
        """Reopens a listener, always with CURVE: only one with keys is ever closed. The socket still has its key."""
        self._socket.curve_server, self._socket.ipv6 = True, endpoint.is_ipv6
        with suppress(zmq.ZMQError):
            self._socket.bind(str(endpoint))
            return True
        return False


class InputLimiter:
    """Hangs up on a peer that sends more than `limit_bytes` without being `excused`. Only Linux tells how much it sent.

    ZeroMQ limits the size of a part and the number of messages, but gathers a message's parts without end.
    """

    def __init__(self, ports: set[int], limit_bytes: int) -> None:
        self.excused: set[int] = set()
        """The descriptors whose count begins again."""
        self._ports, self._limit_bytes = ports, limit_bytes
        self._counted_from: dict[tuple[int, Any], int] = {}
        self._due_s = self._quiet_until_s = 0.0
        self._pages = 0

    def check(self) -> None:
        """Call it on each turn of the loop."""
        if sys.platform == "linux" and (now_s := time.monotonic()) >= self._due_s:
            self._due_s, pages = now_s + COUNT_INTERVAL_S, _resident_pages()
            if not pages or abs(pages - self._pages) > QUIET_PAGES or now_s >= self._quiet_until_s:
                self._pages, self._quiet_until_s = pages, now_s + QUIET_COUNT_INTERVAL_S
                self._count()

    def _count(self) -> None:
        before, self._counted_from = self._counted_from, {}
        for descriptor in _open_descriptors() - self.excused:
            with suppress(OSError, struct.error), _borrowed(descriptor) as connection:
                if connection.family != socket.AF_UNIX and connection.getsockname()[1] in self._ports:
                    peer = descriptor, connection.getpeername()
                    report = connection.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _BYTES_RECEIVED.size)
                    (received,) = _BYTES_RECEIVED.unpack(report)
                    self._counted_from[peer] = before.get(peer, received)
                    if received - self._counted_from[peer] > self._limit_bytes:
                        _reset_on_close(connection)  # or a sender whose window is full would never learn of it
                        connection.shutdown(socket.SHUT_RDWR)
        self.excused.clear()


def _resident_pages() -> int:
    """0 if it is unknown."""
    with suppress(OSError):
        descriptor = os.open("/proc/self/statm", os.O_RDONLY)
        try:
            return int(os.read(descriptor, 128).split()[1])
        finally:
            os.close(descriptor)
    return 0


def _reset_on_close(connection: socket.socket) -> None:
    linger = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)


def _open_descriptors() -> set[int]:
    with suppress(OSError):
        return set(map(int, os.listdir("/proc/self/fd")))
    return set()
