"""What a user can set for a node, by flags or in a configuration file."""

import math
from dataclasses import dataclass
from pathlib import Path

from wasn.errors import UsageError
from wasn.wire import limits
from wasn.wire.limits import check_range
from wasn.wire.names import check_name

USUAL_BLOCK_MS = 30.0
SHORT_BLOCK_MS = 8.0  # lets a node send right up to the fusion's beat


@dataclass(frozen=True, slots=True)
class NodeSettings:
    name: str | None = None  # needed, unless an invitation gives it
    fusion: str | None = None  # None: the invitation's address, or else this machine
    token_file: Path | None = None
    discover: tuple[str, ...] = ()  # the interfaces on which to look for the fusion
    device: str | None = None  # a part of its name, or its number; None: the system's default input
    device_rate: int | None = None  # None: the network's rate if the card offers it
    wait_for_device: bool = False  # rather than fail, if it is absent at the start
    channels: tuple[int, ...] | None = None  # from 0; None: all of a file, mono from a card that offers it
    block_ms: float | None = None  # the audio in each message; None: the fusion may choose
    backlog_s: float = 90.0
    file: Path | None = None  # plays in place of the device
    start_at: float | None = None  # Unix seconds
    clock_ppm: float = 0.0
    loop: bool = False

    def __post_init__(self) -> None:
        if self.name is not None:
            object.__setattr__(self, "name", check_name(self.name))
        if self.block_ms is not None:
            check_range("block_ms", self.block_ms, limits.MIN_BLOCK_MS, limits.MAX_BLOCK_MS)
        check_range("backlog_s", self.backlog_s, 1, limits.MAX_BACKLOG_S)
        check_range("clock_ppm", self.clock_ppm, -100_000, 100_000)
        if self.device_rate is not None:
            check_range("device_rate", self.device_rate, 4_000, 768_000)
        if self.start_at is not None and not (math.isfinite(self.start_at) and 0 <= self.start_at < 2**33):
            raise UsageError(f"start_at is {self.start_at}. Give Unix time in seconds, as `date +%s` prints it.")
        if self.channels is not None:
            check_range("the number of channels", len(self.channels), 1, limits.MAX_NODE_CHANNELS)
            if min(self.channels) < 0 or len(set(self.channels)) < len(self.channels):
                raise UsageError("channels count from 0, and each may be listed once.")
        if self.file is None and (self.start_at is not None or self.clock_ppm or self.loop):
            raise UsageError("--start-at, --clock-ppm and --loop need --file.")

    def capture_ms(self, direct: bool) -> float:
        """How much is captured at a time. Each block costs far more if it does not come `direct` from the hardware."""
        return self.block_ms or (SHORT_BLOCK_MS if direct else USUAL_BLOCK_MS)
