"""The joining machine's side: it finds the server, and trades its code there for a key."""

import os
import socket
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress

from wasn.errors import UsageError, WasnError
from wasn.wire import discovery
from wasn.wire.endpoints import LOOPBACK, MAX_PORT, NODE_PORT, Endpoint
from wasn.wire.joined import Joined
from wasn.wire.keys import public_key_of
from wasn.wire.names import check_name, one_line
from wasn.wire.pairing import exchange
from wasn.wire.pairing.codes import LIFETIME_S, Code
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
from wasn.wire.tokens import KEY_BYTES

SEARCH_S = 6.0
SEARCH_ON_S = 1.5  # after a server has said no, for another with the same tag
CONNECT_S = 3.0
MAX_SERVERS = 4  # each false one may test one guess
MAX_ANNOUNCEMENTS = 256

_NEW_CODE = "Use the new one that 'wasn start' shows, or run 'wasn invite --code' again."
_DENIALS = {
    "wrong": "The code is wrong, or the fusion at {host} is not the one that showed it. Check it, and try again.",
    "used": f"This code was already used, and each works once. {_NEW_CODE}",
    "expired": f"This code has expired: each lasts {LIFETIME_S / 60:g} minutes. {_NEW_CODE}",
    "void": f"This code is void, because wrong ones were tried too often. {_NEW_CODE}",
    "busy": "The fusion at {host} has had too many attempts to join. Try again in a few seconds.",
    "version": "The fusion at {host} runs another version of wasn. Install the same on both machines.",
}


class Unreachable(WasnError):
    """No server was there to ask."""


class PairingClient:
    """`earlier` is what this machine holds under that name, and gives up for the new key."""

    def __init__(self, code: Code, name: str, may_rename: bool, earlier: Joined | None = None) -> None:
        self._code, self._name, self._may_rename = code, name, may_rename
        self._earlier_key = public_key_of(earlier.secret_key) if earlier else b""

    def join_at(self, nodes: Endpoint) -> Joined:
        """`nodes` is the fusion's port for nodes."""
        if not 0 < nodes.port <= MAX_PORT - exchange.PORT_OFFSET:
            raise UsageError(f"No fusion takes codes at {nodes}. Give its address, and its port if not {NODE_PORT}.")
        return self._ask(Endpoint(nodes.host, nodes.port + exchange.PORT_OFFSET))

    def join_nearby(self, interfaces: Sequence[str]) -> Joined:
        """Asks only the servers that announce the code's tag, so that other fusions' codes suffer no wrong guess."""
        announced: set[str] = set()
        failures: list[WasnError] = []
        with closing(_Search(self._code.tag, interfaces, announced)) as search:
            for addresses in search:
                for server in addresses:
                    try:
                        return self._ask(server)
                    except Unreachable as error:
                        failures.append(error)
                    except UsageError:
                        raise
                    except WasnError as error:
                        failures.insert(0, error)
                        break
        if failures:
            raise failures[0]
        if announced:
            raise WasnError(
                "No fusion on this network showed this code. Check its first letters. If 'wasn start' was run anew,"
                " use the code that it shows now."
            )
        with suppress(Unreachable):
            return self.join_at(Endpoint(LOOPBACK, NODE_PORT))
        raise Unreachable(
            "Found no fusion that shows a code. Is 'wasn start' running, on the same network?\n"
            "Some networks and firewalls block the search: add --fusion HOST, with the address that it shows."
        )

    def _ask(self, server: Endpoint) -> Joined:
        secret_key = os.urandom(KEY_BYTES)
        request = Request(self._name, self._may_rename, public_key_of(secret_key), self._earlier_key)
        with _connect(server) as connection:
            try:
                answer = self._converse(Dialogue(connection), request, server.host)
                if isinstance(answer, Objection):
                    raise UsageError(f"{one_line(answer.text)}\nThe code is still valid.")
                grant = _checked(answer)
            except OSError:
                raise WasnError(f"{server.host} did not finish its answer. Is that a fusion? Try again.") from None
            except exchange.ExchangeError:
                raise WasnError(
                    f"What answers at {server} cannot prove that it showed this code, so it is not your fusion."
                    " It has learnt nothing."
                ) from None
        nodes = Endpoint(server.host, grant.node_port)
        return Joined(grant.name, nodes, grant.topic_port, grant.fusion_key, secret_key, self._code.reveal())

    def _converse(self, dialogue: Dialogue, request: Request, host: str) -> Message:
        handshake = Handshake(self._code, "machine")
        dialogue.send(Initiation(self._code.label, handshake.first))
        handshake.finish(exchange.expect(_unless_denied(dialogue.receive(), host), Reply).spake2)
        dialogue.send(handshake.seal(request))
        return handshake.open(exchange.expect(_unless_denied(dialogue.receive(), host), Sealed))


class _Search:
    """Yields the addresses of each server that announces `tag`. It adds the name of every server to `announced`."""

    def __init__(self, tag: str, interfaces: Sequence[str], announced: set[str]) -> None:
        import zeroconf

        discovery.check_interfaces(interfaces)
        self._tag, self._announced = tag, announced
        self._zeroconf = None
        with suppress(OSError, RuntimeError, zeroconf.Error):  # the network is down
            if hosts := discovery.hosts_on(interfaces):
                self._zeroconf = zeroconf.Zeroconf(interfaces=hosts)
                self._browser = zeroconf.ServiceBrowser(self._zeroconf, exchange.SERVICE, [self._note])

    def __iter__(self) -> Iterator[list[Endpoint]]:
        import zeroconf

        asked: set[str] = set()
        deadline_s = time.monotonic() + SEARCH_S
        while self._zeroconf and time.monotonic() < deadline_s and len(asked) < MAX_SERVERS:
            name = next((name for name in self._announced - asked if name.startswith(f"{self._tag}-")), None)
            if name is None:
                time.sleep(0.05)
                continue
            asked.add(name)
            with suppress(zeroconf.Error):  # anyone can announce a malformed name
                service = self._zeroconf.get_service_info(exchange.SERVICE, name, discovery.LOOKUP_TIMEOUT_MS)
                yield discovery.endpoints_of(service)
            deadline_s = time.monotonic() + SEARCH_ON_S

    def close(self) -> None:
        if self._zeroconf:
            self._zeroconf.close()

    def _note(self, name: str, **_: object) -> None:
        if len(self._announced) < MAX_ANNOUNCEMENTS:
            self._announced.add(name)


def _connect(server: Endpoint) -> socket.socket:
    try:
        return socket.create_connection((server.resolved().host, server.port), CONNECT_S)
    except ConnectionRefusedError:
        raise Unreachable(
            f"{server.host} is there, but takes no codes on port {server.port}."
            " Run 'wasn start' on it, or 'wasn invite --code' if its fusion already runs."
        ) from None
    except OSError:
        ports = f"{server.port - exchange.PORT_OFFSET} and {server.port}"
        raise Unreachable(
            f"{server.host} does not answer. Check the address, that its firewall lets TCP ports {ports} in,"
            " and that the Wi-Fi is not a guest network that keeps its devices apart."
        ) from None


def _unless_denied(message: Message, host: str) -> Message:
    if isinstance(message, Denial) and message.reason in _DENIALS:
        raise WasnError(_DENIALS[message.reason].format(host=host))
    return message


def _checked(answer: Message) -> Grant:
    grant = exchange.expect(answer, Grant)
    ports = grant.node_port, grant.topic_port
    if len(grant.fusion_key) != KEY_BYTES or not all(0 < port <= MAX_PORT for port in ports):
        raise exchange.ExchangeError
    return grant._replace(name=check_name(grant.name))
