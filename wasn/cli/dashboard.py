"""`wasn dashboard`."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from wasn import extras
from wasn.cli.options import DiscoverOption, FusionOption, MinNodesOption, TokenFileOption, TokenOption
from wasn.errors import UsageError


def dashboard(
    fusion: FusionOption = None,
    host: Annotated[
        str, typer.Option("--host", metavar="ADDRESS", help="Where to serve. Beyond loopback it needs an access token.")
    ] = "127.0.0.1",
    port: Annotated[int, typer.Option("--port", metavar="PORT", min=0, max=65535, help="0 takes a free one.")] = 8570,
    access_token_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A file with the password for visitors. Default: WASN_DASHBOARD_TOKEN."),
    ] = None,
    allow_host: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Also answer to this host name. Repeatable.")
    ] = None,
    allow_sound: Annotated[
        bool,
        typer.Option(
            "--allow-sound", help="Let visitors from other machines see and hear the channels, given the access token."
        ),
    ] = False,
    offers: Annotated[Path | None, typer.Option(hidden=True)] = None,  # from 'wasn start': where its links are
    min_nodes: MinNodesOption = 2,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    discover: DiscoverOption = None,
) -> None:
    """Serve a live web page, and metrics for Prometheus.

    Example: wasn dashboard --port 8570
    """
    if "/" in host or host.count(":") == 1 or "]:" in host:
        raise UsageError(f"--host takes a bare address such as 0.0.0.0, not {host!r}. The port goes in --port.")
    extras.require("dashboard")

    from wasn import AsyncSubscriber
    from wasn.dashboard.access import Access, read_token
    from wasn.dashboard.server import serve

    host = host.strip("[]")
    access = Access(host, read_token(access_token_file), allow_host or (), allow_sound)
    subscribe = partial(AsyncSubscriber, fusion, token=token, token_file=token_file, discover=discover or ())
    serve(subscribe, min_nodes, host, port, access, offers)
