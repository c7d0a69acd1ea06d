"""What the dashboard knows about the array. It is told messages and the time, and does no I/O."""

import time
from collections import Counter, deque
from dataclasses import asdict, replace
from typing import Any

from wasn.dashboard.baseline import Baseline
from wasn.dashboard.history import History
from wasn.dashboard.losses import FinalLosses
from wasn.dashboard.verdict import GONE_AFTER_S, Verdict, as_shown, cleaned, judge, no_fusion, without_readings
from wasn.wire.names import one_line
from wasn.wire.topics import Drift, Event, NodeStatus

MAX_EVENTS = 200
MAX_EVENT_KINDS = 64  # each is a series in Prometheus
TREND_S, TREND_POINTS = 120, 40  # the small curve in each node's row


class Monitor:
    def __init__(self, endpoint: str, min_nodes: int) -> None:
        self.endpoint = endpoint
        self.min_nodes = min_nodes
        self.history = History()
        self.report: Drift | None = None  # the last one, however old
        self.event_counts: Counter[str] = Counter()
        self.losses: dict[str, FinalLosses] = {}  # this and the next two: for each node of the last report
        self._baselines: dict[str, Baseline] = {}
        self._shown: tuple[NodeStatus, ...] = ()  # their `delay_samples` is the change since the lock
        self._events: deque[dict[str, Any]] = deque(maxlen=MAX_EVENTS)
        self._heard_s: float | None = None
        self._trouble: str | None = None  # set while the fusion is known to be out of reach

    def take(self, message: Drift | Event, now_s: float) -> None:
        if isinstance(message, Event):
            self._note(message.time_ns, message.kind, message.node, message.text)
            return
        report = cleaned(message)
        if self.report is None or self._trouble:
            self._note(report.time_ns, "connected", None, "In contact with the fusion")
        self.report, self._heard_s, self._trouble = report, now_s, None
        self.losses = {node.name: self.losses.get(node.name) or FinalLosses(node.lost_samples) for node in report.nodes}
        self._baselines = {node.name: self._baselines.get(node.name) or Baseline() for node in report.nodes}
        for node in report.nodes:
            self.losses[node.name].take(node.lost_samples, now_s)
        self._shown = tuple(
            as_shown(replace(node, delay_samples=self._baselines[node.name].change_samples(node, report)))
            for node in report.nodes
        )
        self.history.add(replace(report, nodes=self._shown), now_s)

    def lose_contact(self, why: str) -> None:
        if self.report and not self._trouble:
            self._note(time.time_ns(), "disconnected", None, "Lost contact with the fusion")
        self._trouble = one_line(why)

    def live_report(self, now_s: float) -> Drift | None:
        fresh = self._heard_s is not None and now_s - self._heard_s < GONE_AFTER_S and not self._trouble
        return self.report if fresh else None

    def verdict(self, now_s: float) -> Verdict:
        if report := self.live_report(now_s):
            return judge(report, self.min_nodes)
        return no_fusion(self._trouble or f"Waiting for a report from {self.endpoint}.")

    def overview(self, now_s: float) -> dict[str, Any]:
        """Everything that the page shows, except the charts."""
        live = self.live_report(now_s) is not None
        nodes = [self._describe(node if live else without_readings(node), now_s) for node in self._shown]
        return {
            "endpoint": self.endpoint,
            "verdict": self.verdict(now_s).as_map(),
            "age_s": None if self._heard_s is None else now_s - self._heard_s,
            "rate": self.report and self.report.rate,
            "reference": self.report and self.report.reference,
            "nodes": nodes,
            "events": list(self._events),
        }

    def _describe(self, node: NodeStatus, now_s: float) -> dict[str, Any]:
        trend = self.history.curves(node.name, now_s, TREND_S, TREND_POINTS, ("sro_ppm",))["sro_ppm"]
        locked_ns = self._baselines[node.name].time_ns
        return asdict(node) | {"trend": trend, "baseline_ms": locked_ns and locked_ns // 1_000_000}

    def _note(self, time_ns: int, kind: str, node: str | None, text: str) -> None:
        kind = one_line(kind)
        known = kind in self.event_counts or len(self.event_counts) < MAX_EVENT_KINDS
        self.event_counts[kind if known else "other"] += 1
        event = {"time_ms": time_ns // 1_000_000, "kind": kind, "node": node and one_line(node), "text": one_line(text)}
        self._events.appendleft(event)
