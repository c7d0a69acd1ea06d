"""The links that let a browser in. Their secret is in the fragment, which a browser puts in no request or Referer.

The keys' folder holds a secret's hash where a node has its public key. So the same commands list and revoke both, and
a link opens no ZeroMQ port.
"""

import hashlib
import secrets
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from wasn.errors import WasnError
from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import Keyring, KeyringMember, reading, store
from wasn.wire.names import unused_name

SECRET_BYTES = 16
OFFER_SHOWN_S, OFFER_VALID_S = 600, 900  # a late scan still leaves time for the browser's warning
GUEST = "guest"


def page_address(door: Endpoint) -> str:
    return f"https{str(door).removeprefix('tcp')}/"


def key_of(secret: str) -> bytes:
    return hashlib.sha256(secret.encode(errors="replace")).digest()


def new_link(door: Endpoint) -> tuple[str, bytes]:
    """The link, and its key. The link works only once the keyring has admitted that key."""
    secret = secrets.token_urlsafe(SECRET_BYTES)
    return f"{page_address(door)}#{secret}", key_of(secret)


class DoorInfo(NamedTuple):
    """The door's address and certificate, which it saves in the keys' folder for making links."""

    endpoint: Endpoint
    certified_host: str | None  # the name in the user's own certificate
    fingerprint: str | None  # of a self-made one

    def save(self, keyring: Keyring) -> None:
        store(keyring.folder / "web-port.json", self._asdict() | {"endpoint": str(self.endpoint)})

    @classmethod
    def load(cls, keyring: Keyring) -> "DoorInfo | None":
        with reading(keyring.folder / "web-port.json", "Delete it, and restart the fusion.") as stored:
            return stored and cls(
                Endpoint.parse(stored["endpoint"], 0), stored["certified_host"], stored["fingerprint"]
            )

    def default_host(self) -> str | None:
        """How another device is likely to reach the door. None if this machine is on no network."""
        from wasn.wire.addresses import own_addresses

        if self.certified_host or not self.endpoint.is_wildcard:
            return self.certified_host or self.endpoint.host
        return next(iter(own_addresses().hosts), None)


class Offer(NamedTuple):
    path: Path
    link: str
    host: str
    made_s: float  # Unix time


class Offers:
    """The links that `wasn start` shows. Each gets its name when it is first opened, and lapses if it is not."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    @classmethod
    def of_door(cls, keyring: Keyring, port: int) -> "Offers":
        return cls(keyring.folder / f"offers-{port}")

    def shown(self) -> Offer | None:
        fresh = [offer for offer in self.valid() if time.time() - offer.made_s < OFFER_SHOWN_S]
        return max(fresh, key=lambda offer: offer.made_s, default=None)

    def valid(self) -> list[Offer]:
        return [offer for path in self.folder.glob("*.json") if (offer := _valid_offer(path))]

    def keep_one(self, door: Endpoint) -> str:
        """The link to show now."""
        if (offer := self.shown()) and offer.host == door.host:
            return offer.link
        self.withdraw(but={offer.path for offer in self.valid() if offer.host == door.host})
        link, key = new_link(door)
        store(self._path(key), {"link": link, "host": door.host, "made": time.time()})
        return link

    def claim(self, key: bytes, keyring: Keyring) -> KeyringMember | None:
        if (offer := _valid_offer(self._path(key))) is None:
            return None
        name = unused_name(GUEST, {member.name for member in keyring.members()})
        keyring.admit_key(key, name, "node", browser_host=offer.host)
        with suppress(OSError):
            offer.path.unlink()
        return keyring.member(key)

    def withdraw(self, but: set[Path] | None = None) -> None:
        with suppress(OSError):
            for path in set(self.folder.glob("*.json")) - (but or set()):
                path.unlink(missing_ok=True)
            self.folder.rmdir()

    def _path(self, key: bytes) -> Path:
        return self.folder / f"{key.hex()}.json"


def _valid_offer(path: Path) -> Offer | None:
    with suppress(WasnError), reading(path) as stored:
        if stored and 0 <= time.time() - stored["made"] < OFFER_VALID_S:
            return Offer(path, str(stored["link"]), str(stored["host"]), stored["made"])
    return None
