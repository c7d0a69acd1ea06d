"""The last hour of each node, a row a second, in memory of a fixed size."""

from collections import OrderedDict
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wasn.wire.topics import Drift, NodeStatus

HISTORY_S = 3600
MAX_NODES = 256  # 260 kB each; beyond this, the node that was reported longest ago is forgotten
BRIDGE_S = 2  # a report that comes this late leaves no gap in the curves

STATES = ("locked", "holding", "searching", "missing")  # from best to worst
LAST_VALUES = ("sro_ppm", "delay_samples", "level_dbfs")  # for a stretch of time, a chart shows the last value
PEAKS = ("sro_std_ppm", "delay_std_samples", "round_trip_ms")  # and for these, the largest
COLUMNS = (*LAST_VALUES, *PEAKS, "state", "lost_samples")


class _NodeHistory:
    """One node's ring of rows. NaN stands for what is unknown."""

    def __init__(self) -> None:
        self.seconds = np.full(HISTORY_S, np.iinfo(np.int64).min)
        self.rows = np.full((HISTORY_S, len(COLUMNS)), np.nan)
        self.newest_s: int | None = None
        self.lost_so_far = 0

    def add(self, second: int, node: NodeStatus) -> None:
        state = STATES.index(node.state) if node.state in STATES else None
        row = np.array([*(getattr(node, name) for name in LAST_VALUES + PEAKS), state, 0], float)
        if self.newest_s is not None:
            if second - self.newest_s <= BRIDGE_S:
                for skipped in range(self.newest_s + 1, second):
                    self._put(skipped, row)
            row[-1] = max(0, node.lost_samples - self.lost_so_far)  # the count starts anew with the fusion
            if second == self.newest_s:
                earlier = self.rows[second % HISTORY_S]
                row[-1] += earlier[-1]
                row[len(LAST_VALUES) : -1] = np.fmax(row, earlier)[len(LAST_VALUES) : -1]
        self._put(second, row)
        self.newest_s, self.lost_so_far = second, node.lost_samples

    def _put(self, second: int, row: NDArray[np.float64]) -> None:
        self.seconds[second % HISTORY_S], self.rows[second % HISTORY_S] = second, row

    def read(self, seconds: NDArray[np.int64]) -> NDArray[np.float64]:
        slots = seconds % HISTORY_S
        return np.where((self.seconds[slots] == seconds)[..., None], self.rows[slots], np.nan)


class History:
    """Times are seconds on a monotonic clock, so that a step of the wall clock bends no curve."""

    def __init__(self) -> None:
        self._nodes: OrderedDict[str, _NodeHistory] = OrderedDict()

    def add(self, report: Drift, now_s: float) -> None:
        for node in report.nodes[:MAX_NODES]:
            if node.name not in self._nodes:
                self._nodes[node.name] = _NodeHistory()
            self._nodes[node.name].add(int(now_s), node)
            self._nodes.move_to_end(node.name)
        while len(self._nodes) > MAX_NODES:
            self._nodes.popitem(last=False)

    def curves(
        self, name: str, now_s: float, span_s: int, points: int, columns: tuple[str, ...] = COLUMNS
    ) -> dict[str, list[Any]]:
        """The last `span_s` in at most `points` equal stretches: a list for each column, and `age_s`."""
        stretch_s = -(-span_s // points)
        # Stretches keep their borders as time passes, so that the curves slide and do not flicker.
        ends = (int(now_s) // stretch_s + 1 - np.arange(span_s // stretch_s)[::-1]) * stretch_s
        seconds = ends[:, None] - np.arange(stretch_s, 0, -1)
        node = self._nodes.get(name)
        rows = node.read(seconds) if node else np.full((*seconds.shape, len(COLUMNS)), np.nan)
        curves = {column: _merge(column, rows[..., COLUMNS.index(column)]) for column in columns}
        curves["age_s"] = np.maximum(0, now_s - ends)
        return {column: _listed(values) for column, values in curves.items()}


def _merge(column: str, values: NDArray[np.float64]) -> NDArray[np.float64]:
    """One value for each row of `[stretch, second]`, chosen so that a short fault still shows."""
    if column in LAST_VALUES:
        return values[np.arange(len(values)), -1 - np.isfinite(values)[:, ::-1].argmax(axis=1)]
    if column == "lost_samples":
        return np.where(np.isnan(values).all(axis=1), np.nan, np.nansum(values, axis=1))
    return np.fmax.reduce(values, axis=1)


def _listed(values: NDArray[np.float64]) -> list[float | None]:
    return [round(value, 4) if value == value else None for value in values.tolist()]
