"""Decides which requests the door accepts, by their Host, their Origin and the link's secret."""

import ipaddress
import math
import time
from collections.abc import Mapping
from contextlib import suppress

from wasn.browser.links import Offers, key_of
from wasn.errors import WasnError
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring, KeyringMember

LOOK_AGAIN_S = 0.5  # the least time between readings of the links' hosts from the keys' folder


class NotAdmitted(Exception):
    """`cause` is a word by which the page chooses its advice."""

    def __init__(self, cause: str, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause


class Admission:
    """`names` are the host names to answer to. Any IP address, and the host of any link, is accepted too."""

    def __init__(self, keyring: Keyring, offers: Offers, names: list[str]) -> None:
        self._keyring, self._offers, self._names = keyring, offers, set(names)
        self._linked: set[str] = set()
        self._looked_s = -math.inf

    def refusal(self, headers: Mapping[str, str], is_socket: bool) -> str | None:
        authority = headers.get("Host", "")
        if not self._is_ours(authority):
            return "This door does not answer to that host name. See 'wasn invite --browser --address'."
        own = f"https://{authority}".lower()
        if headers.get("Origin", "" if is_socket else own).lower() != own:
            return "Only this door's own page may use it."
        return None

    def identify(self, secret: object) -> KeyringMember:
        if not isinstance(secret, str) or not secret:
            raise NotAdmitted("secret", "it gave no secret")
        key = key_of(secret)
        try:
            member = self._keyring.member(key) or self._offers.claim(key, self._keyring)
        except WasnError as error:
            raise NotAdmitted("keys", str(error)) from None
        if member is None or member.browser_host is None:
            raise NotAdmitted("secret", "its link is wrong, or has lapsed")
        return member

    def check(self, member: KeyringMember) -> None:
        """Raises `NotAdmitted` if the member's link was revoked or cannot be checked."""
        try:
            current = self._keyring.member(member.public_key)
        except WasnError as error:
            raise NotAdmitted("keys", str(error)) from None
        if current is None or current.revoked:
            raise NotAdmitted("revoked", "its link was revoked")

    def _is_ours(self, authority: str) -> bool:
        # A hostile page reaches a private server by pointing a name of its own at it; a bare address is safe.
        try:
            host = Endpoint.parse(authority, 0).host.lower().removesuffix(".")
        except WasnError:
            return False
        with suppress(ValueError):
            ipaddress.ip_address(host)
            return True
        if {host, f"*.{host.partition('.')[2]}"} & self._names:
            return True
        if host not in self._linked and time.monotonic() > self._looked_s + LOOK_AGAIN_S:
            with suppress(WasnError):
                self._linked = {(member.browser_host or "").lower() for member in self._keyring.members()}
            self._looked_s = time.monotonic()
        return host in self._linked
