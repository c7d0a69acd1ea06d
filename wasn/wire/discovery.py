"""Finds a fusion whose address has changed, by its host name and by zeroconf.

Only the holder of a token can look a fusion up, and whatever answers must still prove that it has the fusion's key.
All the waiting is done in threads, and zeroconf is imported there, when it is first needed.
"""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from wasn.errors import UsageError, WasnError
from wasn.wire import addresses
from wasn.wire.endpoints import Endpoint
from wasn.wire.tokens import Role, Token

if TYPE_CHECKING:
    from zeroconf import ServiceInfo

log = logging.getLogger(__name__)

SERVICE = "_wasn._tcp.local."
EVERY_INTERFACE = "all"
LOOKUP_TIMEOUT_MS = 2000
FIRST_SEARCH_INTERVAL_S, LAST_SEARCH_INTERVAL_S = 2.5, 10.0  # it doubles through a long outage
ADDRESS_CHECK_INTERVAL_S = 2.0  # Wi-Fi may come up after the fusion does, and DHCP may change the address
MAX_FOUND_ADDRESSES = 4


def check_interfaces(interfaces: Sequence[str]) -> None:
    for name in set(interfaces) - {EVERY_INTERFACE}:
        if name not in (present := [interface.name for interface in addresses.interfaces()]):
            raise UsageError(
                f"There is no network interface {name[:40]!r} to discover on."
                f" Choose from {', '.join([*present, EVERY_INTERFACE])}."
            )


def hosts_on(interfaces: Sequence[str]) -> list[str]:
    return [
        str(address.ip)
        for interface in addresses.interfaces()
        for address in interface.addresses
        if interface.name in interfaces or (EVERY_INTERFACE in interfaces and not address.is_loopback)
    ]


def endpoints_of(service: "ServiceInfo | None") -> list[Endpoint]:
    from zeroconf import IPVersion

    if not (service and service.port):
        return []
    hosts = addresses.nearest_first(service.parsed_addresses(IPVersion.V4Only))
    return [Endpoint(host, service.port) for host in hosts[:MAX_FOUND_ADDRESSES]]


def service_name(fusion_key: bytes, role: Role) -> str:
    import hashlib  # loads OpenSSL, which a node that never searches can do without

    return f"{hashlib.sha256(fusion_key).hexdigest()[:16]}-{role}s.{SERVICE}"


class Announcer:
    """Announces a port on the allowed interfaces, until it is closed. `name` is in full, with the service's type."""

    def __init__(self, endpoint: Endpoint, name: str, interfaces: Sequence[str]) -> None:
        self._endpoint, self._name, self._interfaces = endpoint, name, interfaces
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="announcer", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=0.5)  # zeroconf's goodbye is optional, so do not wait long for it

    def _hosts(self) -> list[str]:
        allowed = hosts_on(self._interfaces)
        return [host for host in allowed if self._endpoint.is_wildcard or host == self._endpoint.host]

    def _run(self) -> None:
        import zeroconf

        warned = False
        while not self._closing.is_set():
            try:
                if hosts := self._hosts():
                    self._announce_while_unchanged(hosts)
                    continue
            except (OSError, RuntimeError, zeroconf.Error) as error:
                if not warned:
                    log.warning("cannot announce %s by zeroconf: %s", self._endpoint, error)
                warned = True
            self._closing.wait(ADDRESS_CHECK_INTERVAL_S)

    def _announce_while_unchanged(self, hosts: list[str]) -> None:
        from zeroconf import ServiceInfo, Zeroconf

        instance, _, kind = self._name.partition(".")
        server = f"wasn-{instance}.local."  # Avahi or Bonjour already announces the machine's own name
        service = ServiceInfo(kind, self._name, self._endpoint.port, server=server, parsed_addresses=hosts)
        with Zeroconf(interfaces=hosts) as responder:
            responder.register_service(service, cooperating_responders=True)  # after a crash, the name is still ours
            while not self._closing.wait(ADDRESS_CHECK_INTERVAL_S) and self._hosts() == hosts:
                pass


class Locator:
    """The addresses at which the fusion may be: those that were given, and those that zeroconf has found."""

    def __init__(self, endpoints: Sequence[Endpoint], token: Token | None, interfaces: Sequence[str]) -> None:
        check_interfaces(interfaces)
        self._endpoints, self._interfaces = list(endpoints), interfaces
        self._token = token if interfaces else None
        self._thread: threading.Thread | None = None
        self._next_search_s, self._interval_s = 0.0, FIRST_SEARCH_INTERVAL_S
        self.given: list[Endpoint | None] = [None] * len(endpoints)  # by number; None for a name that is not found
        self.found: list[Endpoint] = []
        self.has_searched = self._token is None
        self._resolve()
        if not self.addresses and self._token is None:
            self.given[0] = endpoints[0].resolved()  # which raises, with the name

    @property
    def addresses(self) -> list[Endpoint]:
        return list(dict.fromkeys(filter(None, [*self.given, *self.found])))

    def search(self) -> None:
        """Starts to look again, unless it has just done so or there is nothing to look up."""
        is_busy = self._thread is not None and self._thread.is_alive()
        if (self._token or self.given != self._endpoints) and not is_busy and time.monotonic() >= self._next_search_s:
            self._next_search_s = time.monotonic() + self._interval_s
            self._interval_s = min(2 * self._interval_s, LAST_SEARCH_INTERVAL_S)
            self._thread = threading.Thread(target=self._search, name="locator", daemon=True)
            self._thread.start()

    def note_success(self) -> None:
        self._next_search_s, self._interval_s = 0.0, FIRST_SEARCH_INTERVAL_S

    def _search(self) -> None:
        if self._token:
            self.found = self._ask_zeroconf(service_name(self._token.fusion_key, self._token.role))
            self.has_searched = True
        self._resolve()

    def _resolve(self) -> None:
        for index, endpoint in enumerate(self._endpoints):
            with suppress(WasnError):
                self.given[index] = endpoint.resolved()

    def _ask_zeroconf(self, name: str) -> list[Endpoint]:
        import zeroconf

        with suppress(OSError, RuntimeError, zeroconf.Error):  # the network is down, or going down
            if hosts := hosts_on(self._interfaces):
                with zeroconf.Zeroconf(interfaces=hosts) as asker:
                    return endpoints_of(asker.get_service_info(SERVICE, name, LOOKUP_TIMEOUT_MS))
        return []
