"""`wasn status`: the verdict once, or over and over."""

import contextlib
import json
import signal

from rich.live import Live

from wasn import Drift, Refused, Subscriber, Timeout
from wasn.dashboard.terminal import open_console, view
from wasn.dashboard.verdict import Verdict, cleaned, judge, no_fusion
from wasn.errors import WasnError
from wasn.wire.names import one_line
from wasn.wire.topics import VERSION, as_map


def _ask(subscriber: Subscriber[Drift], min_nodes: int) -> tuple[Drift | None, Verdict]:
    try:
        report = cleaned(subscriber.receive())
    except (Timeout, Refused) as error:
        return None, no_fusion(one_line(str(error)))
    return report, judge(report, min_nodes)


def _print_json(report: Drift | None, verdict: Verdict) -> None:
    fields = as_map(report) if report else {"v": VERSION, "reference": None, "nodes": []}
    print(json.dumps(verdict.as_map() | fields), flush=True)


def show_once(subscriber: Subscriber[Drift], min_nodes: int, as_json: bool) -> bool:
    """Whether the array is in sync."""
    report, verdict = _ask(subscriber, min_nodes)
    if as_json:
        _print_json(report, verdict)
    if report is None:
        raise WasnError(verdict.detail)
    if not as_json:
        open_console().print(view(report, verdict))
    return verdict.in_sync


def show_until_stopped(subscriber: Subscriber[Drift], min_nodes: int, as_json: bool) -> None:
    """A terminal is redrawn. A pipe gets a table whenever the verdict or a node's state changes."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    console = open_console()
    live = Live(console=console, auto_refresh=False) if console.is_interactive and not as_json else None
    printed = None
    with contextlib.suppress(KeyboardInterrupt), live or contextlib.nullcontext():
        while True:
            report, verdict = _ask(subscriber, min_nodes)
            nodes = report.nodes if report else ()
            gist = verdict.headline, [(node.name, node.state, bool(node.fault), node.left) for node in nodes]
            if as_json:
                _print_json(report, verdict)
            elif live:
                live.update(view(report, verdict), refresh=True)
            elif gist != printed:
                console.print(view(report, verdict), "")
            printed = gist
