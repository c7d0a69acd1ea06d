"""`wasn demo`."""

import math
from typing import Annotated

import typer

from wasn.errors import UsageError


def demo(
    seconds: Annotated[float, typer.Option(metavar="N", help="How long to run. 'inf' runs until Ctrl+C.")] = 30,
) -> None:
    """See wasn at work, with no microphone and no set-up.

    Starts a fusion and three nodes with wrong clocks in a synthetic room, shows each estimate converge on its truth,
    and measures the misalignment with and without compensation.

    Example: wasn demo --seconds 60
    """
    if math.isnan(seconds) or seconds <= 0:
        raise UsageError(f"--seconds must be more than 0, not {seconds:g}. 30 is enough for a good look.")

    from wasn.demo.launch import launch

    launch(seconds)
