"""Who may see the dashboard: the checks of Host, Origin and token. And who may hear the room."""

import base64
import hmac
import ipaddress
import os
import re
import socket
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from wasn.config import read_text
from wasn.errors import UsageError

TOKEN_VARIABLE = "WASN_DASHBOARD_TOKEN"
TOKEN_FORM = re.compile(r"[!-~]{16,512}")  # too long to guess, and fit for a header as it is
MAKE_TOKEN = 'python3 -c "import secrets; print(secrets.token_urlsafe())"'
PROXY_HEADERS = ("Forwarded", "Via", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")
_AUTHORITY = re.compile(r"(?:\[(?P<ipv6>[0-9a-f:.]+)\]|(?P<name>[a-z0-9_.-]+))(?::\d{1,5})?")


class HttpRefusal(NamedTuple):
    status: int
    reason: str


def read_token(file: Path | None) -> str | None:
    """The token in the file, or else in the environment."""
    if file:
        token = read_text(file).strip()
    elif not (token := os.environ.get(TOKEN_VARIABLE, "").strip()):
        return None
    if not TOKEN_FORM.fullmatch(token):
        raise UsageError(
            f"{file or TOKEN_VARIABLE} must hold one word of 16 to 512 ASCII characters.\nMake one with: {MAKE_TOKEN}"
        )
    return token


def _address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    address = _address(host)
    return address.is_loopback if address else host.lower() == "localhost"


def _host_name(authority: str) -> str | None:
    match = _AUTHORITY.fullmatch(authority.lower())
    return match and (match["ipv6"] or match["name"].removesuffix("."))


class Access:
    """The rules for a dashboard that listens on `host`."""

    def __init__(
        self, host: str, token: str | None, allowed_hosts: Iterable[str] = (), allow_sound: bool = False
    ) -> None:
        self._token, self._allow_sound = token, allow_sound
        self._public = not is_loopback(host)
        if self._public and not token:
            raise UsageError(
                f"Listening on {host!r} opens the dashboard to the network, which needs a token.\n"
                f"Give --access-token-file or set {TOKEN_VARIABLE}. Make one with: {MAKE_TOKEN}"
            )
        self._proxied: set[str] = set()
        for allowed in allowed_hosts:
            if not (name := _host_name(allowed)):
                raise UsageError(f"--allow-host takes a bare name such as wasn.example.org, not {allowed!r}.")
            self._proxied.add(name)
        machine = socket.gethostname().lower()
        own_names = {host.lower(), machine, f"{machine.partition('.')[0]}.local"} if self._public else set()
        self._names = self._proxied | own_names

    def refusal(self, headers: Mapping[str, str]) -> HttpRefusal | None:
        authority = headers.get("Host", "")
        if not self._is_ours(_host_name(authority)):
            return HttpRefusal(403, "The dashboard does not answer to this host name. See --allow-host.")
        if "Origin" in headers:
            source = headers["Origin"].partition("://")[2]
            if source.lower() != authority.lower() and _host_name(source) not in self._proxied:
                return HttpRefusal(403, "Pages from other origins may not read the dashboard.")
        if self._token and not hmac.compare_digest(_offered(headers.get("Authorization", "")), self._token.encode()):
            return HttpRefusal(
                401, "Give the dashboard's token: as the password with any user name, or as a Bearer token."
            )
        return None

    def is_local(self, peer: str, headers: Mapping[str, str]) -> bool:
        """Whether the visitor is on this machine. A proxy connects from here too, so any sign of one means no."""
        proxied = self._proxied or any(header in headers for header in PROXY_HEADERS)
        return is_loopback(peer) and is_loopback(_host_name(headers.get("Host", "")) or "") and not proxied

    def sound_refusal(self, *, local: bool, fusion_has_keys: bool) -> str | None:
        """Why a visitor who may see the page gets no sound, or None."""
        if not local and not (self._token and self._allow_sound):
            needs = "--allow-sound" if self._token else "--allow-sound and an access token"
            return f"Sound stays on the dashboard's machine. To see and hear it here, start the dashboard with {needs}."
        if fusion_has_keys and not (self._token or self._allow_sound):
            return (
                "The fusion gives its sound only for a key, and every user of this machine can open this page."
                " To see and hear it here, start the dashboard with an access token or with --allow-sound."
            )
        return None

    def _is_ours(self, name: str | None) -> bool:
        # A hostile page reaches a private server by pointing a name of its own at it; a bare address is safe.
        return name is not None and (
            is_loopback(name) or name in self._names or (self._public and _address(name) is not None)
        )


def _offered(authorization: str) -> bytes:
    scheme, _, value = authorization.encode(errors="replace").partition(b" ")
    if scheme.lower() == b"bearer":
        return value.strip()
    try:
        return base64.b64decode(value).partition(b":")[2].strip() if scheme.lower() == b"basic" else b""
    except ValueError:
        return b""
