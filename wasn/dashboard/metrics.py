"""The array as Prometheus metrics. What is unknown is left out, never 0."""

from collections.abc import Iterator, Mapping, Sequence

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wasn.dashboard.history import STATES
from wasn.dashboard.losses import FinalLosses
from wasn.dashboard.monitor import Monitor
from wasn.dashboard.verdict import present, problem
from wasn.wire.topics import Drift

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# A node's field, which also names the metric, and its help text.
GAUGES = {
    "sro_ppm": "How much faster than the reference the node samples.",
    "sro_std_ppm": "The standard deviation of that estimate.",
    "delay_samples": "The node's delay against the reference, which the fusion compensates.",
    "delay_std_samples": "The standard deviation of that estimate: how far off the output may be.",
    "level_dbfs": "The sound level, in dB below full scale.",
    "channels": "How many channels the node sends.",
}
COUNTERS = {
    "dropped_messages": "Messages that were malformed, repeated or out of order.",
    "slips": "Jumps in the node's timing.",
}


def exposition(monitor: Monitor, now_s: float) -> bytes:
    return generate_latest(_Snapshot(monitor, now_s))


class _Snapshot(Collector):
    def __init__(self, monitor: Monitor, now_s: float) -> None:
        self._monitor, self._now_s = monitor, now_s

    def collect(self) -> Iterator[Metric]:
        report = self._monitor.live_report(self._now_s)
        in_sync = self._monitor.verdict(self._now_s).in_sync
        yield GaugeMetricFamily("wasn_fusion_up", "1 while the fusion's reports arrive.", report is not None)
        yield GaugeMetricFamily("wasn_in_sync", "1 while `wasn status` would exit with 0.", in_sync)
        yield GaugeMetricFamily("wasn_min_nodes", "The value of --min-nodes.", self._monitor.min_nodes)
        events = CounterMetricFamily("wasn_events", "Events since the dashboard started.", labels=["kind"])
        for kind, number in self._monitor.event_counts.items():
            events.add_metric([kind], number)
        yield events
        if report:
            yield GaugeMetricFamily("wasn_nodes", "How many nodes have joined and not left.", len(present(report)))
            yield GaugeMetricFamily("wasn_sample_rate_hertz", "The network's nominal rate.", report.rate)
            yield CounterMetricFamily(
                "wasn_dropped_messages", "Messages from peers that have not joined.", report.dropped_messages
            )
            yield from _node_metrics(report, self._monitor.losses)


def _node_metrics(report: Drift, losses: Mapping[str, FinalLosses]) -> Iterator[Metric]:
    def family(
        kind: type[GaugeMetricFamily | CounterMetricFamily], name: str, meaning: str, values: Sequence[float | None]
    ) -> Metric:
        metric = kind(f"wasn_node_{name}", meaning, labels=["node"])
        for node, value in zip(nodes, values, strict=True):
            if value is not None:
                metric.add_metric([node.name], value)
        return metric

    left = GaugeMetricFamily("wasn_node_left", "1 once the node has said goodbye.", labels=["node"])
    for node in report.nodes:
        left.add_metric([node.name], node.left)
    yield left
    nodes = present(report)  # one that has left has no other series, so that no alert fires for it
    info = GaugeMetricFamily("wasn_node_info", "Always 1; names the node's device.", labels=["node", "device"])
    states = GaugeMetricFamily("wasn_node_state", "1 for the node's state, 0 for the others.", labels=["node", "state"])
    for node in nodes:
        info.add_metric([node.name, node.device or ""], 1)
        for state in STATES:
            states.add_metric([node.name, state], node.state == state)
    yield from (info, states)
    gauge = GaugeMetricFamily
    yield family(gauge, "in_sync", "1 while the node is in sync.", [problem(node) is None for node in nodes])
    yield family(gauge, "faulty", "1 while the node has a fault.", [bool(node.fault) for node in nodes])
    yield family(gauge, "reference", "1 for the reference.", [node.name == report.reference for node in nodes])
    round_trips_s = [None if node.round_trip_ms is None else node.round_trip_ms / 1000 for node in nodes]
    yield family(gauge, "round_trip_seconds", "From the fusion to the node and back.", round_trips_s)
    absent, lost = [node.lost_samples for node in nodes], [losses[node.name].total for node in nodes]
    yield family(gauge, "absent_samples", "Samples that have not arrived so far. Back-fill lowers it.", absent)
    yield family(CounterMetricFamily, "lost_samples", "Samples that never arrived, and no longer can.", lost)
    for name, meaning in GAUGES.items():
        yield family(gauge, name, meaning, [getattr(node, name) for node in nodes])
    for name, meaning in COUNTERS.items():
        yield family(CounterMetricFamily, name, meaning, [getattr(node, name) for node in nodes])
