"""`wasn start`."""

from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from wasn.cli import source_options as source
from wasn.cli.options import KeysOption, RememberOption
from wasn.errors import UsageError


def start(
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="What this machine's node is called. Default: as the host.")
    ] = None,
    no_microphone: Annotated[bool, Option("--no-microphone", help="Run no node on this machine.")] = False,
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
    listen: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Where nodes connect. Default: tcp://0.0.0.0:5570.")
    ] = None,
    publish: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Where subscribers connect. Default: tcp://127.0.0.1:5571.")
    ] = None,
    web: Annotated[
        str | None, Option(metavar="HOST:PORT", help="Where browsers find their page. Default: 0.0.0.0:5574.")
    ] = None,
    no_web: Annotated[bool, Option("--no-web", help="Show no QR code, and keep the port for browsers closed.")] = False,
    discover: Annotated[
        list[str] | None, Option(metavar="INTERFACE", help="Announce only on this interface. Repeatable. Default: all.")
    ] = None,
    keys: KeysOption = None,
    remember: RememberOption = None,
    config: Annotated[Path | None, Option(metavar="FILE", help="The fusion's settings, in TOML.")] = None,
) -> None:
    """Begin an array: run the fusion, this microphone and the dashboard.

    It shows the code with which other machines join. Ctrl+C ends all of it.

    Example: wasn start
    """
    flags = source.source_flags(locals())
    if no_microphone and (flags or name):
        raise UsageError("With --no-microphone there is no node here, so --name and a source's flags have no use.")
    if web and no_web:
        raise UsageError("--web and --no-web contradict each other. Choose one.")

    from wasn.config import load_settings
    from wasn.node.settings import NodeSettings
    from wasn.start.run import run_start
    from wasn.start.settings import StartSettings

    node = None if no_microphone else NodeSettings(name=name, **flags)
    settings = load_settings(
        StartSettings, config, web=web, listen=listen, publish=publish, discover=discover, keys=keys, remember=remember
    )
    if not run_start(settings.for_fusion(browsers=not no_web), node):
        raise Exit(1)
