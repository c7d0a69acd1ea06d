"""Lists PortAudio's inputs and outputs, and finds one by what a user typed. A call into PortAudio may block."""

import re
import sys
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from wasn.errors import WasnError
from wasn.wire.names import one_line

Direction = Literal["input", "output"]

_ALSA_ADDRESS = re.compile(r"\s*\((?:plug)?hw:(\d+),(\d+)\)$")
_IF_NONE = {
    "input": "Plug a microphone in, or play a file with --file.",
    "output": "Write to a file with -o FILE.",
}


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
        """Without ALSA's address, which changes when a card is plugged in again."""
        return _ALSA_ADDRESS.sub("", self.name)

    @property
    def alsa_address(self) -> tuple[int, int] | None:
        """The numbers of the card and of its device, if ALSA reaches it directly."""
        match = _ALSA_ADDRESS.search(self.name)
        return (int(match[1]), int(match[2])) if match else None

    @property
    def label(self) -> str:
        return f"{self.name}  [{self.host_api}]"


def load_portaudio() -> Any:
    """The `sounddevice` module."""
    try:
        import sounddevice
    except OSError:
        cure = "sudo apt install libportaudio2" if sys.platform == "linux" else "pip install --force sounddevice"
        raise NoPortAudioError(f"PortAudio is not installed. Install it, as with '{cure}'.") from None
    except Exception as error:  # its own error class cannot be imported when the import fails
        raise WasnError(f"PortAudio does not start: {one_line(str(error))}. Is the sound server running?") from None
    return sounddevice


def list_devices(portaudio: Any, direction: Direction) -> list[Device]:
    host_apis = [api["name"] for api in portaudio.query_hostapis()]
    default = portaudio.default.device[int(direction == "output")]
    return [
        Device(
            number,
            one_line(entry["name"]),
            entry[f"max_{direction}_channels"],
            entry["default_samplerate"],
            host_apis[entry["hostapi"]],
            number == default,
        )
        for number, entry in enumerate(portaudio.query_devices())
        if entry[f"max_{direction}_channels"] > 0
    ]


def find_device(devices: list[Device], text: str | None, direction: Direction) -> Device:
    """The default device, or the one with this number, this name, or these words in its name and host API."""
    if text is None:
        found = [device for device in devices if device.default] or devices[:1]
        if not found:
            raise WasnError(f"This machine has no sound {direction}. {_IF_NONE[direction]}")
        return found[0]
    wanted = _plain(text)
    lasting = _ALSA_ADDRESS.sub("", wanted)
    tests: list[Callable[[Device], bool]] = [
        lambda device: wanted in (_plain(device.name), _plain(device.label)),
        lambda device: _plain(device.lasting_name) == lasting,
        lambda device: all(word in _plain(device.label) for word in wanted.split()),
    ]
    if wanted.isdecimal():
        tests = [lambda device: str(device.number) == wanted]
    for test in tests:
        if found := [device for device in devices if test(device)]:
            return _only_one(found, text, direction)
    raise WasnError(f"No {direction} device matches {text!r}. See 'wasn devices'; a card that is in use is not listed.")


def _plain(text: str) -> str:
    return " ".join(text.casefold().split())


def _only_one(found: list[Device], text: str, direction: Direction) -> Device:
    # Windows lists each device once for each host API, and the first is the default one.
    found = [device for device in found if device.host_api == found[0].host_api]
    if len(found) > 1:
        names = ", ".join(f"{device.number} {device.name!r}" for device in found[:4])
        raise WasnError(
            f"{text!r} matches {len(found)} {direction} devices: {names}. Give more of the name, or the number."
        )
    return found[0]
