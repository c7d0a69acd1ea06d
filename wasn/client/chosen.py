"""Waits for the nodes that `--node` named. One that never appears is an error, and not a channel of zeros."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from wasn.client.listener import FIND_FUSION_S, NOTICE_AFTER_S, TURN_S, Listener
from wasn.client.subscriber import Subscriber, Timeout
from wasn.errors import WasnError
from wasn.wire.names import check_name, one_line
from wasn.wire.topics import Audio, Drift, Frame, Message

REPORT_S = 1.0  # a fusion reports twice a second

log = logging.getLogger(__name__)


class ChosenListener(Listener):
    """Holds back the sound until one of `nodes` has some. It gives up if only others have any for `FIND_FUSION_S`.

    `subscribe` takes the topics, and `nodes` as a keyword. A subscriber to chosen nodes hears nothing of the others,
    so a second one learns their names.
    """

    def __init__(
        self,
        subscribe: Callable[..., Subscriber[Message]],
        topics: Sequence[str],
        nodes: Sequence[str] | None,
        seconds: float | None,
    ) -> None:
        super().__init__(subscribe(topics, nodes=nodes or None), seconds)
        self._absent = dict.fromkeys(check_name(name) for name in nodes or ())
        self._everyone = subscribe("drift") if nodes else None
        self._report: Drift | None = None
        self._begun, self._warned = not nodes, False
        self._since_s = math.inf
        self._patience_s = min(FIND_FUSION_S, max(seconds or math.inf, NOTICE_AFTER_S))

    def receive(self, timeout_s: float = TURN_S) -> Message | None:
        message = super().receive(timeout_s)
        if not self._absent:
            return message
        if isinstance(message, Frame | Audio):
            self._since_s = min(self._since_s, time.monotonic())
            for row in message.channels:
                if row.valid or row.state != "missing":
                    self._absent.pop(row.node, None)
                    self._begun = True
            self._check()
            return message if self._begun else None
        if isinstance(message, Drift):
            self._read_reports(0)
        return message

    def failures(self) -> list[str]:
        """A line for the nodes that never appeared. Call it before the `with` ends."""
        return [self._complaint("never appeared")] if self._absent and self._since_s < math.inf else []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.subscriber.close()
        if self._everyone:
            self._everyone.close()

    def _check(self) -> None:
        waited_s = time.monotonic() - self._since_s
        if not self._absent and self._everyone:
            self._everyone.close()
        elif not self._begun and waited_s > self._patience_s:
            raise WasnError(self._complaint("never appeared"))
        elif not self._warned and waited_s > NOTICE_AFTER_S:
            self._warned = True
            log.warning("%s", self._complaint("has not appeared yet"))

    def _read_reports(self, timeout_s: float) -> None:
        with suppress(Timeout):
            while self._everyone and isinstance(report := self._everyone.receive(timeout_s), Drift):
                self._report, timeout_s = report, 0

    def _complaint(self, verb: str) -> str:
        self._read_reports(0 if self._report else REPORT_S)
        nodes = self._report.nodes if self._report else ()
        present = ", ".join(one_line(node.name) for node in nodes if node.state != "missing")
        there = f"The nodes are: {present}." if present else "'wasn status' shows which nodes there are."
        return f"--node {', '.join(self._absent)} {verb}. {there}"
