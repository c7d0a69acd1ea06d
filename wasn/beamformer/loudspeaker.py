"""Plays one channel through PortAudio."""

import logging
import threading
import time
from typing import Any, Self

from wasn.beamformer.playout import Playout, Sound
from wasn.errors import WasnError
from wasn.sound_devices import find_device, list_devices, load_portaudio
from wasn.wire.names import one_line
from wasn.wire.topics import Audio

BLOCK_S = 0.02
LATENCY_S = 0.08  # the callback needs the interpreter, which the beamformer holds for milliseconds at a time
STALL_S = 5.0
CLOSE_S = 1.0  # an unplugged device can hang in PortAudio

log = logging.getLogger(__name__)


class Loudspeaker:
    """`device` is a number or words of a name. It is looked up at once, and opened with the first sound."""

    def __init__(self, device: str | None) -> None:
        try:
            self._portaudio = load_portaudio()
        except WasnError as error:
            raise WasnError(f"{error}\nOr write to a file with -o FILE.") from None
        outputs = list_devices(self._portaudio, "output")
        self._device = find_device(outputs, None if device == "default" else device, "output")
        self._stream: Any = None
        self._rate = 0
        self._playout: Playout | None = None
        self._called_s = 0.0

    def play(self, audio: Audio) -> None:
        if self._playout is None or audio.rate != self._rate:
            self._close()
            self._playout = self._open(audio.rate)
        if time.monotonic() - self._called_s > STALL_S:
            raise WasnError(f"The loudspeaker {self._device.name!r} stopped playing. Was it unplugged?")
        self._playout.push(audio.samples[0])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._playout and self._playout.breaks:
            log.warning("the sound broke %d time(s), because frames came late", self._playout.breaks)
        self._close()

    def _open(self, rate: int) -> Playout:
        problem = ""
        for device_rate in (rate, self._device.rate):
            try:
                self._stream = self._portaudio.OutputStream(
                    device=self._device.number,
                    samplerate=device_rate,
                    channels=min(2, self._device.channels),
                    dtype="float32",
                    blocksize=round(BLOCK_S * device_rate),
                    latency=LATENCY_S,
                    callback=self._fill,
                )
                self._playout = Playout(rate, self._stream.samplerate)
                self._stream.start()
            except self._portaudio.PortAudioError as error:
                problem = one_line(str(error))
            else:
                self._rate, self._called_s = rate, time.monotonic()
                return self._playout
        raise WasnError(f"Cannot open the loudspeaker {self._device.name!r}: {problem}")

    def _fill(self, out: Sound, *_: object) -> None:
        assert self._playout is not None
        self._called_s = time.monotonic()
        self._playout.pull(out[:, 0])
        out[:, 1:] = out[:, :1]

    def _close(self) -> None:
        if self._stream is not None:
            closing = threading.Thread(target=self._stream.close, daemon=True)
            closing.start()
            closing.join(CLOSE_S)
            self._stream = None
