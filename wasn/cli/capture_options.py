"""The options that `record` and `beamform` share."""

import math
from typing import Annotated

import typer

from wasn.errors import UsageError

NodesOption = Annotated[
    list[str] | None,
    typer.Option("--node", metavar="NAME", help="Take only this node. Repeatable, and sets the order. Default: all."),
]
SecondsOption = Annotated[
    float | None, typer.Option("--seconds", metavar="N", help="Stop after so much sound. Default: at Ctrl+C.")
]
OverwriteOption = Annotated[
    bool, typer.Option("--overwrite", help="Replace an earlier recording of that name, with all its parts.")
]


def check_seconds(flag: str, seconds: float | None, least_s: float) -> None:
    if seconds is not None and not least_s <= seconds < math.inf:
        raise UsageError(f"{flag} must be a number from {least_s:g} up, not {seconds:g}.")
