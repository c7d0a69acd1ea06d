"""The fusion's two ports, and how each cuts off a peer whose key was revoked or whose message never ends."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import zmq

from wasn.wire.auth import ADMITTED, Authenticator
from wasn.wire.endpoints import Endpoint
from wasn.wire.peers import Disconnector, InputLimiter, peer_address
from wasn.wire.sockets import MORE, NOBLOCK, SRCFD, Socket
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
    allowance_bytes: int

    def __init__(self, bound: Socket, endpoint: Endpoint, role: Role, authenticator: Authenticator | None) -> None:
        self.socket = bound
        """For polling only."""
        self.endpoint = endpoint
        self.needs_key = authenticator is not None
        self._polled = [(bound, int(zmq.POLLIN))]
        self._role = role
        self._authenticator = authenticator
        self._callers: dict[int, _Caller] = {}  # by file descriptor, which bounds it
        self._disconnector = Disconnector(bound)
        last_port = int(bound.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])  # it may listen on two
        self._limiter = InputLimiter({endpoint.port, last_port}, self.allowance_bytes)

    def _readable(self) -> bool:
        """Cheaper than a `recv` that fails. It also makes ZeroMQ notice at once that an idle peer has spoken."""
        return bool(zmq.zmq_poll(self._polled, 0))

    def _admit(self, frame: zmq.Frame) -> tuple[bool, str | None]:
        """Whether the sender of `frame` is still welcome, and the name that its key is bound to."""
        try:
            user_id, descriptor = str(frame.get("User-Id")), int(frame.get(SRCFD))
        except zmq.ZMQError:
            return False, None  # no peer sent it: ZeroMQ cancels the subscriptions of one that has left
        if not user_id:
            return True, None  # it came through the keyless listener on loopback
        caller = self._callers.get(descriptor)
        # A node's next message corrects an outdated entry. A subscriber may never send another.
        if caller is None or caller.user_id != user_id or self._role == "subscriber":
            caller = self._judge(descriptor, _Caller(user_id, peer_address(descriptor), None))
        return caller is not None, caller.name if caller else None

    def _judge(self, descriptor: int, caller: _Caller) -> _Caller | None:
        assert self._authenticator is not None
        with suppress(ValueError):
            # Where the local key came from was checked at the handshake.
            verdict = self._authenticator.judge(bytes.fromhex(caller.user_id), self._role, from_loopback=True)
            if verdict.status == ADMITTED:
                self._callers[descriptor] = caller._replace(name=verdict.name)
                return self._callers[descriptor]
        self._callers.pop(descriptor, None)
        self._disconnector.hang_up(descriptor, caller.address)
        return None

    def review(self) -> None:
        """Cuts off those whose keys were revoked. They learn why when they dial again."""
        self._disconnector.maintain()
        for descriptor, caller in list(self._callers.items()):
            if peer_address(descriptor) == caller.address:
                self._judge(descriptor, caller)
            else:
                del self._callers[descriptor]


class NodePort(Port):
    """Where nodes send their sound. Messages have one part."""

    allowance_bytes = 24 << 20  # without a whole message: more than its queue and TCP's buffer hold together

    def receive(self) -> Received | None:
        """The next message, or None at once if there is none."""
        self._limiter.check()
        while self._readable():
            peer = self.socket.recv(NOBLOCK)
            frame = self.socket.recv(copy=False)
            data, more = frame.bytes, frame.more
            if not more:
                self._limiter.excused.add(int(frame.get(SRCFD)))
            while more:  # not our protocol: the empty message is the caller's to refuse
                data, more = b"", self.socket.recv(copy=False).more
            welcome, name = self._admit(frame) if self.needs_key else (True, None)
            if welcome:
                return Received(peer, name, data)
        return None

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

    allowance_bytes = 4 << 20  # in all, since a subscriber has nothing to send but subscriptions

    def __init__(self, *port: Any, topics: Iterable[bytes]) -> None:
        super().__init__(*port)
        self.wanted: frozenset[bytes] = frozenset()
        """The topics that have a subscriber, as of the last `update`."""
        self._topics = frozenset(topics)
        self._prefixes: set[bytes] = set()

    def update(self) -> None:
        """Takes in new subscriptions. Call it on each turn of the loop, before sending."""
        self._limiter.check()
        for _ in range(SUBSCRIPTIONS_PER_TURN):
            if not self._readable():
                return
            frame = self.socket.recv(NOBLOCK, copy=False)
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
