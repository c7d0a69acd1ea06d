"""A node's delay as its change since the lock. The delay itself mostly tells when the node was started."""

from wasn.wire.topics import Drift, NodeStatus

RESTART_S = 1.0  # a larger jump of the delay is no slip: the node counts its samples anew


class Baseline:
    """One node's delay when it was first seen locked."""

    def __init__(self) -> None:
        self.time_ns: int | None = None
        self._stream = ""
        self._locked_samples = self._last_samples = 0.0

    def change_samples(self, node: NodeStatus, report: Drift) -> float | None:
        """Call it for each report, in order. None before the lock."""
        delay = node.delay_samples
        restarted = delay is not None and abs(delay - self._last_samples) > RESTART_S * report.rate
        if restarted or report.stream != self._stream or node.state == "searching":
            self.time_ns, self._stream = None, report.stream
        if delay is None:
            return None
        self._last_samples = delay
        if self.time_ns is None and node.state == "locked":
            self.time_ns, self._locked_samples = report.time_ns, delay
        return None if self.time_ns is None else delay - self._locked_samples
