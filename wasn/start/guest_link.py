"""Shows a valid link for the next browser, for as long as `wasn start` runs."""

import time
from typing import Self

from wasn.browser.links import DoorInfo, Offers
from wasn.errors import WasnError
from wasn.start.screen import StartScreen
from wasn.wire.endpoints import Endpoint, parse_web
from wasn.wire.keys import Keyring

LABEL = "On a phone:"
ADDRESS_INTERVAL_S = 2.0  # between checks of this machine's address, which may change


class GuestLink:
    def __init__(self, keyring: Keyring, address: str, screen: StartScreen) -> None:
        """`address` is the page's, as the fusion printed it."""
        door = parse_web(address)
        noted = DoorInfo.load(keyring)
        self._info = noted if noted and noted.endpoint == door else DoorInfo(door, None, None)
        self.offers = Offers.of_door(keyring, door.port)
        self.offers.withdraw()  # any that a killed run left behind
        self._screen = screen
        self._host: str | None = None
        self._host_due_s = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.offers.withdraw()

    def show(self) -> None:
        if time.monotonic() >= self._host_due_s:
            self._host, self._host_due_s = self._info.default_host(), time.monotonic() + ADDRESS_INTERVAL_S
        link, trouble = None, "not while this machine is offline"
        try:
            link = self._host and self.offers.keep_one(Endpoint(self._host, self._info.endpoint.port))
        except (WasnError, OSError) as error:
            trouble = str(error)
        self._screen.keep("link", LABEL, link or trouble)
        self._screen.keep_qr(link)
