"""The one thread that talks to PortAudio, any call of which may hang for good once a card is unplugged."""

import threading
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wasn.errors import WasnError
from wasn.node import devices
from wasn.node.settings import NodeSettings
from wasn.service import SECOND_NS, now_ns
from wasn.wire import limits
from wasn.wire.names import one_line

RETRY_S = 1.0
OPENING_NS = 30 * SECOND_NS  # a small Pi takes seconds to list its devices, and Bluetooth to open one
CLOSING_NS = 3 * SECOND_NS
QUEUE_S = 10  # far longer than the node's loop is ever away; the count of samples shows what a full queue drops


@dataclass(slots=True)
class Opening:
    """A card from its opening until `ended` is set."""

    wake: Callable[[], None]
    # The first sample's index, the time of the callback, `[sample, channel]`, and the overflow flag.
    buffers: deque[tuple[int, int, NDArray[np.float32], bool]]
    ended: threading.Event = field(default_factory=threading.Event)
    name: str = ""
    rate: float = 0.0
    channels: int = 0
    count: int = 0

    def callback(self, samples: NDArray[np.float32], length: int, _times: object, status: Any) -> None:
        # The buffer is PortAudio's, and its own times are wrong or missing on several back ends.
        self.buffers.append((self.count, now_ns(), samples.copy(), bool(status.input_overflow)))
        self.count += length
        self.wake()


class CardDriver:
    """Keeps trying to have the card open. Other threads read its attributes, and end an opening to get a new one."""

    def __init__(self, settings: NodeSettings, wake: Callable[[], None]) -> None:
        self.preferred_rate = limits.DEFAULT_RATE
        self._wanted = settings.device  # the device's full name, once it was found
        self.opening: Opening | None = None
        self.error: WasnError | None = None  # why the last attempt failed
        self.overdue_ns: int | None = None  # during a call into PortAudio: from when on it counts as hung
        self.tried = threading.Event()
        self._settings, self._wake = settings, wake
        self._portaudio: Any = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="portaudio", daemon=True)
        self._thread.start()

    def close(self, timeout_s: float) -> bool:
        self._closing.set()
        if opening := self.opening:
            opening.ended.set()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._closing.is_set():
            self.overdue_ns = now_ns() + OPENING_NS
            try:
                self._capture()
            except WasnError as error:
                self.error = error
            except Exception as error:  # this thread must outlive whatever a driver throws
                self.error = WasnError(f"The sound device failed: {one_line(str(error))}")
            self.overdue_ns = None
            self.tried.set()
            self._closing.wait(RETRY_S if self.error else 0)

    def _capture(self) -> None:
        settings = self._settings
        if self._portaudio is None:
            self._portaudio = devices.load_portaudio()
        else:
            devices.rescan(self._portaudio)
        device = devices.find_device(devices.list_inputs(self._portaudio), self._wanted)
        rates = (
            [settings.device_rate]
            if settings.device_rate
            else [self.preferred_rate, *devices.COMMON_RATES, device.rate]
        )
        opening = Opening(self._wake, deque(maxlen=round(QUEUE_S * 1000 / settings.block_ms)))
        least_channels = max(settings.channels or (0,)) + 1
        stream = devices.open_input(self._portaudio, device, rates, least_channels, settings.block_ms, opening.callback)
        try:
            # ALSA may open a rate up to 1% off the one that was asked for.
            opening.name, opening.rate, opening.channels = device.name, stream.samplerate, stream.channels
            stream.start()
            self._wanted = self._wanted and device.name
            self.opening, self.error, self.overdue_ns = opening, None, None
            self.tried.set()
            if not self._closing.is_set():
                opening.ended.wait()
        finally:
            self.opening, self.overdue_ns = None, now_ns() + CLOSING_NS
            stream.close()  # which discards pending buffers, where `stop` would wait for them
