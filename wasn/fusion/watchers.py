"""Gives `drift/` and `event/` to those who ask for them at the nodes' port, as `wasn status` does on a joined machine.

They hold no sound, so a node's key is enough, and the topics' own port can stay closed to the network.
"""

from collections.abc import Callable
from typing import Any

from wasn.service import SECOND_NS
from wasn.wire import topics

MAX_WATCHERS = 32
WATCH_NS = 4 * SECOND_NS  # a watcher asks again each second
SOONEST_REPEAT_NS = SECOND_NS // 4


class Watchers:
    def __init__(self, send: Callable[[bytes, bytes], bool]) -> None:
        self._send = send
        self._asked_ns: dict[bytes, int] = {}

    def __bool__(self) -> bool:
        return bool(self._asked_ns)

    def add(self, peer: bytes, now_ns: int) -> bool:
        """False if the peer asks too often, or there is no room."""
        asked_ns = self._asked_ns.get(peer)
        if len(self._asked_ns) >= MAX_WATCHERS if asked_ns is None else now_ns - asked_ns < SOONEST_REPEAT_NS:
            return False
        self._asked_ns[peer] = now_ns
        return True

    def expire(self, now_ns: int) -> None:
        self._asked_ns = {peer: at_ns for peer, at_ns in self._asked_ns.items() if now_ns - at_ns < WATCH_NS}

    def publish(self, parts: list[Any]) -> None:
        if self._asked_ns and parts[0] in topics.STATUS_TOPICS:
            data = b"".join(parts)
            self._asked_ns = {peer: at_ns for peer, at_ns in self._asked_ns.items() if self._send(peer, data)}
