"""What the demo shows: a live table on a terminal, plain lines in a pipe, and the result in both."""

import math
from collections import deque
from typing import Self

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.text import Text

from wasn.dashboard.terminal import UNKNOWN, estimate, plain_table, state_text
from wasn.demo.meter import AlignmentMeter, ChannelMeter, Spread
from wasn.demo.scene import RATE
from wasn.wire.topics import Drift, NodeStatus

BARS = "▁▂▃▄▅▆▇█"
BAR_RANGE_PPM = (0.02, 100.0)  # from the lowest bar to the highest, on a logarithmic scale
TRAIL = 16  # bars, one for each step
STEP_GROWTH = 0.25  # steps last a second at first, and grow with the time that has passed
MAX_STEP_S = 60.0


def _bar(error_ppm: float) -> str:
    low, high = BAR_RANGE_PPM
    height = math.log(min(max(error_ppm, low), high) / low) / math.log(high / low)
    return BARS[round(height * (len(BARS) - 1))]


def _error_ppm(node: NodeStatus, channel: ChannelMeter) -> float | None:
    return None if node.sro_ppm is None else abs(node.sro_ppm - channel.device.sro_ppm)


class ProgressDisplay:
    def __init__(self, console: Console, meter: AlignmentMeter, seconds: float) -> None:
        self._console, self._meter, self._seconds = console, meter, seconds
        self._live = Live(console=console, auto_refresh=False) if console.is_interactive else None
        self._trails = {name: deque[str](maxlen=TRAIL) for name in meter.channels}
        self._next_step_s = 0.0
        self._printed_s: int | None = None

    def __enter__(self) -> Self:
        if self._live:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live:
            self._live.stop()

    def show(self, report: Drift, elapsed_s: float, last: bool = False) -> None:
        listed = {node.name: node for node in report.nodes}
        pairs = [(listed[name], channel) for name, channel in self._meter.channels.items() if name in listed]
        is_new = round(elapsed_s) != self._printed_s
        if is_new and (last or elapsed_s >= self._next_step_s):
            self._printed_s = round(elapsed_s)
            self._next_step_s = round(elapsed_s) + min(max(1, STEP_GROWTH * elapsed_s), MAX_STEP_S) - 0.25
            for node, channel in pairs:
                error_ppm = _error_ppm(node, channel)
                self._trails[node.name].append(" " if error_ppm is None else _bar(error_ppm))
                if not self._live:
                    self._console.print(
                        f"{elapsed_s:5.0f} s  {node.name:<9}  {node.state:<9}  true {channel.device.sro_ppm:+.2f} ppm"
                        f"  estimate {estimate(node.sro_ppm, node.sro_std_ppm)}"
                    )
        if self._live:
            self._live.update(self._table(pairs, elapsed_s), refresh=True)

    def _table(self, pairs: list[tuple[NodeStatus, ChannelMeter]], elapsed_s: float) -> RenderableType:
        table = plain_table(["node", "state"], ["true\nppm", "estimate\nppm", "error\nppm"])
        table.columns[1].min_width, table.columns[3].min_width = len("searching"), len("+00.00 ±0.000")
        table.add_column("error over time", style="blue", width=TRAIL)
        for node, channel in pairs:
            error_ppm = _error_ppm(node, channel)
            table.add_row(
                node.name,
                state_text(node.state),
                f"{channel.device.sro_ppm:+.2f}",
                estimate(node.sro_ppm, node.sro_std_ppm),
                UNKNOWN if error_ppm is None else f"{error_ppm:.3f}",
                "".join(self._trails[node.name]),
            )
        clock = f"{min(elapsed_s, self._seconds):.0f} of {self._seconds:g} s. Ctrl+C ends it sooner."
        return Group(table, Text(clock, "dim"))


def _amount(spread: Spread) -> str:
    digits = 3 if spread.samples < 1 else 1
    return f"{spread.samples:.{digits}f} samples ({spread.samples / RATE * 1e6:.{digits // 2}f} µs)"


def result(meter: AlignmentMeter) -> RenderableType:
    table = plain_table(["node"], ["over", "without compensation", "with compensation"])
    for name, channel in meter.channels.items():
        amounts = _amount(channel.raw), Text(_amount(channel.compensated), "bold")
        table.add_row(name, f"{channel.span_s:.1f} s", *amounts)
    title = Text("Misalignment: the most that each channel moved against a wired microphone", "bold")
    return Group(
        title, table, Text("Measured on the nodes' recordings, and on the audio that the fusion published.", "dim")
    )
