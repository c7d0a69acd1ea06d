"""Addresses as users type them."""

import ipaddress
import re
import socket
from dataclasses import dataclass

from wasn.config import hide_tokens
from wasn.errors import UsageError, WasnError

LOOPBACK = "127.0.0.1"
NODE_PORT, TOPIC_PORT, WEB_PORT = 5570, 5571, 5574
MAX_PORT = 65535

_FORM = re.compile(
    r"(?:tcp://)?(?:\[(?P<ipv6>[0-9a-f:.]{2,45}(?:%[\w.-]{1,32})?)\]|(?P<host>[\w.-]{1,253}|\*))(?::(?P<port>\d{1,5}|\*))?/?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True, slots=True)
class Endpoint:
    host: str
    port: int
    """For binding, 0 means any free port."""

    @classmethod
    def parse(cls, text: str, default_port: int) -> "Endpoint":
        """Reads `tcp://HOST:PORT`, in which the scheme and the port may be left out."""
        if hide_tokens(text) != text:
            raise UsageError("A token was given where an endpoint was expected. Use --token or WASN_TOKEN.")
        match = _FORM.fullmatch(text.strip())
        port = int((match["port"] or str(default_port)).replace("*", "0")) if match else 0
        if match is None or port > MAX_PORT or (match["host"] or "").isdigit():  # the resolver would read it as an IP
            raise UsageError(
                f"{text[:60]!r} is not an endpoint. Write tcp://HOST:PORT, as in tcp://pi.local:{default_port}"
                f" or tcp://[::1]:{default_port}."
            )
        return cls(match["ipv6"] or match["host"].replace("*", "0.0.0.0"), port)

    def __str__(self) -> str:
        return f"tcp://[{self.host}]:{self.port}" if self.is_ipv6 else f"tcp://{self.host}:{self.port}"

    @property
    def is_ipv6(self) -> bool:
        return ":" in self.host

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @property
    def is_loopback(self) -> bool:
        """Judged by the number alone: resolve a name first."""
        try:
            address = ipaddress.ip_address(self.host)
        except ValueError:
            return False
        return (getattr(address, "ipv4_mapped", None) or address).is_loopback

    def resolved(self) -> "Endpoint":
        """The same place by number. IPv4 comes first, since `0.0.0.0` is what most fusions listen on."""
        try:
            found = socket.getaddrinfo(self.host, None, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError):
            raise WasnError(f"Cannot find the host {self.host!r}. Check its spelling, or use its IP address.") from None
        address = min(found, key=lambda entry: entry[0] != socket.AF_INET)[4]
        return self if self.is_ipv6 else Endpoint(str(address[0]), self.port)


def parse_web(text: str, default_port: int = WEB_PORT) -> Endpoint:
    """Reads the `HOST:PORT` of the page for browsers, with or without `https://`."""
    try:
        return Endpoint.parse(text.strip().removeprefix("https://"), default_port)
    except UsageError:
        shown = hide_tokens(text.partition("#")[0])[:60]  # a link's secret follows the #
        raise UsageError(f"{shown!r} is not an address. Write HOST:PORT, as in pi.local:{WEB_PORT}.") from None
