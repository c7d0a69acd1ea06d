"""Explains why no fusion answers a node. The way in which a plain TCP connection fails tells most causes apart."""

import errno
import socket

from wasn.wire.endpoints import Endpoint

PROBE_S = 3.0  # Windows takes two seconds to report a closed port


def likely_causes(address: Endpoint, searches: bool) -> str:
    """Blocks for up to `PROBE_S`. `searches` says whether the node also looks for the fusion by zeroconf."""
    host, port = address.host, address.port
    try:
        socket.create_connection((host, port), PROBE_S).close()
    except ConnectionRefusedError:
        if address.is_loopback or host == "localhost":
            return (
                "None runs on this machine. Run 'wasn fusion' here, or reach one elsewhere"
                " with a code ('wasn join') or a token (--token-file)."
            )
        return (
            f"That machine is there, but its port {port} is closed. Its fusion is not running, or listens only on"
            f" loopback and needs --listen tcp://0.0.0.0:{port}, or a firewall rejects the port."
        )
    except socket.gaierror:
        return "That name is not known on this network."
    except OSError as error:
        if error.errno == errno.ENETUNREACH:
            return "This machine has no route there. Is it on the same network as the fusion?"
        moved = (
            "Zeroconf finds it at no other address; if it has one, give --fusion HOST."
            if searches
            else "If its address has changed, give --fusion HOST, or --discover all on both machines."
        )
        return (
            f"That machine is silent. It may be off, its firewall may drop TCP port {port},"
            f" or the Wi-Fi may be a guest network that keeps its devices apart. {moved}"
        )
    return "Something listens there, but it is overloaded, or it is not this node's fusion."
