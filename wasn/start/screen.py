"""What `wasn start` shows: the log, and below it the table, the page's address, the code and the QR code."""

import time
from typing import Self

from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from wasn.dashboard.terminal import open_console, view
from wasn.dashboard.verdict import Verdict
from wasn.wire.topics import Drift

NARROWEST_TABLE = 42  # columns


class StartScreen:
    """A terminal is redrawn. A pipe gets each line when it changes, and a table when the verdict or a state does."""

    def __init__(self) -> None:
        self._console = open_console()
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._lines: dict[str, Text] = {}
        self._gist: object = None
        self._link: str | None = None
        self._qr: Text | None = None

    def __enter__(self) -> Self:
        if self._console.is_interactive:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._live.stop()

    def log(self, line: str) -> None:
        self._console.print(Text(line), soft_wrap=True)

    def note(self, text: str) -> None:
        self.log(f"{time.strftime('%H:%M:%S')} wasn start: {text}")

    def keep(self, key: str, label: str, value: str) -> None:
        """Shows a line that stays on the screen. It replaces the earlier line with this key."""
        line = Text.assemble(f"{label:24}", (value, "bold"))
        if line != self._lines.get(key) and not self._live.is_started:
            self._console.print(line)
        self._lines[key] = line

    def keep_qr(self, link: str | None) -> None:
        if link != self._link and self._live.is_started:
            from wasn.browser import qr

            self._link, self._qr = link, qr.as_text(link, self._console.encoding) if link else None

    def show(self, report: Drift | None, verdict: Verdict) -> None:
        gist = verdict.headline, report and [(node.name, node.state, bool(node.fault)) for node in report.nodes]
        if self._live.is_started:
            # The code comes first, because a table that is too long for the terminal is cut at its end.
            self._live.update(self._with_qr(Group("", *self._lines.values(), ""), view(report, verdict)), refresh=True)
        elif gist != self._gist:
            self._console.print(view(report, verdict), "")
        self._gist = gist

    def _with_qr(self, head: Group, table: RenderableType) -> Group:
        """Puts the QR code above the table if both fit, or else beside it. If it would be cut, it is left out."""
        if self._qr is None:
            return Group(head, table)
        console, rows = self._console, self._qr.plain.split("\n")
        spare_lines = console.height - len(console.render_lines(head)) - len(rows)
        spare_columns = console.width - len(rows[0])
        if spare_columns >= 0 and spare_lines > len(console.render_lines(table)):
            return Group(head, self._qr, "", table)
        if spare_lines <= 0 or spare_columns < NARROWEST_TABLE:
            return Group(head, Text("A larger window would show the link as a QR code.", "dim"), table)
        both = Table.grid(padding=(0, 2))
        both.add_column(width=len(rows[0]))
        both.add_column(width=spare_columns - 2)
        both.add_row(self._qr, table)
        return Group(head, both)
