"""What `sync` and `calibrate` share on the terminal: progress, a clean stop, and the closing messages."""

import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import NoReturn

import typer


def _stop(number: int, _frame: object) -> NoReturn:
    raise SystemExit(128 + number)


@contextmanager
def long_job() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that shows progress, on a terminal only. SIGTERM unwinds like Ctrl+C, so drafts are removed."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with ExitStack() as stack:
        for number in numbers:
            if signal.getsignal(number) == signal.SIG_DFL:  # under nohup, SIGHUP must stay ignored
                stack.callback(signal.signal, number, signal.signal(number, _stop))
        yield stack.enter_context(_progress_bar()) if sys.stderr.isatty() else lambda task, share: None


@contextmanager
def _progress_bar() -> Iterator[Callable[[str, float], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as display:
        bar = display.add_task("Starting", total=1)
        yield lambda task, share: display.update(bar, description=task, completed=min(share, 0.999))


def conclude(remarks: Sequence[str], failures: Sequence[str]) -> None:
    for line in remarks:
        print(f"wasn: warning: {line}", file=sys.stderr)
    for line in failures:
        print(f"wasn: {line}", file=sys.stderr)
    if failures:
        raise typer.Exit(1)
