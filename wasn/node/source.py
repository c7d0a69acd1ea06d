"""What the node expects of a sound card or a file."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from wasn.node.identity import DeviceIdentity


class Chunk(NamedTuple):
    """Samples at the source's own rate."""

    take: int  # changes whenever the count of samples is broken
    rate: float
    first_sample: int
    node_ns: int  # when the last sample had been captured
    samples: NDArray[np.float32]  # [channel, sample]
    overflow: bool = False
    last: bool = False


class Source(Protocol):
    device: str
    channels: int  # 0 until a device has been opened
    fault: str | None
    finished: bool

    @property
    def identity(self) -> DeviceIdentity | None:
        """The device that a fresh process must find again. None: whichever the settings name."""

    def read(self, now_ns: int) -> list[Chunk]:
        """What was captured since the last call. It never blocks."""

    def plan_read(self, spare_ns: int) -> int | None:
        """When more than `spare_ns` of new audio can be read. None if the source then wakes the node itself."""

    def prefer_rate(self, rate: int) -> None:
        """The network's rate, which saves a conversion if the source can deliver it."""

    def hung_s(self, now_ns: int) -> float:
        """For how long the driver has counted as hung. Above 0, only a fresh process can capture again."""

    def close(self) -> bool:
        """Let go of the device, within a bounded time. False if its driver hangs."""
