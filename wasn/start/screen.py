"""What `wasn start` shows: the log, and below it the table, the page's address and the code."""

import time
from typing import Self

from rich.console import Group
from rich.live import Live
from rich.text import Text

from wasn.dashboard.terminal import open_console, view
from wasn.dashboard.verdict import Verdict
from wasn.wire.topics import Drift


class Screen:
    """A terminal is redrawn. A pipe gets each line when it changes, and a table when the verdict or a state does."""

    def __init__(self) -> None:
        self._console = open_console()
        self._live = Live(console=self._console, auto_refresh=False, transient=True)
        self._lines: dict[str, Text] = {}
        self._gist: object = None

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
        """A line that stays in sight, in place of the earlier one with this key."""
        line = Text.assemble(f"{label:24}", (value, "bold"))
        if line != self._lines.get(key) and not self._live.is_started:
            self._console.print(line)
        self._lines[key] = line

    def show(self, report: Drift | None, verdict: Verdict) -> None:
        gist = verdict.headline, report and [(node.name, node.state, bool(node.fault)) for node in report.nodes]
        if self._live.is_started:
            # The code comes first, because a table that is too long for the terminal is cut at its end.
            self._live.update(Group("", *self._lines.values(), "", view(report, verdict)), refresh=True)
        elif gist != self._gist:
            self._console.print(view(report, verdict), "")
        self._gist = gist
