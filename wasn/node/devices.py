"""Finds sound cards by name, and the format in which one opens. Every function here may block."""

import contextlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from wasn.errors import WasnError
from wasn.wire import limits
from wasn.wire.names import one_line

COMMON_RATES = (48_000, 44_100, 32_000, 96_000, 16_000)
_ALSA_ADDRESS = re.compile(r"\s*\((plug)?hw:\d+,\d+\)$")  # changes when a card is plugged in again


class NoPortAudioError(WasnError):
    """No device can ever be opened, so waiting is of no use."""


class Device(NamedTuple):
    number: int
    name: str
    channels: int
    rate: float
    host_api: str
    default: bool

    @property
    def lasting_name(self) -> str:
        return _ALSA_ADDRESS.sub("", self.name)


def load_portaudio() -> Any:
    """The `sounddevice` module."""
    try:
        import sounddevice
    except OSError:
        cure = "sudo apt install libportaudio2" if sys.platform == "linux" else "pip install --force sounddevice"
        raise NoPortAudioError(f"PortAudio is not installed. Install it, as with '{cure}'.") from None
    except Exception as error:  # its own error class is out of reach while the import fails
        raise WasnError(f"PortAudio does not start: {one_line(str(error))}. Is the sound server running?") from None
    return sounddevice


def rescan(portaudio: Any) -> None:
    """PortAudio lists the devices once, when it starts. No stream may be open."""
    with contextlib.suppress(portaudio.PortAudioError):  # the last start may have failed
        portaudio._terminate()
    portaudio._initialize()


def list_inputs(portaudio: Any) -> list[Device]:
    host_apis = [api["name"] for api in portaudio.query_hostapis()]
    default = portaudio.default.device[0]
    return [
        Device(
            number,
            one_line(entry["name"]),
            entry["max_input_channels"],
            entry["default_samplerate"],
            host_apis[entry["hostapi"]],
            number == default,
        )
        for number, entry in enumerate(portaudio.query_devices())
        if entry["max_input_channels"] > 0
    ]


def find_device(inputs: list[Device], text: str | None) -> Device:
    """The default input, or the one with this number, this name, or a name with these words."""
    if text is None:
        found = [device for device in inputs if device.default] or inputs[:1]
        if not found:
            raise WasnError("This machine has no sound input. Plug a microphone in, or play a file with --file.")
        return found[0]
    wanted = text.strip().casefold()
    lasting = _ALSA_ADDRESS.sub("", wanted)
    tests: list[Callable[[Device], bool]] = [
        lambda device: device.name.casefold() == wanted,
        lambda device: device.lasting_name.casefold() == lasting,
        lambda device: all(word in f"{device.name} {device.host_api}".casefold() for word in wanted.split()),
    ]
    if wanted.isdecimal():
        tests = [lambda device: str(device.number) == wanted]
    for test in tests:
        if found := [device for device in inputs if test(device)]:
            return _only_one(found, text)
    raise WasnError(f"No input device matches {text!r}. See 'wasn devices'; a card that is in use is not listed.")


def _only_one(found: list[Device], text: str) -> Device:
    # Windows lists each microphone once for each host API, and the first is the default one.
    found = [device for device in found if device.host_api == found[0].host_api]
    if len(found) > 1:
        names = ", ".join(repr(device.name) for device in found[:4])
        raise WasnError(f"{text!r} matches {len(found)} input devices: {names}. Give more of the name.")
    return found[0]


def open_input(
    portaudio: Any,
    device: Device,
    rates: Iterable[float],
    least_channels: int,
    block_ms: float,
    callback: Callable[..., None],
) -> Any:
    """A stream, not yet started, at the first of `rates` and with the fewest channels that the card accepts."""
    if least_channels > device.channels:
        raise WasnError(f"{device.name!r} has no channel {least_channels - 1}, only 0 to {device.channels - 1}.")
    counts = {least_channels, max(least_channels, min(2, device.channels)), device.channels}
    problem = ""
    for channels in sorted(count for count in counts if count <= max(least_channels, limits.MAX_NODE_CHANNELS)):
        for rate in dict.fromkeys(rates):
            try:
                with _quiet_stderr():
                    return portaudio.InputStream(
                        device=device.number,
                        samplerate=rate,
                        channels=channels,
                        dtype="float32",
                        blocksize=round(rate * block_ms / 1000),
                        callback=callback,
                    )
            except portaudio.PortAudioError as error:
                problem = one_line(str(error))
    raise WasnError(f"Cannot open {device.name!r} ({problem}). Is another program using it?")


@contextlib.contextmanager
def _quiet_stderr() -> Iterator[None]:
    """ALSA and PortAudio print their source lines for each format that a card refuses."""
    original = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        yield
    finally:
        os.dup2(original, 2)
        os.close(original)
