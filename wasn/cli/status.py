"""`wasn status`."""

from typing import Annotated

import typer

from wasn.cli.options import DiscoverOption, FusionOption, MinNodesOption, TokenFileOption, TokenOption
from wasn.errors import UsageError


def status(
    fusion: FusionOption = None,
    watch: Annotated[bool, typer.Option("--watch", help="Keep it up to date until Ctrl+C.")] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON; with --watch, a line for each report.")] = False,
    min_nodes: MinNodesOption = 2,
    timeout: Annotated[float, typer.Option(metavar="SECONDS", help="How long to wait for the fusion.")] = 3,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    discover: DiscoverOption = None,
) -> None:
    """Say whether the array is in sync, and if not, why.

    The exit status is 0 when every node is in sync, and 1 when one is not or the fusion does not answer.

    Example: wasn status --min-nodes 4
    """
    if not 0 < timeout <= 3600:
        raise UsageError(f"--timeout must be more than 0 and at most 3600 seconds, not {timeout:g}.")

    from wasn import Subscriber
    from wasn.dashboard.status import show_once, show_until_stopped

    with Subscriber(
        fusion, "drift", timeout_s=timeout, token=token, token_file=token_file, discover=discover or ()
    ) as subscriber:
        if watch:
            show_until_stopped(subscriber, min_nodes, as_json)
        elif not show_once(subscriber, min_nodes, as_json):
            raise typer.Exit(1)
