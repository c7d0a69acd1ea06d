"""The array as a table in a terminal. Every text from the network goes in as `Text`, so it is never markup."""

import io
import sys

from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from wasn.dashboard.verdict import Verdict
from wasn.wire.topics import Drift, NodeStatus

UNKNOWN = "-"
STATE_STYLES = {"locked": "green", "holding": "cyan", "searching": "yellow"}
STATUS_STYLES = {"ok": "bold green", "waiting": "bold yellow"}
PIPE_WIDTH = 500  # a pipe or a log gets whole lines


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name need not fit the terminal's encoding
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else PIPE_WIDTH)


def state_text(state: str) -> Text:
    return Text(state, STATE_STYLES.get(state, "bold red"))


def estimate(value: float | None, std: float | None) -> str:
    if value is None:
        return UNKNOWN
    return f"{value:+z.2f}" + ("" if std is None else f" ±{std:.{3 if std < 0.1 else 2 if std < 10 else 0}f}")


def plain_table(left: list[str], right: list[str]) -> Table:
    """Columns of words, then columns of numbers. A cell that does not fit is wrapped, never cut."""
    table = Table(box=None, pad_edge=False)
    for heading in left + right:
        table.add_column(heading, justify="left" if heading in left else "right", overflow="fold")
    return table


def _cells(node: NodeStatus, is_reference: bool) -> list[Text | str]:
    return [
        Text(node.name),
        state_text(node.state),
        "reference" if is_reference else estimate(node.sro_ppm, node.sro_std_ppm),
        UNKNOWN if is_reference else estimate(node.delay_samples, node.delay_std_samples),
        UNKNOWN if node.level_dbfs is None else f"{node.level_dbfs:.0f}",
        str(node.lost_samples),
        str(node.slips),
        UNKNOWN if node.round_trip_ms is None else f"{node.round_trip_ms:.1f}",
    ]


def view(report: Drift | None, verdict: Verdict) -> RenderableType:
    """The verdict comes first, so that it stays in sight above many nodes."""
    summary = Text.assemble(
        (f"{verdict.headline}.", STATUS_STYLES.get(verdict.status, "bold red")), " ", verdict.detail
    )
    reasons = [Text.assemble("  ", (name, "bold"), ": ", reason) for name, reason in verdict.problems.items()]
    if not report or not report.nodes:
        return summary
    numbers = ["rate\nppm", "delay\nsamples", "level\ndBFS", "lost\nsamples", "slips", "trip\nms"]
    table = plain_table(["node", "state"], numbers)
    for node in sorted(report.nodes, key=lambda node: (node.name != report.reference, node.name)):
        table.add_row(*_cells(node, node.name == report.reference))
    return Group(summary, *reasons, "", table)
