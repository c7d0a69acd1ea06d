"""`wasn node`."""

import re
from pathlib import Path
from typing import Annotated

from typer import Option

from wasn.cli.options import ConfigOption, DiscoverOption, NodeEndpointOption, TokenFileOption, TokenOption
from wasn.errors import UsageError


def node(
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="What this node is called. Default: as the token says.")
    ] = None,
    fusion: NodeEndpointOption = None,
    device: Annotated[
        str | None,
        Option(metavar="TEXT", help="A part of the device's name, as in 'wasn devices'. Default: the system's."),
    ] = None,
    channels: Annotated[
        str | None,
        Option(
            metavar="LIST", help="Which to send, from 0, as in 0,2 or 1-4. Default: all of a file, mono from a card."
        ),
    ] = None,
    device_rate: Annotated[
        int | None, Option(metavar="HZ", help="Open the card at this rate, and convert it to the network's.")
    ] = None,
    wait_for_device: Annotated[
        bool | None, Option("--wait-for-device", help="Keep trying if the device is absent at the start.")
    ] = None,
    file: Annotated[
        Path | None, Option("--file", metavar="FILE", help="Play this recording as a microphone would hear it.")
    ] = None,
    start_at: Annotated[
        float | None, Option(metavar="UNIX_SECONDS", help="When the file's first sample falls. Default: now.")
    ] = None,
    clock_ppm: Annotated[float | None, Option(metavar="PPM", help="Play the file this much too fast.")] = None,
    loop: Annotated[bool | None, Option("--loop", help="Repeat the file without end.")] = None,
    block_ms: Annotated[float | None, Option(metavar="MS", help="The audio in each message. Default: 30.")] = None,
    backlog_s: Annotated[
        float | None, Option(metavar="SECONDS", help="The audio that is kept through an outage. Default: 90.")
    ] = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    discover: DiscoverOption = None,
    config: ConfigOption = None,
) -> None:
    """Send a microphone's sound to the fusion.

    Example: wasn node --name kitchen --device USB
    """
    from wasn.config import load_settings
    from wasn.node.daemon import run_node
    from wasn.node.settings import NodeSettings
    from wasn.wire.tokens import find_token

    if device is not None and file is not None:
        raise UsageError("Give either --device or --file, not both.")
    settings = load_settings(
        NodeSettings,
        config,
        name=name,
        fusion=fusion,
        device=device,
        channels=None if channels is None else _parse_channels(channels),
        device_rate=device_rate,
        wait_for_device=wait_for_device,
        file=file,
        start_at=start_at,
        clock_ppm=clock_ppm,
        loop=loop,
        block_ms=block_ms,
        backlog_s=backlog_s,
        token_file=token_file,
        discover=discover,
    )
    run_node(settings, find_token(token, token_file if token else settings.token_file))


def _parse_channels(text: str) -> tuple[int, ...]:
    chosen: list[int] = []
    for item in text.split(","):
        span = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", item)
        if span is None or int(span[1]) > int(span[2] or span[1]):
            raise UsageError(f"--channels takes numbers and ranges, as in 0,2 or 1-4, and not {text[:40]!r}.")
        chosen += range(int(span[1]), int(span[2] or span[1]) + 1)
    return tuple(chosen)
