"""The fusion's two ports, and how each cuts off a peer whose key was revoked."""

import socket
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import zmq

from wasn.wire.auth import ADMITTED, Doorkeeper
from wasn.wire.endpoints import Endpoint
from wasn.wire.sockets import MORE, NOBLOCK, Socket
from wasn.wire.tokens import Role

SUBSCRIPTIONS_PER_TURN = 256  # so that a subscriber who keeps changing its mind cannot hold up the frames


class Received(NamedTuple):
    peer: bytes
    """The connection, for `NodePort.send`. A node that reconnects is a new peer."""
    name: str | None
    """The name that the sender's key is bound to, or None if the sender may take any name."""
    data: bytes


class _Caller(NamedTuple):
    """A connection that came in with a key."""

    user_id: str
    address: Any
    name: str | None


class Port:
    def __init__(self, bound: Socket, endpoint: Endpoint, role: Role, doorkeeper: Doorkeeper | None) -> None:
        self.socket = bound
        """For polling only."""
        self.endpoint = endpoint
        self.needs_key = doorkeeper is not None
        self._role = role
        self._doorkeeper = doorkeeper
        self._callers: dict[int, _Caller] = {}  # by file descriptor, which bounds it

    def _admit(self, frame: zmq.Frame) -> tuple[bool, str | None]:
        """Whether the sender of `frame` is still welcome, and the name that its key is bound to."""
        try:
            user_id, descriptor = str(frame.get("User-Id")), int(frame.get(zmq.SRCFD))
        except zmq.ZMQError:
            return False, None  # no peer sent it: ZeroMQ cancels the subscriptions of one that has left
        if not user_id:
            return True, None  # it came through the keyless listener on loopback
        caller = self._callers.get(descriptor)
        # A node's next message corrects an outdated entry. A subscriber may never send another.
        if caller is None or caller.user_id != user_id or self._role == "subscriber":
            caller = self._judge(descriptor, _Caller(user_id, _peer_address(descriptor), None))
        return caller is not None, caller.name if caller else None

    def _judge(self, descriptor: int, caller: _Caller) -> _Caller | None:
        assert self._doorkeeper is not None
        with suppress(ValueError):
            # Where the local key came from was checked at the handshake.
            verdict = self._doorkeeper.judge(bytes.fromhex(caller.user_id), self._role, from_loopback=True)
            if verdict.status == ADMITTED:
                self._callers[descriptor] = caller._replace(name=verdict.name)
                return self._callers[descriptor]
        self._callers.pop(descriptor, None)
        _hang_up(descriptor, caller.address)
        return None

    def review(self) -> None:
        """Cuts off those whose keys were revoked. They learn why when they dial again."""
        for descriptor, caller in list(self._callers.items()):
            if _peer_address(descriptor) == caller.address:
                self._judge(descriptor, caller)
            else:
                del self._callers[descriptor]


class NodePort(Port):
    """Where nodes send their sound. Messages have one part."""

    def receive(self) -> Received | None:
        """The next message, or None at once if there is none."""
        while True:
            try:
                peer = self.socket.recv(NOBLOCK)
            except zmq.Again:
                return None
            frame = self.socket.recv(copy=False)
            data, more = frame.bytes, frame.more
            while more:  # not our protocol: the empty message is the caller's to refuse
                data, more = b"", self.socket.recv(copy=False).more
            welcome, name = self._admit(frame) if self.needs_key else (True, None)
            if welcome:
                return Received(peer, name, data)

    def send(self, peer: bytes, data: bytes) -> bool:
        """Never blocks. False if the peer is gone or does not read."""
        try:
            self.socket.send(peer, MORE | NOBLOCK)
            self.socket.send(data, NOBLOCK)
        except zmq.ZMQError:
            return False
        return True


class TopicPort(Port):
    """Where the topics are published."""

    def __init__(self, *port: Any, topics: Iterable[bytes]) -> None:
        super().__init__(*port)
        self.wanted: frozenset[bytes] = frozenset()
        """The topics that have a subscriber, as of the last `update`."""
        self._topics = frozenset(topics)
        self._prefixes: set[bytes] = set()

    def update(self) -> None:
        """Takes in new subscriptions. Call it on each turn of the loop, before sending."""
        for _ in range(SUBSCRIPTIONS_PER_TURN):
            try:
                frame = self.socket.recv(NOBLOCK, copy=False)
            except zmq.Again:
                return
            if self.needs_key:
                self._admit(frame)
            action, prefix = frame.bytes[:1], frame.bytes[1:]
            if action == b"\x00":  # arrives only when a prefix loses its last subscriber
                self._prefixes.discard(prefix)
            elif action == b"\x01" and any(topic.startswith(prefix) for topic in self._topics):
                self._prefixes.add(prefix)
            self.wanted = frozenset(topic for topic in self._topics if topic.startswith(tuple(self._prefixes)))

    def send(self, parts: Sequence[Any]) -> None:
        """Never blocks. A subscriber whose queue is full misses the message."""
        for part in parts[:-1]:
            self.socket.send(part, MORE)
        self.socket.send(parts[-1])


# ZeroMQ has no call that drops one peer, but it tells us the TCP socket behind a message. The peer's address guards
# against a descriptor that has since been closed and used again.


@contextmanager
def _borrowed(descriptor: int) -> Iterator[socket.socket]:
    connection = socket.socket(fileno=descriptor)
    try:
        yield connection
    finally:
        connection.detach()


def _peer_address(descriptor: int) -> Any:
    with suppress(OSError), _borrowed(descriptor) as connection:
        return connection.getpeername()
    return None


def _hang_up(descriptor: int, address: Any) -> None:
    with suppress(OSError), _borrowed(descriptor) as connection:
        if connection.getpeername() == address:
            connection.shutdown(socket.SHUT_RDWR)
