"""How our sockets are set up: those of ZeroMQ, and the plain TCP listeners."""

import socket
from typing import Any

import zmq
from zmq.utils import z85

from wasn.wire.endpoints import Endpoint
from wasn.wire.keys import public_key_of
from wasn.wire.limits import CURVE_OVERHEAD_BYTES

NODE_QUEUE_MESSAGES = 64  # for each node: TCP holds back the rest of a flood
TOPIC_QUEUE_MESSAGES = 256  # for each subscriber: 4 s of one topic's frames
FLUSH_MS = 500  # what closing waits for the last messages to leave
HANDSHAKE_MS = 5000
UNANSWERED_MS = 30_000  # a peer that acknowledges nothing for so long has lost power

# As plain numbers: pyzmq's flags are enums, and combining two takes longer than a send.
NOBLOCK, MORE, SRCFD = int(zmq.NOBLOCK), int(zmq.SNDMORE), int(zmq.SRCFD)

Socket = zmq.Socket[bytes]


def new_socket(context: zmq.Context[Socket], kind: int, max_message_bytes: int, queue_messages: int) -> Socket:
    """A socket with bounds on its memory and on how long it waits for a dead peer.

    It sends no ZMTP heartbeats: libzmq 4.3.5 aborts the process when one falls due on a broken connection
    whose receive queue is full. TCP's keep-alive and `Connection`'s watch for silence take their place.
    """
    made = context.socket(kind)
    made.linger = FLUSH_MS
    made.maxmsgsize = max_message_bytes + CURVE_OVERHEAD_BYTES  # ZeroMQ measures a part before it decrypts it
    made.hwm = queue_messages
    made.handshake_ivl = HANDSHAKE_MS
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 5, 5
    made.tcp_maxrt = UNANSWERED_MS
    return made


def set_client_keys(client: zmq.Socket[Any], fusion_key: bytes, secret_key: bytes) -> None:
    """Makes the socket's next connection use CURVE."""
    client.curve_serverkey = z85.encode(fusion_key)
    client.curve_secretkey = z85.encode(secret_key)
    client.curve_publickey = z85.encode(public_key_of(secret_key))


def listen_tcp(endpoint: Endpoint, backlog: int | None = None) -> socket.socket:
    """A non-blocking listener. On `::` it takes IPv4 too."""
    family = socket.AF_INET6 if endpoint.is_ipv6 else socket.AF_INET
    listener = socket.create_server(
        (endpoint.host, endpoint.port), family=family, backlog=backlog, dualstack_ipv6=endpoint.host == "::"
    )
    listener.setblocking(False)
    return listener
