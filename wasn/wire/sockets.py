"""What every ZeroMQ socket of ours has in common."""

import zmq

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
    """A socket with bounds on its memory and on how long it believes in a dead peer.

    It sends no ZMTP heartbeats: libzmq 4.3.5 aborts the process when one falls due on a broken connection
    whose receive queue is full. TCP's keep-alive and `Connection`'s watch for silence do their job.
    """
    made = context.socket(kind)
    made.linger = FLUSH_MS
    made.maxmsgsize = max_message_bytes + CURVE_OVERHEAD_BYTES  # ZeroMQ measures a part before it decrypts it
    made.hwm = queue_messages
    made.handshake_ivl = HANDSHAKE_MS
    made.tcp_keepalive, made.tcp_keepalive_idle, made.tcp_keepalive_intvl = 1, 5, 5
    made.tcp_maxrt = UNANSWERED_MS
    return made
