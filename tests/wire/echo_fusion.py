"""A gate with just enough of a fusion behind it to show who gets in."""

import threading
import time

from tests.harness import PATIENCE_S
from wasn.wire.connection import Refused, connect_node, connect_subscriber
from wasn.wire.gate import Gate


class EchoFusion:
    """Echoes to each node the name that its key is bound to, and publishes `stft/` and `drift/` without pause."""

    def __init__(self, keys, listen="tcp://127.0.0.1:0", publish="tcp://127.0.0.1:0", **options):
        self.gate = Gate(keys, **options)
        self.nodes = self.gate.bind_nodes(listen)
        self.topics = self.gate.bind_topics(publish, [b"stft/", b"audio/", b"drift/"])
        self.heard, self.notices = [], []
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while not self._stop.wait(0.01):
            self.notices += self.gate.maintain()
            while received := self.nodes.receive():
                self.heard.append(received)
                self.nodes.send(received.peer, (received.name or "anyone").encode())
            self.topics.update()
            self.topics.send([b"stft/", b"sound"])
            self.topics.send([b"drift/", b"status"])

    def endpoint(self, role):
        return (self.nodes if role == "node" else self.topics).endpoint

    def invite(self, name, role, endpoint=None):
        token = self.gate.keyring.new_token(name, role, endpoint or self.endpoint(role))
        self.gate.keyring.admit(token)
        return token

    def revoke(self, name):
        (member,) = self.gate.keyring.admitted(name)
        self.gate.keyring.revoke(member)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self.gate.close()


def connect(role, endpoint=None, token=None, discover=()):
    endpoint = endpoint and str(endpoint)
    if role == "node":
        return connect_node(endpoint, token, discover)
    return connect_subscriber(endpoint, [b"stft/"], token, discover)


def outcomes(connection):
    """What comes back: a message's last part, or the reason for a refusal."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        if connection._role == "node":
            connection.send(b"hello")
        try:
            if parts := connection.receive(0.05):
                yield parts[-1]
        except Refused as refusal:
            yield str(refusal)
    raise TimeoutError


def outcome(connection):
    return next(outcomes(connection))
