"""Opens a sound card in a format that it accepts. Every function here may block."""

import contextlib
import ctypes
from collections.abc import Callable
from typing import Any

from wasn.errors import WasnError
from wasn.node.settings import NodeSettings
from wasn.sound_devices import Device
from wasn.streams import quiet_stderr
from wasn.wire import limits
from wasn.wire.names import one_line

COMMON_RATES = (48_000, 44_100, 32_000, 96_000, 16_000)
# A period is one block. The buffer survives a pause of all but one of them, and only one adds latency.
LEAST_ALSA_PERIODS, LEAST_ALSA_BUFFER_S = 16, 0.48
USUAL_ALSA_PERIODS = 4


def open_input(
    portaudio: Any, device: Device, settings: NodeSettings, network_rate: int, callback: Callable[..., None]
) -> Any:
    """A stream that has not been started. Its callbacks may have any length."""
    check_channels(settings, device.name, device.channels)
    problem = ""
    for channels in _channel_counts(device, settings.channels):
        for rate in _rates(device, settings.device_rate, network_rate):
            buffering = _buffering(portaudio, device, rate, settings.capture_ms(bool(device.alsa_address)) / 1000)
            try:
                with quiet_stderr():  # ALSA and PortAudio print their source lines for each refused format
                    return portaudio.InputStream(
                        device=device.number,
                        samplerate=rate,
                        channels=channels,
                        dtype="float32",
                        callback=callback,
                        **buffering,
                    )
            except portaudio.PortAudioError as error:
                problem = one_line(str(error))
    raise WasnError(f"Cannot open {device.name!r} ({problem}). Is another program using it?")


def check_channels(settings: NodeSettings, name: str, count: int) -> None:
    if settings.channels and max(settings.channels) >= count:
        raise WasnError(f"{name!r} has no channel {max(settings.channels)}, only 0 to {count - 1}.")


def _channel_counts(device: Device, chosen: tuple[int, ...] | None) -> list[int]:
    """The counts to try, in order. If channels are chosen, all are opened, since a system may mix down to fewer."""
    stereo = min(2, device.channels)
    every = [device.channels] if device.channels <= limits.MAX_NODE_CHANNELS else []  # more: ALSA's "any number"
    return list(dict.fromkeys([*every, max(stereo, max(chosen) + 1)] if chosen else [1, stereo, *every]))


def _rates(device: Device, chosen: int | None, network_rate: int) -> list[float]:
    if chosen:
        return [chosen]
    # On macOS every rate opens, through a converter of PortAudio's choosing. Ours is the same on every node.
    first = device.rate if device.host_api == "Core Audio" else network_rate
    return list(dict.fromkeys([first, network_rate, *COMMON_RATES, device.rate]))


def _buffering(portaudio: Any, device: Device, rate: float, block_s: float) -> dict[str, float]:
    if device.host_api != "ALSA":
        return {"blocksize": round(rate * block_s)}
    # With a fixed block size, samples wait for their block to fill. Behind a sound server, whose pieces have another
    # length, the callbacks then run late in a sawtooth of one block. So take what there is, a period at a time.
    periods, wanted = USUAL_ALSA_PERIODS, max(LEAST_ALSA_PERIODS, round(LEAST_ALSA_BUFFER_S / block_s))
    with contextlib.suppress(AttributeError, OSError):  # sounddevice does not wrap this call
        ctypes.CDLL(portaudio._libname).PaAlsa_SetNumPeriods(wanted)
        periods = wanted
    return {"blocksize": 0, "latency": periods * block_s}
