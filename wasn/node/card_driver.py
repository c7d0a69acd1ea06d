"""The only thread that calls PortAudio. Once a card is unplugged, any such call may hang for ever."""

import contextlib
import threading
from collections.abc import Callable
from typing import Any

from wasn.errors import WasnError
from wasn.node import formats, sound_server
from wasn.node.capture import Capture
from wasn.node.identity import DeviceIdentity, identify
from wasn.node.settings import NodeSettings
from wasn.service import SECOND_NS, now_ns
from wasn.sound_devices import Device, find_device, list_devices, load_portaudio
from wasn.wire import limits
from wasn.wire.names import one_line

RETRY_S = 1.0
OPENING_NS = 30 * SECOND_NS  # a small Pi takes seconds to list its devices, and Bluetooth to open one
CLOSING_NS = 3 * SECOND_NS


class CardDriver:
    """Opens the card, again and again. Other threads read its attributes, and end a capture to get a new one."""

    def __init__(self, settings: NodeSettings, identity: DeviceIdentity | None, wake: Callable[[], None]) -> None:
        self.preferred_rate = limits.DEFAULT_RATE
        self.identity = identity  # of the device that `settings` name, once it was open
        self.capture: Capture | None = None
        self.error: WasnError | None = None  # why the last attempt failed
        self.overdue_ns: int | None = None  # when the current call into PortAudio will count as hung
        self.tried = threading.Event()
        self._settings, self._wake = settings, wake
        self._portaudio: Any = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="portaudio", daemon=True)
        self._thread.start()

    def close(self, timeout_s: float) -> bool:
        self._closing.set()
        if capture := self.capture:
            capture.ended.set()
        self._thread.join(timeout_s)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._closing.is_set():
            self.overdue_ns = now_ns() + OPENING_NS
            try:
                self._open_and_wait()
            except WasnError as error:
                self.error = error
            except Exception as error:  # this thread must outlive whatever a driver throws
                self.error = WasnError(f"The sound device failed: {one_line(str(error))}")
            self.overdue_ns = None
            self.tried.set()
            self._closing.wait(RETRY_S if self.error else 0)

    def _open_and_wait(self) -> None:
        inputs = self._list_inputs()
        if self.identity:
            self.identity = self.identity.after_seeing(inputs)
            device = self.identity.find(inputs)
        else:
            device = find_device(inputs, self._settings.device, "input")
        capture = Capture(device.name, self._settings.capture_ms(bool(device.alsa_address)), self._wake)
        stream = self._open(device, capture)
        try:
            # ALSA may open a rate up to 1% off the one that was asked for.
            capture.rate, capture.channels = stream.samplerate, stream.channels
            stream.start()
            if self._settings.device is not None and self.identity is None:
                self.identity = identify(device, inputs)
            self.capture, self.error, self.overdue_ns = capture, None, None
            self.tried.set()
            if not self._closing.is_set():
                capture.ended.wait()
        finally:
            self.capture, self.overdue_ns = None, now_ns() + CLOSING_NS
            stream.close()  # which discards pending buffers, where `stop` would wait for them

    def _list_inputs(self) -> list[Device]:
        if self._portaudio is None:
            self._portaudio = load_portaudio()
        else:  # PortAudio lists the devices once, when it starts
            with contextlib.suppress(self._portaudio.PortAudioError):  # the last start may have failed
                self._portaudio._terminate()
            self._portaudio._initialize()
        return list_devices(self._portaudio, "input")

    def _open(self, device: Device, capture: Capture) -> Any:
        settings = self._settings
        if settings.channels and (source := self._server_source(device)):
            formats.check_channels(settings, device.name, len(source.positions))
            rate = settings.device_rate or self.preferred_rate
            return sound_server.ServerStream(source, rate, settings.capture_ms(direct=False), capture.take)
        return formats.open_input(self._portaudio, device, settings, self.preferred_rate, capture.callback)

    def _server_source(self, device: Device) -> sound_server.ServerSource | None:
        """Only a running stream shows where an ALSA name such as `default` leads."""
        if device.host_api not in sound_server.HOST_APIS or device.alsa_address:
            return None
        trial = formats.open_input(self._portaudio, device, self._settings, self.preferred_rate, lambda *_: None)
        with contextlib.closing(trial):
            trial.start()
            return sound_server.source_in_use()
