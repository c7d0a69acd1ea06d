"""The options that choose a node's sound, which `node`, `start` and `join` share."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from wasn.errors import UsageError

DeviceOption = Annotated[
    str | None, Option(metavar="TEXT", help="A part of the device's name, as in 'wasn devices'. Default: the system's.")
]
ChannelsOption = Annotated[
    str | None,
    Option(metavar="LIST", help="Which to send, from 0, as in 0,2 or 1-4. Default: all of a file, mono from a card."),
]
DeviceRateOption = Annotated[
    int | None, Option(metavar="HZ", help="Open the card at this rate, and convert it to the network's.")
]
WaitForDeviceOption = Annotated[
    bool | None, Option("--wait-for-device", help="Keep trying if the device is absent at the start.")
]
FileOption = Annotated[
    Path | None, Option("--file", metavar="FILE", help="Play this recording as a microphone would hear it.")
]
StartAtOption = Annotated[
    float | None, Option(metavar="UNIX_SECONDS", help="When the file's first sample falls. Default: now.")
]
ClockPpmOption = Annotated[float | None, Option(metavar="PPM", help="Play the file this much too fast.")]
LoopOption = Annotated[bool | None, Option("--loop", help="Repeat the file without end.")]
BlockMsOption = Annotated[
    float | None, Option(metavar="MS", help="The audio in each message. Default: 30, or what the fusion asks for.")
]
BacklogOption = Annotated[
    float | None, Option(metavar="SECONDS", help="The audio that is kept through an outage. Default: 90.")
]

_NAMES = "device channels device_rate wait_for_device file start_at clock_ppm loop block_ms backlog_s".split()  # noqa: SIM905


def source_flags(arguments: dict[str, Any]) -> dict[str, Any]:
    """Picks the options above from a command's arguments. Returns those that were given, as a node's settings."""
    flags = {name: arguments[name] for name in _NAMES if arguments[name] is not None}
    if "device" in flags and "file" in flags:
        raise UsageError("Give either --device or --file, not both.")
    if "channels" in flags:
        flags["channels"] = _parse_channels(flags["channels"])
    return flags


def _parse_channels(text: str) -> tuple[int, ...]:
    chosen: list[int] = []
    for item in text.split(","):
        span = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", item)
        if span is None or int(span[1]) > int(span[2] or span[1]):
            raise UsageError(f"--channels takes numbers and ranges, as in 0,2 or 1-4, and not {text[:40]!r}.")
        chosen += range(int(span[1]), int(span[2] or span[1]) + 1)
    return tuple(chosen)
