"""The fusion's two ports. One on loopback is open to this machine, and any other only to invited keys."""

import errno
import socket
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import zmq
from zmq.utils import z85

from wasn.errors import UsageError, WasnError
from wasn.wire.auth import ADMITTED, Doorkeeper
from wasn.wire.discovery import Announcer, check_interfaces
from wasn.wire.endpoints import LOOPBACK, NODE_PORT, TOPIC_PORT, Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.limits import MAX_MESSAGE_BYTES
from wasn.wire.tokens import Role

NODE_QUEUE_MESSAGES = 64  # for each node: TCP holds back the rest of a flood
TOPIC_QUEUE_MESSAGES = 256  # for each subscriber: 4 s of one topic's frames
MAX_SUBSCRIPTION_BYTES = 1024  # must also hold a CURVE handshake
SUBSCRIPTIONS_PER_TURN = 256  # so that a subscriber who keeps changing its mind cannot hold up the frames
FLUSH_MS = 500  # what closing waits for the last messages to leave
HANDSHAKE_MS = 5000
UNANSWERED_MS = 30_000  # a peer that acknowledges nothing for so long has lost power
REVIEW_INTERVAL_S = 1.0
REPEAT_NOTICE_S = 60.0
MAX_REMEMBERED_NOTICES = 64

Socket = zmq.Socket[bytes]


def new_socket(context: zmq.Context[Socket], kind: int, max_message_bytes: int, queue_messages: int) -> Socket:
    """A socket with bounds on its memory and on how long it believes in a dead peer.

    It sends no ZMTP heartbeats: libzmq 4.3.5 aborts the process when one falls due on a broken connection
    whose receive queue is full. TCP's keep-alive and `Connection`'s watch for silence do their job.
    """
    made = context.socket(kind)
    made.linger = FLUSH_MS
    made.maxmsgsize = max_message_bytes
    made.hwm = queue_messages
    made.handshake_ivl = HANDSHAKE_MS
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 5, 5
    made.tcp_maxrt = UNANSWERED_MS
    return made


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


class _Port:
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


class NodePort(_Port):
    """Where nodes send their sound. Messages have one part."""

    def receive(self) -> Received | None:
        """The next message, or None at once if there is none."""
        while True:
            try:
                peer = self.socket.recv(zmq.NOBLOCK)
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
            self.socket.send(peer, zmq.SNDMORE | zmq.NOBLOCK)
            self.socket.send(data, zmq.NOBLOCK)
        except zmq.ZMQError:
            return False
        return True


class TopicPort(_Port):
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
                frame = self.socket.recv(zmq.NOBLOCK, copy=False)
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

    def send(self, parts: Sequence[Any], copy: bool = True) -> None:
        """Never blocks. A subscriber whose queue is full misses the message."""
        self.socket.send_multipart(parts, copy=copy)


class Gate:
    """Opens the ports and keeps them guarded.

    `insecure` opens a port beyond loopback to everyone, and `require_keys` closes one on loopback too.
    Guarded ports beyond loopback are announced on the interfaces in `discover`.
    """

    def __init__(
        self,
        keys: str | Path | None = None,
        *,
        insecure: bool = False,
        require_keys: bool = False,
        discover: Sequence[str] = (),
    ) -> None:
        if insecure and require_keys:
            raise UsageError("--insecure and --require-keys contradict each other. Choose one.")
        check_interfaces(discover)
        self.keyring = Keyring(keys)
        self._insecure, self._require_keys, self._discover = insecure, require_keys, discover
        self._context: zmq.Context[Socket] = zmq.Context()
        self._doorkeeper: Doorkeeper | None = None
        self._ports: list[_Port] = []
        self._closers: list[Callable[[], None]] = []
        self._next_review_s = 0.0
        self._noticed_s: dict[str, float] = {}

    def bind_nodes(self, endpoint: str) -> NodePort:
        router = new_socket(self._context, zmq.ROUTER, MAX_MESSAGE_BYTES, NODE_QUEUE_MESSAGES)
        router.router_mandatory = True
        port = NodePort(*self._bind(router, endpoint, NODE_PORT, "node"))
        self._ports.append(port)
        return port

    def bind_topics(
        self, endpoint: str, topics: Iterable[bytes], queue_messages: int = TOPIC_QUEUE_MESSAGES
    ) -> TopicPort:
        publisher = new_socket(self._context, zmq.XPUB, MAX_SUBSCRIPTION_BYTES, queue_messages)
        publisher.xpub_verbose = True  # every subscriber shows itself, so that each can be cut off
        port = TopicPort(*self._bind(publisher, endpoint, TOPIC_PORT, "subscriber"), topics=topics)
        self._ports.append(port)
        return port

    def maintain(self) -> list[tuple[str | None, str]]:
        """Call it on each turn of the loop. Returns the name, if known, and a line of text for each new refusal."""
        now_s = time.monotonic()
        if self._doorkeeper is None or now_s < self._next_review_s:
            return []
        self._next_review_s = now_s + REVIEW_INTERVAL_S
        for port in self._ports:
            port.review()
        self._noticed_s = {text: at_s for text, at_s in self._noticed_s.items() if now_s - at_s < REPEAT_NOTICE_S}
        notices = []
        for _ in range(len(self._doorkeeper.refusals)):
            host, verdict = self._doorkeeper.refusals.popleft()
            text = f"refused {verdict.name or 'a stranger'} at {host}: {verdict.reason}"
            if text not in self._noticed_s and len(self._noticed_s) < MAX_REMEMBERED_NOTICES:
                self._noticed_s[text] = now_s
                notices.append((verdict.name, text))
        return notices

    def close(self) -> None:
        while self._closers:
            self._closers.pop()()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _bind(
        self, port: Socket, text: str, default_port: int, role: Role
    ) -> tuple[Socket, Endpoint, Role, Doorkeeper | None]:
        self._closers.append(port.close)
        asked = Endpoint.parse(text, default_port).resolved()
        doorkeeper = None
        if self._require_keys or not (asked.is_loopback or self._insecure):
            doorkeeper = self._doorkeeper = self._doorkeeper or Doorkeeper(self._context, self.keyring)
            port.curve_server = True
            port.curve_secretkey = z85.encode(doorkeeper.identity.secret_key)
            port.zap_domain = role.encode()
        endpoint = _listen(port, asked)
        if doorkeeper:
            with suppress(WasnError):  # a read-only disk is no reason to stop
                self.keyring.note_endpoint(role, endpoint)
            if self._discover and not endpoint.is_loopback:
                self._closers.append(Announcer(endpoint, role, doorkeeper.identity.public_key, self._discover).close)
        if not (endpoint.is_loopback or endpoint.is_wildcard or self._require_keys):
            # This machine's own commands look on loopback. Each listener keeps the options that it was bound with.
            port.curve_server = False
            with suppress(WasnError):  # another fusion may be there first
                _listen(port, Endpoint(LOOPBACK, endpoint.port))
        return port, endpoint, role, doorkeeper


def _listen(port: Socket, endpoint: Endpoint) -> Endpoint:
    port.ipv6 = endpoint.is_ipv6
    try:
        port.bind(str(endpoint))
    except zmq.ZMQError as error:
        cause = {
            errno.EADDRINUSE: "the port is in use. Is another fusion running?",
            errno.EADDRNOTAVAIL: "that is not an address of this machine. 0.0.0.0 stands for all of them.",
        }.get(error.errno or 0, f"{zmq.strerror(error.errno or 0)}.")
        raise WasnError(f"Cannot listen on {endpoint}: {cause}") from None
    return Endpoint(endpoint.host, int(port.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))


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
