"""Decides when a recording begins, and leaves out the nodes that had said goodbye by then."""

import logging
from collections.abc import Callable
from dataclasses import replace

from wasn.wire.names import one_line
from wasn.wire.topics import ALIGNED_STATES, Audio, Drift

MAX_HELD_S = 2.0  # `drift/` comes at least twice a second

log = logging.getLogger(__name__)


class Opening:
    """Passes blocks on to `write`. With `wait_for_lock`, it drops them until `least_nodes` are there, all aligned.

    Only `drift/` tells a node that left from one that is cut off. So the first blocks wait for it if a node is missing.
    """

    def __init__(self, write: Callable[[Audio], None], wait_for_lock: bool = False, least_nodes: int = 2) -> None:
        self._write, self._least_nodes = write, least_nodes
        self._held: list[Audio] = []
        self._left: set[str] | None = None
        self._awaits_lock = wait_for_lock
        self._opened = False
        self.not_locked: str | None = None  # in words, what it still waits for

    def notice(self, drift: Drift) -> None:
        if not self._opened:
            self._left = {node.name for node in drift.nodes if node.left}
            self.flush()

    def write(self, audio: Audio) -> None:
        self._held.append(audio)
        in_doubt = self._left is None and not self._opened and _missing(self._held[0])
        if not in_doubt or sum(each.length / each.rate for each in self._held) > MAX_HELD_S:
            self.flush()

    def flush(self) -> None:
        held, self._held = self._held, []
        for audio in held:
            audio = self._without_those_who_left(audio)
            if audio.channels and (self._opened or self._may_open(audio)):
                self._opened = True
                self._write(audio)

    def _without_those_who_left(self, audio: Audio) -> Audio:
        if not self._left:
            return audio
        self._left -= {row.node for row in audio.channels} - _missing(audio)  # they are back
        rows = [index for index, row in enumerate(audio.channels) if row.node not in self._left]
        return replace(audio, channels=tuple(audio.channels[row] for row in rows), samples=audio.samples[rows])

    def _may_open(self, audio: Audio) -> bool:
        if not self._awaits_lock:
            return True
        states = {row.node: row.state for row in audio.channels}
        reasons = [f"{one_line(node)} is {state}" for node, state in states.items() if state not in ALIGNED_STATES]
        reasons += ["there is only one node"] if len(states) < self._least_nodes else []
        if (text := ", ".join(reasons) or None) and text != self.not_locked:
            log.info("waiting for the lock: %s", text)
        self.not_locked = text
        return not reasons


def _missing(audio: Audio) -> set[str]:
    return {row.node for row in audio.channels if row.state == "missing" and not row.valid}
