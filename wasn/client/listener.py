"""The receiving loop of `record` and `beamform`: it waits for the fusion, and says what it is waiting for."""

import logging
import math
import time

from wasn.client.subscriber import Subscriber, Timeout
from wasn.errors import WasnError
from wasn.wire.names import one_line
from wasn.wire.topics import Audio, Drift, Frame, Message

TURN_S = 0.1
FIND_FUSION_S = 10.0  # at the start; once a fusion has been heard, the wait for it has no limit
NOTICE_AFTER_S = 3.0

log = logging.getLogger(__name__)


class Listener:
    """The subscriber's topics must include `drift`, which shows that the fusion is running."""

    def __init__(self, subscriber: Subscriber[Message], seconds: float | None) -> None:
        self.subscriber = subscriber
        self._seconds = seconds or math.inf
        self._started_s = self._sound_s = time.monotonic()
        self._first_sound_s: float | None = None
        self._heard_s: float | None = None
        self._waiting = False
        self._states: dict[str, str] = {}
        self._noticed: tuple[object, ...] = ()  # the channels and goodbyes that `_states` was made from
        self.idle = False  # the last `receive` found no message, not even one to hold back
        self.left: set[str] = set()  # the nodes that have said goodbye

    @property
    def silent_s(self) -> float:
        """For how long no sound has come."""
        return time.monotonic() - self._sound_s

    @property
    def overdue(self) -> bool:
        """The time asked for is over, and the sound that should have filled it has stopped coming."""
        if self._first_sound_s is None:
            return self.silent_s > max(self._seconds, FIND_FUSION_S)
        return self.silent_s > NOTICE_AFTER_S and time.monotonic() - self._first_sound_s > self._seconds

    def receive(self, timeout_s: float = TURN_S) -> Message | None:
        try:
            message = self.subscriber.receive(timeout_s)
        except Timeout as silence:
            self.idle = True
            if self._heard_s is None and time.monotonic() - self._started_s > FIND_FUSION_S:
                raise WasnError(str(silence)) from None
            self._notice_silence()
            return None
        self._heard_s, self.idle = time.monotonic(), False
        if isinstance(message, (Frame, Audio)):
            self._sound_s = self._heard_s
            self._first_sound_s = self._first_sound_s or self._sound_s
            self._waiting = False
            self._notice_states(message)
            return message
        if isinstance(message, Drift):
            self.left = {node.name for node in message.nodes if node.left}
        self._notice_silence()
        return message

    def _notice_silence(self) -> None:
        if self.silent_s > NOTICE_AFTER_S and not self._waiting:
            self._waiting = True
            lives = self._heard_s is not None and time.monotonic() - self._heard_s < NOTICE_AFTER_S / 2
            awaited = "a node" if lives else "the fusion"
            log.info("no sound from %s: waiting for %s", self.subscriber.endpoint, awaited)

    def _notice_states(self, message: Frame | Audio) -> None:
        if message.topic != "delayed" and (message.channels, self.left) != self._noticed:
            self._noticed = message.channels, self.left
            # Every pause in the talk turns `locked` into `holding`, which is not worth a line in the log.
            states: dict[str, str] = {row.node: row.state.replace("holding", "locked") for row in message.channels}
            states |= {node: "left" for node in self.left if states.get(node) == "missing"}
            if states != self._states:
                self._states = dict(states)
                names: dict[str, list[str]] = {}
                for node, state in states.items():
                    names.setdefault(state, []).append(node)
                log.info("%s", "; ".join(one_line(f"{state}: {', '.join(nodes)}") for state, nodes in names.items()))
