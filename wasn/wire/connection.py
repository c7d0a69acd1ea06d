"""A node's or a subscriber's connection to the fusion. It dials again whenever it must, and says why it is refused."""

import struct
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import NoReturn, Self

import zmq

from wasn.errors import UsageError, WasnError
from wasn.wire import refusals
from wasn.wire.discovery import Locator
from wasn.wire.endpoints import LOOPBACK, Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.limits import MAX_MESSAGE_BYTES
from wasn.wire.sockets import NODE_QUEUE_MESSAGES, TOPIC_QUEUE_MESSAGES, Socket, new_socket, set_client_keys
from wasn.wire.tokens import USUAL_PORTS, Role, Token

MAX_TOPIC_MESSAGE_BYTES = 64 * 1024 * 1024
SIGN_OF_LIFE = b"drift/"  # the topic that a fusion publishes even with no node
SILENCE_S = 5.0  # a fusion speaks at least once a second, and busy Wi-Fi can hold that up for three
RETRY_MS = 200
RETRY_REFUSED_S = 2.0
TEND_INTERVAL_S = 0.1
FAILURES_TO_BE_SURE = 3  # a single broken handshake may just be a fusion that is stopping
SEARCH_AFTER_S = 1.0  # without an answer at the address that we have

_EVENTS = zmq.Event.HANDSHAKE_SUCCEEDED | zmq.Event.HANDSHAKE_FAILED_AUTH | zmq.Event.DISCONNECTED


class Refused(WasnError):
    """The fusion does not let us in, or is not the one that invited us. The message says why."""


class Connection:
    """Use `connect_node` or `connect_subscriber`. It belongs to one thread."""

    def __init__(
        self,
        role: Role,
        endpoint: str | None,
        token: Token | None,
        discover: Sequence[str],
        max_message_bytes: int = MAX_TOPIC_MESSAGE_BYTES,
    ) -> None:
        if token and token.role != role:
            raise UsageError(
                f"This token is for the {token.role} {token.name!r}, and a {role} needs one of its own."
                f" Run {refusals.INVITE[role]} on the fusion's machine."
            )
        self.endpoint = _choose_endpoint(endpoint, token, USUAL_PORTS[role])
        self.connected = False
        self.connections = 0
        """Rises with each new connection, after which the fusion knows nothing of us."""
        self._role, self._token = role, token
        others = token.other_endpoints if token and not endpoint else ()
        self._locator = Locator([self.endpoint, *others], token, discover)
        self._address: Endpoint | None = None
        self._tried: list[Endpoint] = []
        self._keys = token and (token.fusion_key, token.secret_key)
        self._hidden_topic: bytes | None = None
        self._dialed = False
        self._failures = 0
        self._broke_promptly = False  # a handshake that timed out points to the network, not to keys
        self._greeting: refusals.Greeting | None = None
        self._heard_s = self._tended_s = time.monotonic()
        self._redial_s: float | None = None

        self._context: zmq.Context[Socket] = zmq.Context()
        if role == "node":
            self.socket = new_socket(self._context, zmq.DEALER, max_message_bytes, NODE_QUEUE_MESSAGES)
            self.socket.immediate = True  # during an outage, sound belongs in the node's backlog
        else:
            self.socket = new_socket(self._context, zmq.SUB, max_message_bytes, TOPIC_QUEUE_MESSAGES)
        self.socket.linger = 0
        self.socket.reconnect_ivl = RETRY_MS
        self.socket.connect_timeout = 2000  # the system's own attempts grow minutes apart during an outage
        self._monitor = self.socket.get_monitor_socket(_EVENTS)
        self._dial(self._next_address())

    @property
    def keyed(self) -> bool:
        """Whether it dials with a key: a token's, or this machine's own."""
        return self._keys is not None

    @property
    def address(self) -> Endpoint:
        """Where it dials now: as it was given, unless the fusion is being tried at another address."""
        return self.endpoint if self._address in (None, self._locator.given[0]) else self._address

    def send(self, data: bytes) -> bool:
        """Never blocks. False if there is no connection or its queue is full."""
        try:
            self.socket.send(data, zmq.NOBLOCK)
        except zmq.Again:
            return False
        return True

    def receive(self, timeout_s: float = 0.0) -> list[bytes] | None:
        """The next message's parts, or None after `timeout_s`. Raises `Refused`, and stays usable after that.

        It also looks after the connection: whoever polls `socket` instead calls it a few times a second all the same.
        """
        deadline_s = time.monotonic() + timeout_s
        while True:
            parts = None
            with suppress(zmq.Again):
                parts = self.socket.recv_multipart(zmq.NOBLOCK)
            now_s = time.monotonic()
            if parts is not None:
                self._heard_s = now_s
                if taken := self._take(parts):
                    return taken
                continue
            if now_s - self._tended_s >= TEND_INTERVAL_S or not self.connected:
                self._tend(now_s)
            if now_s >= deadline_s:
                return None
            self.socket.poll(max(1, round(1000 * min(deadline_s - now_s, TEND_INTERVAL_S))))

    def close(self, flush_s: float = 0.0) -> None:
        if not self.socket.closed:
            self.socket.disable_monitor()
            self._monitor.close(0)
            self.socket.close(round(1000 * flush_s))
            self._context.term()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def explain_absence(self) -> str:
        """For a subscriber that is not connected."""
        return f"No fusion answers at {self.endpoint}. Is 'wasn fusion' running, and does it publish there?"

    def subscribe(self, topics: Iterable[bytes]) -> None:
        wanted = tuple(topics)
        for topic in {*wanted, SIGN_OF_LIFE}:
            self.socket.subscribe(topic)
        self._hidden_topic = None if SIGN_OF_LIFE.startswith(wanted) else SIGN_OF_LIFE

    def _take(self, parts: list[bytes]) -> list[bytes] | None:
        return None if parts[0] == self._hidden_topic else parts

    def _explain_refusal(self, status: int) -> str:
        return refusals.of_key(self._role, status)

    def _tend(self, now_s: float) -> None:
        self._tended_s = now_s
        while self._monitor.poll(0):
            # By hand, since importing zmq.utils.monitor would cost a node asyncio and OpenSSL.
            event, value = struct.unpack("=HI", self._monitor.recv_multipart()[0])
            if not self._dialed:
                continue  # an event of a connection that we have closed
            if event == zmq.Event.HANDSHAKE_SUCCEEDED:
                self.connected, self._failures, self._heard_s, self._redial_s = True, 0, now_s, None
                self.connections += 1
                self._locator.note_success()
            elif event == zmq.Event.HANDSHAKE_FAILED_AUTH:
                self._refuse(self._explain_refusal(value))
            elif self.connected:
                self.connected, self._redial_s = False, now_s + TEND_INTERVAL_S  # time to read its last messages
            elif self._address and self._redial_s is None:
                self._hang_up()
                self._greeting = refusals.Greeting(self._address)
                self._broke_promptly = now_s - self._heard_s < SILENCE_S / 2
        if greeting := self._greeting:
            if not greeting.done:
                return
            self._greeting = None
            self._handshake_broke(greeting.address, greeting.mechanism, now_s)
        if not self.connected and (self._failures or now_s - self._heard_s > SEARCH_AFTER_S):
            self._locator.search()

        if self._redial_s is not None:
            if now_s >= self._redial_s:
                self._dial(self._address)
        elif self.connected:
            if now_s - self._heard_s > SILENCE_S:
                self._dial(self._address)
        else:
            has_untried = not set(self._locator.addresses) <= set(self._tried)
            if now_s - self._heard_s > (SEARCH_AFTER_S if has_untried else SILENCE_S):
                self._dial(self._next_address())

    def _next_address(self) -> Endpoint | None:
        """An address that has not been tried, or else the one that was tried longest ago."""
        addresses = self._locator.addresses
        queue = [new for new in addresses if new not in self._tried] + [old for old in self._tried if old in addresses]
        return queue[0] if queue else None

    def _dial(self, address: Endpoint | None) -> None:
        """ZeroMQ redials by itself, except after a failed handshake and on a link that is dead but still open."""
        self._hang_up()
        self._address, self._heard_s, self._redial_s = address, time.monotonic(), None
        if address is None:
            return
        self._tried = [old for old in self._tried if old != address and old in self._locator.addresses] + [address]
        if self._keys:
            set_client_keys(self.socket, *self._keys)
        else:
            self.socket.curve_server = False  # which selects the NULL mechanism
        self.socket.ipv6 = address.is_ipv6
        self.socket.connect(str(address))
        self._dialed = True

    def _hang_up(self) -> None:
        if self._dialed:
            with suppress(zmq.ZMQError):
                self.socket.disconnect(str(self._address))
        self.connected, self._dialed = False, False

    def _refuse(self, reason: str) -> NoReturn:
        self._hang_up()
        self._redial_s = time.monotonic() + RETRY_REFUSED_S
        raise Refused(f"The fusion at {self.address} {reason}")

    def _handshake_broke(self, address: Endpoint, mechanism: bytes | None, now_s: float) -> None:
        """Works out why the handshake broke. Except for a refusal by ZAP, the other side hangs up without a reason."""
        self._redial_s = now_s + RETRY_MS / 1000
        self._failures = self._failures + self._broke_promptly if mechanism else 0
        if self._token is None and address.is_loopback and mechanism:
            keys = _local_keys() if mechanism == b"CURVE" else None
            if keys != self._keys:
                self._keys, self._failures, self._redial_s = keys, 0, now_s
        if self._locator.addresses != [address] or not self._locator.has_searched:
            # Another fusion may have taken or announced this address. Ours may be elsewhere, so this is no refusal.
            self._address, self._redial_s = self._next_address(), now_s + SEARCH_AFTER_S
        elif self._failures >= FAILURES_TO_BE_SURE:
            self._refuse(refusals.of_handshake(self._role, self._token, self.endpoint, address, mechanism))


def connect_node(endpoint: str | None, token: Token | None = None, discover: Sequence[str] = ()) -> Connection:
    """Connects to `endpoint`, else to the token's, else to this machine. Returns at once."""
    return Connection("node", endpoint, token, discover, MAX_MESSAGE_BYTES)


def connect_subscriber(
    endpoint: str | None, topics: Iterable[bytes], token: Token | None = None, discover: Sequence[str] = ()
) -> Connection:
    """As `connect_node`, for the published `topics`. With no token, a machine that has joined a fusion uses that."""
    from wasn.wire import joined_subscriber  # which builds on this module

    topics = tuple(topics)
    if token is None and (joined := joined_subscriber.connect(endpoint, topics, discover)):
        return joined
    connection = Connection("subscriber", endpoint, token, discover)
    connection.subscribe(topics)
    return connection


def _choose_endpoint(text: str | None, token: Token | None, default_port: int) -> Endpoint:
    usual = token.endpoint if token else Endpoint(LOOPBACK, default_port)
    endpoint = Endpoint.parse(text, usual.port) if text else usual
    if endpoint.port == 0:
        raise UsageError(f"{endpoint} lacks a port. The usual one is {default_port}.")
    return Endpoint(LOOPBACK, endpoint.port) if endpoint.is_wildcard else endpoint


def _local_keys() -> tuple[bytes, bytes] | None:
    """Whoever may read the fusion's keys needs no invitation on its machine."""
    with suppress(WasnError):
        if identity := Keyring().identity():
            return identity.public_key, identity.local_secret_key
    return None
