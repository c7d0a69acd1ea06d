"""Messages made to measure, and a publisher that sends them on cue: a real fusion cannot be made to misbehave."""

import numpy as np
import zmq

from wasn import Audio, Channel, Frame
from wasn.wire.topics import encode

RATE = 16_000
START_NS = 1_800_000_000 * 10**9
PATIENCE_MS = 30_000


def rows(*names, state="locked", valid=True):
    """A name that is repeated has several channels."""
    return tuple(Channel(name, names[:row].count(name), state, valid) for row, name in enumerate(names))


def frame(seq, channels=None, stream="one"):
    """Each row holds `10 * seq + row`."""
    channels = channels or rows("a", "b")
    spectra = (10 * seq + np.arange(len(channels)))[:, None] * np.ones(513, np.complex64)
    return Frame(stream, seq, 256 * seq, START_NS, RATE, 1024, 256, "hann", channels, spectra.astype(np.complex64))


def audio(sample, samples, channels, stream="one", start_ns=START_NS, rate=RATE):
    time_ns = start_ns + sample * 10**9 // rate
    return Audio(stream, sample // 256, sample, time_ns, rate, channels, np.asarray(samples, np.float32), "delayed")


class Publisher:
    def __init__(self, endpoint="tcp://127.0.0.1:*"):
        self._context = zmq.Context()
        self.socket = self._context.socket(zmq.XPUB)
        self.socket.linger = self.socket.sndhwm = 0
        self.socket.rcvtimeo = PATIENCE_MS
        self.socket.bind(endpoint)
        self.endpoint = self.socket.last_endpoint.decode()

    def await_subscription(self, *topics):
        waiting = {b"\x01" + topic.encode() + b"/" for topic in topics}
        while waiting:
            waiting.discard(self.socket.recv())

    def send(self, *messages):
        for message in messages:
            topic = getattr(message, "topic", type(message).__name__.lower())
            self.socket.send_multipart(encode(f"{topic}/".encode(), message))

    def close(self):
        self._context.destroy()
