"""The array as a table in a terminal. Every text from the network goes in as `Text`, so it is never markup."""

import io
import sys

from rich.console import Console, ConsoleOptions, Group, RenderableType, RenderResult
from rich.table import Table
from rich.text import Text

from wasn.dashboard.verdict import Verdict, as_shown
from wasn.wire.topics import Drift, NodeStatus

UNKNOWN = "-"
STATE_STYLES = {"locked": "green", "holding": "cyan", "searching": "yellow", "left": "dim"}
STATUS_STYLES = {"ok": "bold green", "waiting": "bold yellow"}
PIPE_WIDTH = 500  # a pipe or a log gets whole lines
WORD_COLUMNS = ("node", "state", "follows", "held by")
DISPENSABLE = ("trip\nms", "lost\nsamples", "slips", "held by", "follows")  # the least needed first


def open_console() -> Console:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name need not fit the terminal's encoding
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else PIPE_WIDTH)


def state_text(state: str) -> Text:
    return Text(state, STATE_STYLES.get(state, "bold red"))


def _spread(std: float) -> str:
    return f"±{std:.{3 if std < 0.1 else 2 if std < 10 else 0}f}"


def estimate(value: float | None, std: float | None) -> str:
    if value is None:
        return UNKNOWN
    return f"{value:+z.2f}" + ("" if std is None else f" {_spread(std)}")


def plain_table(left: list[str], right: list[str]) -> Table:
    """Columns of words, then columns of numbers. A cell that does not fit is wrapped, never cut."""
    table = Table(box=None, pad_edge=False)
    for heading in left + right:
        table.add_column(heading, justify="left" if heading in left else "right", overflow="fold")
    return table


def _cells(node: NodeStatus, is_reference: bool) -> dict[str, Text]:
    """A node's cells by their headings, in the columns' order."""
    node = as_shown(node)
    std = node.delay_std_samples
    texts = {
        "follows": node.follows,
        "held by": node.held_by,
        "rate\nppm": "reference" if is_reference else estimate(node.sro_ppm, node.sro_std_ppm),
        "timing\nsamples": None if is_reference or std is None else _spread(std),
        "level\ndBFS": None if node.level_dbfs is None else f"{node.level_dbfs:.0f}",
        "lost\nsamples": str(node.lost_samples),
        "slips": str(node.slips),
        "trip\nms": None if node.round_trip_ms is None else f"{node.round_trip_ms:.1f}",
    }
    state = state_text("left" if node.left else node.state)
    return {"node": Text(node.name), "state": state} | {key: Text(text or UNKNOWN) for key, text in texts.items()}


class _NodeTable:
    """Leaves columns out until it fits the terminal."""

    def __init__(self, report: Drift) -> None:
        nodes = sorted(report.nodes, key=lambda node: (node.left, node.name != report.reference, node.name))
        self._rows = [_cells(node, node.name == report.reference) for node in nodes]

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        unbounded = options.update_width(PIPE_WIDTH)
        for dropped in range(len(DISPENSABLE) + 1):
            table = self._table([heading for heading in self._rows[0] if heading not in DISPENSABLE[:dropped]])
            if console.measure(table, options=unbounded).maximum <= options.max_width:
                break
        yield table

    def _table(self, headings: list[str]) -> Table:
        words = [heading for heading in headings if heading in WORD_COLUMNS]
        table = plain_table(words, headings[len(words) :])
        for row in self._rows:
            table.add_row(*(row[heading] for heading in headings))
        return table


def view(report: Drift | None, verdict: Verdict) -> RenderableType:
    """The verdict comes first, so that it stays in sight above many nodes."""
    summary = Text.assemble(
        (f"{verdict.headline}.", STATUS_STYLES.get(verdict.status, "bold red")), " ", verdict.detail
    )
    reasons = [Text.assemble("  ", (name, "bold"), ": ", reason) for name, reason in verdict.problems.items()]
    if not report or not report.nodes:
        return summary
    return Group(summary, *reasons, "", _NodeTable(report))
