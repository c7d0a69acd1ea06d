"""Captures from a sound card, reports its faults, and has it opened again after a stall."""

from collections.abc import Callable

from wasn.node import restart
from wasn.node.capture import Capture
from wasn.node.card_driver import CardDriver
from wasn.node.health import STALL_NS, Health
from wasn.node.identity import DeviceIdentity
from wasn.node.settings import NodeSettings
from wasn.node.source import Chunk
from wasn.service import SECOND_NS
from wasn.sound_devices import NoPortAudioError
from wasn.wire.names import one_line

FIRST_TRY_S = 1.0  # long enough that a wrong --device is usually all that the node prints
CLOSE_S = 0.5


class CardSource:
    """A `Source`. It makes no call into PortAudio itself, so nothing here can hang."""

    def __init__(self, settings: NodeSettings, wake: Callable[[], None]) -> None:
        self.device = one_line(settings.device or "")
        self.channels = 0
        self.fault: str | None = None
        self.finished = False
        self._rows = list(settings.channels) if settings.channels else slice(None)
        self._must_open = not (settings.wait_for_device or restart.was_restarted())
        self._capture: Capture | None = None
        self._health = Health(1, 0)
        self._take = 0
        self._next_sample = 0
        self._read_ns: int | None = None
        restart.stop_with_first_process()
        self._driver = CardDriver(settings, restart.inherited_identity(), wake)
        self._driver.tried.wait(FIRST_TRY_S)

    @property
    def identity(self) -> DeviceIdentity | None:
        return self._driver.identity

    def read(self, now_ns: int) -> list[Chunk]:
        slept = self._read_ns is not None and now_ns - self._read_ns > STALL_NS
        self._read_ns = now_ns
        capture = self._driver.capture
        if capture is None or capture.ended.is_set():
            self._while_closed(now_ns)
            return []
        if capture is not self._capture:
            self._adopt(capture, now_ns)
        chunks = self._drain(capture)
        if self._health.stalled(now_ns):
            self.fault = (
                "the machine slept or was frozen" if slept else "the device stopped: it is unplugged or stalled"
            )
            capture.ended.set()
        elif chunks or self._health.pace:
            self.fault = self._health.fault(now_ns)
        return chunks

    def plan_read(self, spare_ns: int) -> None:
        if self._capture:
            self._capture.wake_after = self._next_sample + int(spare_ns * self._capture.rate / SECOND_NS)

    def prefer_rate(self, rate: int) -> None:
        if rate != self._driver.preferred_rate:
            self._driver.preferred_rate = rate
            if (capture := self._driver.capture) and capture.rate != rate:
                capture.ended.set()

    def hung_s(self, now_ns: int) -> float:
        overdue_ns = self._driver.overdue_ns
        return 0.0 if overdue_ns is None else max(0, now_ns - overdue_ns) / SECOND_NS

    def close(self) -> bool:
        return self._driver.close(CLOSE_S)

    def _while_closed(self, now_ns: int) -> None:
        error = self._driver.error
        if error and (self._must_open or isinstance(error, NoPortAudioError)):
            raise error
        if self.hung_s(now_ns):
            self.fault = "the device's driver hangs"
        elif error:
            self.fault = one_line(f"the device is unplugged or unavailable. {error}")

    def _adopt(self, capture: Capture, now_ns: int) -> None:
        self._capture, self._health, self._must_open = capture, Health(capture.rate, now_ns), False
        self.device = capture.name
        self.channels = len(self._rows) if isinstance(self._rows, list) else capture.channels
        self._next_sample = 0
        self._take += 1

    def _drain(self, capture: Capture) -> list[Chunk]:
        chunks = []
        while capture.blocks:
            first, node_ns, samples, overflow = capture.blocks.popleft()
            if self._health.stalled(node_ns):
                break
            self._health.observe(node_ns, len(samples), overflow)
            if self._health.pace is not None:
                continue  # such audio cannot be aligned, and would only keep the others waiting
            if first != self._next_sample:
                self._take += 1
            self._next_sample = first + len(samples)
            chunks.append(Chunk(self._take, capture.rate, first, node_ns, samples.T[self._rows], overflow))
        return chunks
