"""Opens the fusion's ports. One on loopback is open to this machine, and any other only to invited keys."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Self

import zmq
from zmq.utils import z85

from wasn.errors import UsageError, WasnError
from wasn.wire.auth import MAX_WAITING_REFUSALS, Authenticator
from wasn.wire.discovery import Announcer, check_interfaces, service_name
from wasn.wire.endpoints import LOOPBACK, Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.limits import MAX_MESSAGE_BYTES
from wasn.wire.ports import NodePort, Port, TopicPort
from wasn.wire.sockets import NODE_QUEUE_MESSAGES, TOPIC_QUEUE_MESSAGES, Socket, new_socket
from wasn.wire.tokens import USUAL_PORTS, Role

MAX_SUBSCRIPTION_BYTES = 1024  # must also hold a CURVE handshake
REVIEW_INTERVAL_S = 1.0
REPEAT_NOTICE_S = 60.0
MAX_REMEMBERED_NOTICES = 64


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
        self._authenticator: Authenticator | None = None
        self._ports: list[Port] = []
        self._closers: list[Callable[[], None]] = []
        self._refusals: deque[tuple[str | None, str]] = deque(maxlen=MAX_WAITING_REFUSALS)
        self._next_review_s = 0.0
        self._noticed_s: dict[str, float] = {}

    def bind_nodes(self, endpoint: str) -> NodePort:
        router = new_socket(self._context, zmq.ROUTER, MAX_MESSAGE_BYTES, NODE_QUEUE_MESSAGES)
        router.router_mandatory = True
        bound, authenticator = self._bind(router, endpoint, "node")
        port = NodePort(router, bound, "node", authenticator)
        self._ports.append(port)
        return port

    def bind_topics(
        self,
        endpoint: str,
        topics: Iterable[bytes],
        queue_messages: int = TOPIC_QUEUE_MESSAGES,
        also: str | None = None,
    ) -> TopicPort:
        """`also` is a second endpoint, so that one can be open to this machine and the other to the network's keys."""
        publisher = new_socket(self._context, zmq.XPUB, MAX_SUBSCRIPTION_BYTES, queue_messages)
        publisher.xpub_verbose = True  # passes on every subscription, so that each subscriber can be cut off
        bound, authenticator = self._bind(publisher, endpoint, "subscriber")
        if also:
            authenticator = self._bind(publisher, also, "subscriber")[1] or authenticator
        port = TopicPort(publisher, bound, "subscriber", authenticator, topics=topics)
        self._ports.append(port)
        return port

    def bind_locally(self, port: NodePort) -> Endpoint:
        """One more listener, on loopback, for a process of our own. It takes the local key, or none."""
        port.socket.curve_server = port.needs_key
        return _listen(port.socket, Endpoint(LOOPBACK, 0))

    def note_refusal(self, name: str | None, text: str) -> None:
        """Queues a refusal for `maintain` to return. Any thread may call this."""
        self._refusals.append((name, text))

    def on_close(self, closer: Callable[[], None]) -> None:
        self._closers.append(closer)

    def maintain(self) -> list[tuple[str | None, str]]:
        """Call it on each turn of the loop. Returns the name, if known, and a line of text for each new refusal."""
        now_s = time.monotonic()
        if now_s < self._next_review_s:
            return []
        self._next_review_s = now_s + REVIEW_INTERVAL_S
        for port in self._ports:
            port.review()
        self._noticed_s = {text: at_s for text, at_s in self._noticed_s.items() if now_s - at_s < REPEAT_NOTICE_S}
        if self._authenticator is not None:
            for _ in range(len(self._authenticator.refusals)):
                host, result = self._authenticator.refusals.popleft()
                self.note_refusal(result.name, f"refused {result.name or 'a stranger'} at {host}: {result.reason}")
        notices = []
        for _ in range(len(self._refusals)):
            name, text = self._refusals.popleft()
            if text not in self._noticed_s and len(self._noticed_s) < MAX_REMEMBERED_NOTICES:
                self._noticed_s[text] = now_s
                notices.append((name, text))
        return notices

    def close(self) -> None:
        while self._closers:
            self._closers.pop()()
        self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _bind(self, port: Socket, text: str, role: Role) -> tuple[Endpoint, Authenticator | None]:
        """Each of a socket's listeners keeps the options that it was bound with."""
        self._closers.append(port.close)
        asked = Endpoint.parse(text, USUAL_PORTS[role]).resolved()
        authenticator, port.curve_server = None, False
        if self._require_keys or not (asked.is_loopback or self._insecure):
            authenticator = self._authenticator = self._authenticator or Authenticator(self._context, self.keyring)
            port.curve_server = True
            port.curve_secretkey = z85.encode(authenticator.identity.secret_key)
            port.zap_domain = role.encode()
        endpoint = _listen(port, asked)
        if authenticator:
            with suppress(WasnError):  # a read-only disk is no reason to stop
                self.keyring.note_endpoint(role, endpoint)
            if self._discover and not endpoint.is_loopback:
                name = service_name(authenticator.identity.public_key, role)
                self._closers.append(Announcer(endpoint, name, self._discover).close)
        if not (endpoint.is_loopback or endpoint.is_wildcard):
            port.curve_server = self._require_keys  # this machine's own commands look on loopback
            with suppress(WasnError):  # another fusion may already have that port
                _listen(port, Endpoint(LOOPBACK, endpoint.port))
        return endpoint, authenticator


def _listen(port: Socket, endpoint: Endpoint) -> Endpoint:
    port.ipv6 = endpoint.is_ipv6
    try:
        port.bind(str(endpoint))
    except zmq.ZMQError as error:
        cause = {
            int(zmq.EADDRINUSE): "the port is in use. Is another fusion running?",
            int(zmq.EADDRNOTAVAIL): "that is not an address of this machine. 0.0.0.0 stands for all of them.",
        }.get(error.errno or 0, f"{zmq.strerror(error.errno or 0)}.")
        raise WasnError(f"Cannot listen on {endpoint}: {cause}") from None
    return Endpoint(endpoint.host, int(port.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]))
