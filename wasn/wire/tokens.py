"""The token that `wasn invite` prints: all that a node or a subscriber needs to find, check and enter a fusion."""

import base64
import os
import re
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import msgpack

from wasn.config import hide_tokens, read_text
from wasn.errors import UsageError
from wasn.wire.endpoints import NODE_PORT, TOPIC_PORT, Endpoint
from wasn.wire.names import check_name

Role = Literal["node", "subscriber"]
ROLES: tuple[Role, ...] = ("node", "subscriber")
USUAL_PORTS: dict[Role, int] = {"node": NODE_PORT, "subscriber": TOPIC_PORT}

VERSION = 2  # adds further endpoints. A token without any is written in version 1, which every release reads.
MAX_ENDPOINTS = 4
KEY_BYTES = 32
CHECKSUM_BYTES = 4
MAX_TOKEN_LENGTH = 4096  # the longest name and host names together take under 2,000

_TOKEN = re.compile(r"wasn(?P<version>\d{1,3})_(?P<body>[\w-]+)", re.ASCII)
_WRAPPING = re.compile(r"[\s\"'`‘’“”\u200b\ufeff]")  # noqa: RUF001 (what mail, chat and editors put around and into it)


@dataclass(frozen=True, slots=True)
class Token:
    name: str
    role: Role
    endpoint: Endpoint
    fusion_key: bytes = field(repr=False)
    """The fusion's public key."""
    secret_key: bytes = field(repr=False)
    other_endpoints: tuple[Endpoint, ...] = ()

    def reveal(self) -> str:
        """The token as text. It holds the secret key, which `str` and `repr` do not."""
        fields = [self.name, self.role, str(self.endpoint), self.fusion_key, self.secret_key]
        body = msgpack.packb([*fields, *map(str, self.other_endpoints)])
        version = VERSION if self.other_endpoints else 1
        return f"wasn{version}_{base64.urlsafe_b64encode(body + _checksum(body)).decode().rstrip('=')}"

    @classmethod
    def parse(cls, text: str, source: str = "The token") -> "Token":
        """Reads a token as it was pasted. No error repeats any of `text`; each names `source`."""
        match = _TOKEN.fullmatch(_WRAPPING.sub("", text)) if len(text) <= MAX_TOKEN_LENGTH else None
        if match is None:
            raise UsageError(f"{source} is not what 'wasn invite' prints: one word that starts like 'wasn1_'.")
        if int(match["version"]) > VERSION:
            raise UsageError(f"{source} was made by a newer wasn. Upgrade wasn on this machine.")
        try:
            data = base64.urlsafe_b64decode(match["body"] + "==")
            body = data[:-CHECKSUM_BYTES]
            if _checksum(body) == data[-CHECKSUM_BYTES:]:
                name, role, first, fusion_key, secret_key, *others = msgpack.unpackb(body)
                keys_fit = all(isinstance(key, bytes) and len(key) == KEY_BYTES for key in (fusion_key, secret_key))
                if role in ROLES and keys_fit and len(others) < MAX_ENDPOINTS:
                    endpoint, *rest = (Endpoint.parse(text, 0) for text in (first, *others))
                    return cls(check_name(name), role, endpoint, fusion_key, secret_key, tuple(rest))
        except (ValueError, TypeError, AttributeError):
            pass
        raise UsageError(f"{source} is cut short or mistyped. Copy the whole line that 'wasn invite' printed.")

    @classmethod
    def read(cls, path: Path) -> "Token":
        if hide_tokens(str(path)) != str(path):
            raise UsageError("A token was given where the name of a file was expected. Use --token or WASN_TOKEN.")
        lines = [line for line in read_text(path).split("\n") if not line.lstrip().startswith("#")]
        if not "".join(lines).strip():
            raise UsageError(f"{path} is empty. Did 'wasn invite' fail?")
        return cls.parse("".join(lines), f"The content of {path}")


def find_token(token: str | Token | None = None, file: str | Path | None = None) -> Token | None:
    """The token given, else that in `file`, else that in WASN_TOKEN, else that in the file WASN_TOKEN_FILE."""
    if token and file:
        raise UsageError("Give either a token or a token file, not both.")
    if token:
        return token if isinstance(token, Token) else Token.parse(token)
    if file:
        return Token.read(Path(file).expanduser())
    if text := os.environ.get("WASN_TOKEN"):
        return Token.parse(text, "WASN_TOKEN")
    if path := os.environ.get("WASN_TOKEN_FILE"):
        return Token.read(Path(path).expanduser())
    return None


def _checksum(body: bytes) -> bytes:
    return zlib.crc32(body).to_bytes(CHECKSUM_BYTES)
