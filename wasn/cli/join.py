"""`wasn join`."""

from typing import Annotated

from typer import Argument, Option

from wasn.cli import source_options as source
from wasn.errors import UsageError


def join(
    code: Annotated[
        list[str] | None, Argument(metavar="[CODE]", help="What 'wasn start' shows. Only the first time needs it.")
    ] = None,
    name: Annotated[
        str | None, Option("--name", metavar="NAME", help="What this node is called. Default: as the host.")
    ] = None,
    fusion: Annotated[
        str | None, Option("--fusion", metavar="HOST", help="Where the fusion is. Default: zeroconf finds it.")
    ] = None,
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
    discover: Annotated[
        list[str] | None, Option(metavar="INTERFACE", help="Search only on this interface. Repeatable. Default: all.")
    ] = None,
    forget: Annotated[bool, Option("--forget", help="Delete this machine's key, and send nothing.")] = False,
) -> None:
    """Join an array by its code, and send this microphone's sound.

    The key, the name and the device are kept, so later 'wasn join' alone is enough.

    Example: wasn join 7k3m-x9qd-42fw
    """
    flags = source.source_flags(locals())
    if forget and (code or fusion or flags):
        raise UsageError("--forget goes alone, or with --name.")

    from wasn.node import joining
    from wasn.node.settings import NodeSettings

    settings = NodeSettings(name=name, fusion=fusion, discover=tuple(discover or ["all"]), **flags)
    if forget:
        joining.forget(settings.name)
    else:
        joining.run_joined(" ".join(code) if code else None, settings)  # a code may be typed with spaces
