"""`wasn node`."""

from typing import Annotated

from typer import Option

from wasn.cli import source_options as source
from wasn.cli.options import ConfigOption, DiscoverOption, NodeEndpointOption, TokenFileOption, TokenOption


def node(
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="What this node is called. Default: as the token says.")
    ] = None,
    fusion: NodeEndpointOption = None,
    device: source.DeviceOption = None,
    channels: source.ChannelsOption = None,
    device_rate: source.DeviceRateOption = None,
    wait_for_device: source.WaitForDeviceOption = None,
    file: source.FileOption = None,
    start_at: source.StartAtOption = None,
    clock_ppm: source.ClockPpmOption = None,
    loop: source.LoopOption = None,
    block_ms: source.BlockMsOption = None,
    backlog_s: source.BacklogOption = None,
    token: TokenOption = None,
    token_file: TokenFileOption = None,
    discover: DiscoverOption = None,
    config: ConfigOption = None,
) -> None:
    """Send a microphone's sound to the fusion.

    Example: wasn node --name kitchen --device USB
    """
    flags = source.source_flags(locals())

    from wasn.config import load_settings
    from wasn.node.daemon import run_node
    from wasn.node.settings import NodeSettings
    from wasn.wire.tokens import find_token

    settings = load_settings(
        NodeSettings, config, name=name, fusion=fusion, token_file=token_file, discover=discover, **flags
    )
    run_node(settings, find_token(token, token_file if token else settings.token_file))
