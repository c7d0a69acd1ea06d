"""Finds a fusion whose address has changed, by its host name and by zeroconf.

Only the holder of a token can look a fusion up, and whatever answers must still prove that it has the fusion's key.
All the waiting is done in threads, and zeroconf is imported there, when it is first needed.
"""

import logging
import threading
import time
from collections.abc import Sequence
from contextlib import suppress

from wasn.errors import UsageError, WasnError
from wasn.wire.endpoints import Endpoint
from wasn.wire.tokens import Role, Token

log = logging.getLogger(__name__)

SERVICE = "_wasn._tcp.local."
EVERY_INTERFACE = "all"
LOOKUP_TIMEOUT_MS = 2000
SEARCH_INTERVAL_S = 10.0
ADDRESS_CHECK_INTERVAL_S = 5.0  # Wi-Fi comes up after the fusion does, and DHCP changes its mind
MAX_FOUND_ADDRESSES = 4


def addresses_by_interface() -> dict[str, list[str]]:
    """The IPv4 addresses of this machine."""
    import ifaddr

    found = {}
    for adapter in ifaddr.get_adapters(include_unconfigured=True):
        name = adapter.ips[0].nice_name if adapter.ips else adapter.nice_name  # on Windows, "Wi-Fi" and not its driver
        found[name] = [entry.ip for entry in adapter.ips if isinstance(entry.ip, str)]
    return found


def check_interfaces(interfaces: Sequence[str]) -> None:
    for name in set(interfaces) - {EVERY_INTERFACE}:
        if name not in (present := addresses_by_interface()):
            raise UsageError(
                f"There is no network interface {name[:40]!r} to discover on."
                f" Choose from {', '.join([*present, EVERY_INTERFACE])}."
            )


def _addresses_on(interfaces: Sequence[str]) -> list[str]:
    return [
        address
        for name, addresses in addresses_by_interface().items()
        for address in addresses
        if name in interfaces or (EVERY_INTERFACE in interfaces and not Endpoint(address, 0).is_loopback)
    ]


def _service_name(fusion_key: bytes, role: Role) -> str:
    import hashlib  # loads OpenSSL, which a node that never searches can do without

    return f"{hashlib.sha256(fusion_key).hexdigest()[:16]}-{role}s.{SERVICE}"


class Announcer:
    """Announces one of the fusion's ports on the allowed interfaces, until it is closed."""

    def __init__(self, endpoint: Endpoint, role: Role, fusion_key: bytes, interfaces: Sequence[str]) -> None:
        self._endpoint, self._interfaces = endpoint, interfaces
        self._name = _service_name(fusion_key, role)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="announcer", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=0.5)  # the goodbye is a courtesy, and no reason to stop late

    def _addresses(self) -> list[str]:
        allowed = _addresses_on(self._interfaces)
        return [address for address in allowed if self._endpoint.is_wildcard or address == self._endpoint.host]

    def _run(self) -> None:
        import zeroconf

        warned = False
        while not self._closing.is_set():
            try:
                if addresses := self._addresses():
                    self._announce_while_unchanged(addresses)
                    continue
            except (OSError, RuntimeError, zeroconf.Error) as error:
                if not warned:
                    log.warning("cannot announce %s by zeroconf: %s", self._endpoint, error)
                warned = True
            self._closing.wait(ADDRESS_CHECK_INTERVAL_S)

    def _announce_while_unchanged(self, addresses: list[str]) -> None:
        from zeroconf import ServiceInfo, Zeroconf

        host = f"wasn-{self._name.partition('.')[0]}.local."  # the machine's own name is Avahi's or Bonjour's to give
        service = ServiceInfo(SERVICE, self._name, self._endpoint.port, server=host, parsed_addresses=addresses)
        with Zeroconf(interfaces=addresses) as responder:
            responder.register_service(service, cooperating_responders=True)  # after a crash, the name is still ours
            while not self._closing.wait(ADDRESS_CHECK_INTERVAL_S) and self._addresses() == addresses:
                pass


class Locator:
    """The addresses at which the fusion may be: the one that was given, and those that zeroconf has found."""

    def __init__(self, endpoint: Endpoint, token: Token | None, interfaces: Sequence[str]) -> None:
        check_interfaces(interfaces)
        self._endpoint, self._interfaces = endpoint, interfaces
        self._token = token if interfaces else None
        self._thread: threading.Thread | None = None
        self._next_search_s = 0.0
        self.given: Endpoint | None = None
        self.found: list[Endpoint] = []
        self.has_searched = self._token is None
        try:
            self.given = endpoint.resolved()
        except WasnError:
            if self._token is None:
                raise

    @property
    def addresses(self) -> list[Endpoint]:
        return list(dict.fromkeys(filter(None, [self.given, *self.found])))

    def search(self) -> None:
        """Starts to look again, unless it has just done so or there is nothing to look up."""
        is_busy = self._thread is not None and self._thread.is_alive()
        if (self._token or self.given != self._endpoint) and not is_busy and time.monotonic() >= self._next_search_s:
            self._next_search_s = time.monotonic() + SEARCH_INTERVAL_S
            self._thread = threading.Thread(target=self._search, name="locator", daemon=True)
            self._thread.start()

    def _search(self) -> None:
        if self._token:
            self.found = self._ask_zeroconf(_service_name(self._token.fusion_key, self._token.role))
            self.has_searched = True
        with suppress(WasnError):
            self.given = self._endpoint.resolved()

    def _ask_zeroconf(self, name: str) -> list[Endpoint]:
        import zeroconf

        with suppress(OSError, RuntimeError, zeroconf.Error):  # the network is down, or going down
            if addresses := _addresses_on(self._interfaces):
                with zeroconf.Zeroconf(interfaces=addresses) as asker:
                    service = asker.get_service_info(SERVICE, name, LOOKUP_TIMEOUT_MS)
                if service and service.port:
                    hosts = service.parsed_addresses(zeroconf.IPVersion.V4Only)[:MAX_FOUND_ADDRESSES]
                    return [Endpoint(host, service.port) for host in hosts]
        return []
