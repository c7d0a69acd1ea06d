"""Why a fusion does not let us in. Each reason completes the sentence "The fusion at ENDPOINT ..."."""

import socket
import threading
from contextlib import suppress

from wasn.errors import WasnError
from wasn.wire.auth import REVOKED
from wasn.wire.endpoints import NODE_PORT, TOPIC_PORT, Endpoint
from wasn.wire.keys import Keyring
from wasn.wire.tokens import USUAL_PORTS, Role, Token

GREETING_TIMEOUT_S = 1.0
INVITE = {"node": "'wasn invite NAME'", "subscriber": "'wasn invite NAME --subscriber'"}

_ASK_AGAIN = "Ask for a new token ('wasn invite'), or join with a new code."
_WHICH_PORT = f"Nodes use that of --listen ({NODE_PORT}), and subscribers that of --publish ({TOPIC_PORT})."


def of_key(role: Role, status: int) -> str:
    """The fusion has answered with ZAP's `status`."""
    if status == REVOKED:
        return f"refused this key: it was revoked. {_ASK_AGAIN}"
    return f"refused this key: it was not invited as a {role} on this port. {_ASK_AGAIN}"


def of_handshake(role: Role, token: Token | None, wanted: Endpoint, dialed: Endpoint, mechanism: bytes | None) -> str:
    """The fusion has just hung up, and its greeting's `mechanism` is all there is to go by."""
    guarded = mechanism == b"CURVE"
    if token is None:
        if guarded and not _is_for_other_role(role, dialed):
            advice = f"Run {INVITE[role]} on its machine, and give the token with --token-file."
            if role == "node":
                advice += " If it shows a code, use 'wasn join' instead."
            return f"needs a key. {advice}" + " Or run this as the fusion's user." * dialed.is_loopback
        return f"takes no {role}s on this port. {_WHICH_PORT}"
    if not guarded:
        return "runs without keys there, so it cannot prove that it made this token. If that is meant, give no token."
    if wanted.port != token.endpoint.port:
        return f"did not make this token, or takes no {role}s here. The token is for {token.endpoint}."
    return f"did not make this token: its key differs. {_ASK_AGAIN}"


def _is_for_other_role(role: Role, dialed: Endpoint) -> bool:
    """A port with keys does not reveal its role. So this goes by the port's number, and by the keys' folder."""
    other: Role = "subscriber" if role == "node" else "node"
    with suppress(WasnError):
        if dialed.is_loopback and (noted := Keyring().noted_endpoint(other)) and noted.port == dialed.port:
            return True
    return dialed.port == USUAL_PORTS[other]


class Greeting:
    """Asks for `mechanism_at(address)` in a thread, since the answer can take seconds."""

    def __init__(self, address: Endpoint) -> None:
        self.address = address
        self.mechanism: bytes | None = None
        self.done = False
        threading.Thread(target=self._ask, name="greeting", daemon=True).start()

    def _ask(self) -> None:
        try:
            self.mechanism = mechanism_at(self.address)
        finally:
            self.done = True


def mechanism_at(address: Endpoint) -> bytes | None:
    """The security mechanism in the other side's greeting (ZMTP 3, RFC 23), or None if it sends none."""
    signature_and_version, mechanism = b"\xff" + bytes(8) + b"\x7f\x03", slice(12, 32)
    with suppress(OSError), socket.create_connection((address.host, address.port), GREETING_TIMEOUT_S) as probe:
        probe.sendall(signature_and_version)
        with probe.makefile("rb") as stream:
            greeting = stream.read(mechanism.stop)
        if greeting.startswith(b"\xff"):
            return greeting[mechanism].rstrip(b"\0") or None
    return None
