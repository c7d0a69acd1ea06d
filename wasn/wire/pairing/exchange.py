"""What passes between a joining machine and the server, and how it is protected.

It is built as magic-wormhole is. SPAKE2 turns the code into a strong key, HKDF makes one key for each direction, and
each side seals one message. Whoever lacks the code can test one guess in each exchange, and only by taking part in it.
"""

import socket
import time
from typing import Any, Literal, NamedTuple, TypeVar, get_type_hints

import msgpack
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from spake2 import SPAKE2_A, SPAKE2_B

from wasn.wire.pairing.codes import Code

VERSION = 1
SERVICE = "_wasn-join._tcp.local."
PORT_OFFSET = 2  # the server's port is this much above the nodes'
MAX_MESSAGE_BYTES = 1024
LENGTH_BYTES = 2
EXCHANGE_S = 10.0  # for all four messages; a slow Pi needs about a second for SPAKE2
NONCE = bytes(12)  # each key seals one message

Side = Literal["machine", "door"]  # "door" is the server. The keys derive from these words, so they cannot change.


class Initiation(NamedTuple):
    """Machine: which code I mean, and my half of SPAKE2."""

    label: str
    spake2: bytes


class Reply(NamedTuple):
    """Server: my half of SPAKE2."""

    spake2: bytes


class Sealed(NamedTuple):
    box: bytes


class Denial(NamedTuple):
    """Server: no. Anyone could send this, so it holds a keyword and no text. Its form is the same in every version."""

    reason: str


class Request(NamedTuple):
    """Machine, sealed: admit this key."""

    name: str
    may_rename: bool  # the user chose no name, so this is just the host name
    public_key: bytes
    earlier_key: bytes  # the public key that this machine had under that name, or nothing


class Grant(NamedTuple):
    """Server, sealed: you are in."""

    name: str
    fusion_key: bytes
    node_port: int
    topic_port: int


class Objection(NamedTuple):
    """Server, sealed: the code is right and still valid, but something else is not."""

    text: str


Message = Initiation | Reply | Sealed | Denial | Request | Grant | Objection
M = TypeVar("M", bound=Message)

# A kind's number is its place here.
_KINDS: tuple[Any, ...] = (Denial, Initiation, Reply, Sealed, Request, Grant, Objection)


class ExchangeError(Exception):
    """The other side does not speak this protocol."""


class OtherVersion(ExchangeError):
    pass


class WrongKey(ExchangeError):
    """The two sides did not start from the same code."""


def encode(message: Message) -> bytes:
    return msgpack.packb((VERSION, _KINDS.index(type(message)), *message))


def decode(data: bytes) -> Message:
    try:
        version, number, *values = msgpack.unpackb(data, max_array_len=16, max_map_len=0, max_ext_len=0)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException):
        raise ExchangeError from None
    if type(version) is not int or type(number) is not int:
        raise ExchangeError
    if version != VERSION and number != _KINDS.index(Denial):
        raise OtherVersion
    if not 0 <= number < len(_KINDS):
        raise ExchangeError
    types = list(get_type_hints(_KINDS[number]).values())
    values = values[: len(types)]  # a later release may append fields
    if [type(value) for value in values] != types:
        raise ExchangeError
    return _KINDS[number](*values)


def expect(message: Message, kind: type[M]) -> M:
    if not isinstance(message, kind):
        raise ExchangeError
    return message


class Handshake:
    """One side of one exchange. Send `first`, `finish` with the other side's, then `seal` and `open` once each."""

    def __init__(self, code: Code, side: Side) -> None:
        spake2 = SPAKE2_A if side == "machine" else SPAKE2_B
        self._spake2 = spake2(code.reveal().encode(), idA=b"wasn machine", idB=b"wasn door")
        self._side = side
        self._key: bytes | None = None
        self.first: bytes = self._spake2.start()

    def finish(self, theirs: bytes) -> None:
        if len(theirs) != len(self.first):
            raise ExchangeError
        try:
            self._key = self._spake2.finish(theirs)
        except Exception:  # for a point that is not in its group, spake2 raises classes with no other common base
            raise ExchangeError from None

    def seal(self, message: Message) -> Sealed:
        return Sealed(self._cipher(self._side).encrypt(NONCE, encode(message), None))

    def open(self, sealed: Sealed) -> Message:
        try:
            return decode(
                self._cipher("door" if self._side == "machine" else "machine").decrypt(NONCE, sealed.box, None)
            )
        except InvalidTag:
            raise WrongKey from None

    def _cipher(self, sender: Side) -> ChaCha20Poly1305:
        assert self._key is not None
        return ChaCha20Poly1305(HKDF(SHA256(), 32, None, f"wasn {VERSION} from {sender}".encode()).derive(self._key))


class Dialogue:
    """Messages over one TCP connection, each after its length. All of them share one deadline."""

    def __init__(self, connection: socket.socket) -> None:
        self._connection = connection
        self._deadline_s = time.monotonic() + EXCHANGE_S

    def send(self, message: Message) -> None:
        data = encode(message)
        self._limit_wait()
        self._connection.sendall(len(data).to_bytes(LENGTH_BYTES) + data)

    def receive(self) -> Message:
        length = int.from_bytes(self._read(LENGTH_BYTES))
        if length > MAX_MESSAGE_BYTES:
            raise ExchangeError
        return decode(self._read(length))

    def _read(self, length: int) -> bytes:
        data = b""
        while len(data) < length:
            self._limit_wait()
            if not (more := self._connection.recv(length - len(data))):
                raise ConnectionResetError
            data += more
        return data

    def _limit_wait(self) -> None:
        if (left_s := self._deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        self._connection.settimeout(left_s)
