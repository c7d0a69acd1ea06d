"""The server at which a code is traded for a key.

It runs beside the fusion, in `wasn start` or `wasn invite --code`, and shares only the keys' folder with it. So a code
never touches the disk, and no stranger's bytes or arithmetic can hold up a frame.
"""

import errno
import secrets
import selectors
import socket
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from typing import Self

from wasn.errors import UsageError, WasnError
from wasn.wire.allowance import Allowance
from wasn.wire.discovery import Announcer
from wasn.wire.endpoints import MAX_PORT, TOPIC_PORT, Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.names import check_name, unused_name
from wasn.wire.pairing import exchange
from wasn.wire.pairing.codes import Code, Codes
from wasn.wire.pairing.exchange import (
    Denial,
    Dialogue,
    Grant,
    Handshake,
    Initiation,
    Message,
    Objection,
    Reply,
    Request,
    Sealed,
)
from wasn.wire.sockets import listen_tcp
from wasn.wire.tokens import KEY_BYTES

MAX_CONNECTIONS, MAX_CONNECTIONS_PER_HOST = 32, 4
ATTEMPTS_PER_S, MAX_ATTEMPTS_AT_ONCE = 1.0, 10  # guessing without pause for a year then succeeds once in 35,000
MAX_NOTICES = 32
ACCEPT_PAUSE_S = 0.005  # which bounds what a flood of connections costs
TURN_S = 0.1


class PairingServer:
    """Open until it is closed. It has no code until `issue` is called.

    `nodes` is where the fusion listens for nodes, and `running` gives the names that are in use there now.
    """

    def __init__(
        self,
        keyring: Keyring,
        nodes: Endpoint,
        discover: Sequence[str] = (),
        running: Callable[[], Collection[str]] = tuple,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.notices: deque[str] = deque(maxlen=MAX_NOTICES)  # for the caller to take
        self.codes = Codes()
        self.endpoint = Endpoint(nodes.host, nodes.port + exchange.PORT_OFFSET)
        self._keyring, self._nodes, self._running, self._clock = keyring, nodes, running, clock
        self._fusion_key = keyring.ensure_identity().public_key
        self._lock = threading.Lock()  # guesses are judged one at a time, however many arrive at once
        self._callers: Counter[str] = Counter()
        self._attempts = Allowance(ATTEMPTS_PER_S, MAX_ATTEMPTS_AT_ONCE, clock)
        self._closing = threading.Event()
        self._listener = _listen(self.endpoint)
        self._thread = threading.Thread(target=self._accept, name="pairing", daemon=True)
        self._thread.start()
        name = f"{self.codes.tag}-{secrets.token_hex(4)}.{exchange.SERVICE}"
        self._announcer = Announcer(self.endpoint, name, discover) if discover and not nodes.is_loopback else None

    @property
    def code(self) -> Code | None:
        """The one that is valid now."""
        with self._lock:
            self.codes.expire(self._clock())
            return self.codes.current

    def issue(self) -> Code:
        with self._lock:
            self.codes.end("expired")
            return self.codes.issue(self._clock())

    def close(self) -> None:
        self._closing.set()
        with self._lock:
            self.codes.end("expired")
        if self._announcer:
            self._announcer.close()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _accept(self) -> None:
        with self._listener, selectors.DefaultSelector() as selector:
            selector.register(self._listener, selectors.EVENT_READ)
            while not self._closing.wait(ACCEPT_PAUSE_S):
                with suppress(OSError):  # the caller has already hung up, or descriptors have run out
                    if selector.select(TURN_S):
                        connection, (host, *_) = self._listener.accept()
                        self._take(connection, host.removeprefix("::ffff:"))

    def _take(self, connection: socket.socket, host: str) -> None:
        with self._lock:
            has_room = self._callers.total() < MAX_CONNECTIONS and self._callers[host] < MAX_CONNECTIONS_PER_HOST
            if has_room:
                self._callers[host] += 1
        if has_room:
            threading.Thread(target=self._serve, args=(connection, host), name="pairing", daemon=True).start()
        else:
            with connection:
                Dialogue(connection).send(Denial("busy"))

    def _serve(self, connection: socket.socket, host: str) -> None:
        dialogue = Dialogue(connection)
        with connection, suppress(OSError, exchange.ExchangeError):
            try:
                self._converse(dialogue, host)
            except exchange.OtherVersion:
                dialogue.send(Denial("version"))
            finally:
                with self._lock:
                    self._callers -= Counter([host])

    def _converse(self, dialogue: Dialogue, host: str) -> None:
        initiation = exchange.expect(dialogue.receive(), Initiation)
        with self._lock:
            code = self._look_up(initiation.label, host) if self._attempts.afford(1) else Denial("busy")
            if isinstance(code, Denial):
                return dialogue.send(code)
        handshake = Handshake(code, "door")
        handshake.finish(initiation.spake2)
        dialogue.send(Reply(handshake.first))
        sealed = exchange.expect(dialogue.receive(), Sealed)
        # So far the caller has learnt nothing, since our half of SPAKE2 proves no guess right or wrong.
        # The answer goes out under the lock, so that a server that closes with its code has always answered.
        with self._lock:
            valid = self._look_up(code.label, host)
            return dialogue.send(valid if isinstance(valid, Denial) else self._judge(handshake, sealed, host))

    def _look_up(self, label: str, host: str) -> Code | Denial:
        self.codes.expire(self._clock())
        if self.codes.current and self.codes.current.label == label:
            return self.codes.current
        return Denial(self.codes.ended[label]) if label in self.codes.ended else self._wrong_guess(host)

    def _wrong_guess(self, host: str) -> Denial:
        if self.codes.current:
            self.codes.count_wrong_guess()
            outcome = "" if self.codes.current else ". After so many, the code is void"
            self.notices.append(f"refused a machine at {host}: its code was wrong{outcome}")
        return Denial("wrong")

    def _judge(self, handshake: Handshake, sealed: Sealed, host: str) -> Message:
        try:
            request = exchange.expect(handshake.open(sealed), Request)
        except exchange.WrongKey:
            return self._wrong_guess(host)
        try:
            grant = self._admit(request)
        except (WasnError, OSError) as error:
            self.notices.append(f"refused a machine at {host}: {error}")
            return handshake.seal(Objection(str(error)[: exchange.MAX_MESSAGE_BYTES // 5]))
        self.codes.end("used")
        self.notices.append(f"gave {grant.name} at {host} a key")
        return handshake.seal(grant)

    def _admit(self, request: Request) -> Grant:
        """A machine that joins again gets its name back, unless a running node has it, such as a clone of it."""
        keyring, name, running = self._keyring, check_name(request.name), set(self._running())
        if len(request.public_key) != KEY_BYTES or keyring.member(request.public_key):
            raise UsageError("Its key is malformed, or not new.")
        admitted = [member for member in keyring.members() if not member.revoked]
        earlier = next((old for old in admitted if (old.public_key, old.name) == (request.earlier_key, name)), None)
        if name in running:
            earlier = None
        taken = running | {member.name for member in admitted if member is not earlier}
        if name in taken and not request.may_rename:
            cure = "" if name in running else ", or free it there with 'wasn invite --revoke NAME'"
            raise UsageError(f"The name {name!r} is taken. Choose another --name{cure}.")
        name, topics = unused_name(name, taken), keyring.noted_endpoint("subscriber")
        keyring.admit_key(request.public_key, name, "node", listens=bool(earlier and earlier.listens))
        if earlier:
            keyring.revoke(earlier)
        return Grant(name, self._fusion_key, self._nodes.port, topics.port if topics else TOPIC_PORT)


def _listen(endpoint: Endpoint) -> socket.socket:
    if endpoint.port > MAX_PORT:
        raise UsageError(
            f"Codes need the port {exchange.PORT_OFFSET} above the nodes', and there is no {endpoint.port}."
        )
    try:
        return listen_tcp(endpoint)
    except OSError as error:
        in_use = "the port is in use. Does 'wasn start' or 'wasn invite --code' already show a code?"
        cause = in_use if error.errno == errno.EADDRINUSE else f"{error.strerror}."
        raise WasnError(f"Cannot listen for joining machines on {endpoint}: {cause}") from None
