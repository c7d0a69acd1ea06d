"""How a subscriber without a token reaches the fusion that its machine has joined by a code."""

import socket
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

from wasn.wire import joined, messages
from wasn.wire.auth import REVOKED
from wasn.wire.connection import Connection, Refused
from wasn.wire.discovery import EVERY_INTERFACE
from wasn.wire.endpoints import LOOPBACK, TOPIC_PORT, Endpoint
from wasn.wire.joined import Joined
from wasn.wire.topics import STATUS_TOPICS

WATCH_INTERVAL_S = 1.0
LOOPBACK_CONNECT_S = 0.2


class StatusConnection(Connection):
    """Gets the topics without sound from the nodes' port, where the machine's key is admitted anyway."""

    def __init__(self, kept: Joined, topics: Sequence[bytes], discover: Sequence[str]) -> None:
        super().__init__("node", None, kept.token("node"), discover)
        self._topics = topics
        self._asked_s = -WATCH_INTERVAL_S

    def receive(self, timeout_s: float = 0.0) -> list[bytes] | None:
        self._ask()
        return super().receive(timeout_s)

    def _take(self, parts: list[bytes]) -> list[bytes] | None:
        data = parts[0]
        with suppress(messages.MessageError):
            if not data.startswith(STATUS_TOPICS) and isinstance(messages.decode(data), messages.Refusal):
                raise Refused(f"The fusion at {self.address} is too old to tell a joined machine its status.")
        return next(([topic, data.removeprefix(topic)] for topic in self._topics if data.startswith(topic)), None)

    def _tend(self, now_s: float) -> None:
        super()._tend(now_s)
        self._ask()

    def _ask(self) -> None:
        now_s = time.monotonic()
        if (
            self.connected
            and now_s - self._asked_s >= WATCH_INTERVAL_S
            and self.send(messages.encode(messages.Watch()))
        ):
            self._asked_s = now_s

    def explain_absence(self) -> str:
        return f"No fusion answers at {self.address}, which this machine has joined. Is it running, on this network?"


class SoundConnection(Connection):
    """Gets any topic from the topics' port, if the machine's key was allowed to listen."""

    def __init__(self, kept: Joined, topics: Sequence[bytes], discover: Sequence[str]) -> None:
        super().__init__("subscriber", None, kept.token("subscriber"), discover)
        self._name = kept.name
        self.subscribe(topics)

    def _explain_refusal(self, status: int) -> str:
        if status == REVOKED:
            return super()._explain_refusal(status)
        return f"does not let this machine listen. To allow it, run there: wasn invite {self._name} --allow-listening"

    def explain_absence(self) -> str:
        return (
            f"No fusion answers at {self.address}, which this machine has joined. It may be off or behind a firewall,"
            " or publish only on loopback and need --also-publish tcp://0.0.0.0:5573."
        )


def connect(endpoint: str | None, topics: Sequence[bytes], discover: Sequence[str]) -> Connection | None:
    """None if the machine has joined no fusion, or another is meant: one that runs here, or one that is named."""
    if endpoint is None:
        kept = joined.load() if joined.names() and not _fusion_runs_here() else None
    else:
        kept = _joined_at(Endpoint.parse(endpoint, TOPIC_PORT))
    if kept is None:
        return None
    kind = StatusConnection if set(topics) <= set(STATUS_TOPICS) else SoundConnection
    return kind(kept, topics, discover or [EVERY_INTERFACE])


def _joined_at(asked: Endpoint) -> Joined | None:
    if not joined.names() or asked.is_wildcard or (asked := asked.resolved()).is_loopback:
        return None
    for kept in filter(None, map(joined.load, joined.names())):
        with suppress(OSError, UnicodeError):
            same_host = asked.host == (kept.nodes.host if asked.is_ipv6 else socket.gethostbyname(kept.nodes.host))
            if same_host and asked.port in (TOPIC_PORT, kept.topic_port, kept.nodes.port):
                return replace(kept, nodes=Endpoint(asked.host, kept.nodes.port))
    return None


def _fusion_runs_here() -> bool:
    with suppress(OSError), socket.create_connection((LOOPBACK, TOPIC_PORT), LOOPBACK_CONNECT_S):
        return True
    return False
