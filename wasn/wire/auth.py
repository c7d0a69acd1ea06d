"""Decides who gets in: the fusion's answer to ZeroMQ's authentication protocol (ZAP, RFC 27)."""

import threading
from collections import deque
from dataclasses import dataclass

import zmq

from wasn.errors import WasnError
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring, public_key_of
from wasn.wire.tokens import Role

# A refused peer learns only the status code, and ZeroMQ passes on just these two. So each stands for one reason.
ADMITTED, NOT_INVITED, REVOKED = 200, 400, 500
MAX_WAITING_REFUSALS = 32


@dataclass(frozen=True, slots=True)
class AuthResult:
    status: int
    name: str | None = None
    """To whom the key is bound. None for a stranger's key and for the local one."""
    reason: str = ""


class Authenticator:
    """Answers in a thread of its own, so that handshakes and the disk never hold up a frame.

    It must exist before a CURVE socket binds: without it ZeroMQ admits every key. It ends with its context.
    """

    def __init__(self, context: zmq.Context[zmq.Socket[bytes]], keyring: Keyring) -> None:
        self.identity = keyring.ensure_identity()
        self.refusals: deque[tuple[str, AuthResult]] = deque(maxlen=MAX_WAITING_REFUSALS)
        self._keyring = keyring
        self._local_key = public_key_of(self.identity.local_secret_key)
        requests = context.socket(zmq.REP)
        requests.bind("inproc://zeromq.zap.01")
        threading.Thread(target=self._serve, args=(requests,), name="authenticator", daemon=True).start()

    def judge(self, key: bytes, role: Role, from_loopback: bool) -> AuthResult:
        if key == self._local_key and from_loopback:
            return AuthResult(ADMITTED)
        try:
            member = self._keyring.member(key)
        except WasnError as error:
            return AuthResult(NOT_INVITED, None, str(error))
        if member is None:
            return AuthResult(NOT_INVITED, None, "its key was never invited")
        if member.revoked:
            return AuthResult(REVOKED, member.name, "its key was revoked")
        if not member.may_be(role):
            return AuthResult(NOT_INVITED, member.name, f"its key is a {member.role}'s, and this port is for {role}s")
        return AuthResult(ADMITTED, member.name)

    def _serve(self, requests: zmq.Socket[bytes]) -> None:
        with requests:
            try:
                while True:
                    requests.send_multipart(self._answer(requests.recv_multipart()))
            except zmq.ContextTerminated:
                pass

    def _answer(self, request: list[bytes]) -> list[bytes]:
        version, request_id, domain, address, _, mechanism, *credentials = request
        key, host = b"".join(credentials), address.decode()
        from_loopback = Endpoint(host, 0).is_loopback
        if mechanism == b"NULL":  # only a listener on loopback offers it
            result = AuthResult(ADMITTED) if from_loopback else AuthResult(NOT_INVITED, None, "it has no key")
        else:
            result = self.judge(key, "node" if domain == b"node" else "subscriber", from_loopback)
        if result.status != ADMITTED:
            self.refusals.append((host, result))
        # The key itself is the User-Id that ZeroMQ attaches to each message, so that it can be judged again later.
        return [version, request_id, b"%d" % result.status, b"", key.hex().encode(), b""]
