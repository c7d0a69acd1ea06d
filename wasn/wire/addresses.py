"""This machine's IPv4 addresses, and which of them another machine is likely to reach."""

import ipaddress
import socket
import struct
import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from wasn.wire.endpoints import NODE_PORT, Endpoint

# The bridges of containers and virtual machines, and the tunnels of VPNs. The room's other machines are not on them.
BRIDGES = ("docker", "br-", "veth", "virbr", "vmnet", "vboxnet", "vEthernet", "lxc", "lxd", "podman")
TUNNELS = ("tun", "utun", "tap", "wg", "tailscale", "Tailscale", "zt", "ppp")
FAR_AWAY = ("198.51.100.1", 9)  # reserved for documentation, so only the default route leads there
MAX_SUGGESTED = 3
SIOCGIFFLAGS, IFF_RUNNING = 0x8913, 0x40


class Interface(NamedTuple):
    name: str
    addresses: list[ipaddress.IPv4Interface]


class OwnAddresses(NamedTuple):
    hosts: list[str]  # the likeliest first
    is_clear: bool  # the first is the only one, or the default route's


def interfaces() -> list[Interface]:
    import ifaddr

    try:
        adapters = ifaddr.get_adapters(include_unconfigured=True)
    except OSError:
        return []  # to the callers, a system that will not list them is offline, and a given address still works
    found = []
    for adapter in adapters:
        name = adapter.ips[0].nice_name if adapter.ips else adapter.nice_name  # on Windows, "Wi-Fi" and not its driver
        ipv4 = [(entry.ip, entry.network_prefix) for entry in adapter.ips if isinstance(entry.ip, str)]
        found.append(Interface(name, [ipaddress.IPv4Interface(entry) for entry in ipv4]))
    return found


def own_addresses() -> OwnAddresses:
    """The addresses of interfaces that are up and connected. Virtual ones count only if there is nothing else."""
    routed = _default_route_address()
    usable = [
        (interface.name, str(address.ip))
        for interface in interfaces()
        for address in interface.addresses
        if not address.is_loopback and _has_link(interface.name)
    ]
    # Inside a container or a virtual machine, the default route's interface may have a bridge's name.
    real = [host for name, host in usable if not name.startswith(TUNNELS if host == routed else TUNNELS + BRIDGES)]
    hosts = real or [host for _, host in usable]
    hosts.sort(key=lambda host: (host != routed, ipaddress.ip_address(host).is_link_local))
    return OwnAddresses(hosts, len(hosts) == 1 or routed in hosts)


def hosts_for_joining(nodes: Endpoint) -> list[str]:
    """What another machine can give as --fusion, to reach a fusion that listens at `nodes`."""
    hosts, is_clear = own_addresses() if nodes.is_wildcard else ([nodes.host], True)
    endpoints = [str(Endpoint(host, nodes.port)) for host in hosts[: 1 if is_clear else MAX_SUGGESTED]]
    return [text.removeprefix("tcp://").removesuffix(f":{NODE_PORT}") for text in endpoints]


def nearest_first(hosts: Iterable[str]) -> list[str]:
    """Another machine's addresses: first those in a subnet of ours, and last those that we have too, as Docker's."""
    ours = [address for interface in interfaces() for address in interface.addresses]

    def distance(host: str) -> tuple[bool, bool]:
        address = ipaddress.ip_address(host)
        return any(address == own.ip for own in ours), not any(address in own.network for own in ours)

    return sorted(hosts, key=distance)


def _default_route_address() -> str | None:
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect(FAR_AWAY)  # which only chooses a route, and sends nothing
        return probe.getsockname()[0]
    return None


def _has_link(name: str) -> bool:
    """Linux keeps the address of an interface that is down or unplugged."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            answer = fcntl.ioctl(probe, SIOCGIFFLAGS, struct.pack("16s24x", name.encode()))
            return bool(struct.unpack_from("16xH", answer)[0] & IFF_RUNNING)
    return True
