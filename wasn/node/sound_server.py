"""Captures a source of PulseAudio or PipeWire with its channels as they are.

ALSA's plug-ins give a stream a fixed layout of loudspeaker positions, and the server mixes and reorders the source's
channels to fit it. Only a stream with the source's own layout gets each channel alone and in its place.
"""

import ctypes
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from wasn.errors import WasnError
from wasn.service import now_ns

HOST_APIS = ("ALSA", "PulseAudio")  # those of PortAudio that may lead to one
LINK_S = 1.0  # PipeWire connects a stream to its source a moment after it has started
READS_PER_BLOCK = 6  # a read waits until it is full, which makes its stamp late by up to its length
# From libpulse's headers.
_RECORD, _FLOAT32LE, _MAX_CHANNELS, _SERVERS_CHOICE = 2, 5, 32, 2**32 - 1


class ServerSource(NamedTuple):
    name: str
    positions: list[int]  # of each channel, by libpulse's numbers


class _SampleSpec(ctypes.Structure):
    _fields_ = (("format", ctypes.c_int), ("rate", ctypes.c_uint32), ("channels", ctypes.c_uint8))


class _ChannelMap(ctypes.Structure):
    _fields_ = (("channels", ctypes.c_uint8), ("map", ctypes.c_int * _MAX_CHANNELS))


def source_in_use() -> ServerSource | None:
    """The source from which this process is capturing, if that goes through a sound server."""
    try:
        import pulsectl
    except (ImportError, OSError):  # without libpulse
        return None
    with suppress(pulsectl.PulseError), pulsectl.Pulse("wasn", connect=False) as server:
        server.connect(autospawn=False)
        deadline_s = time.monotonic() + LINK_S
        while time.monotonic() < deadline_s:
            sources = {source.index: source for source in server.source_list()}
            for stream in server.source_output_list():
                ours = stream.proplist.get("application.process.id") == str(os.getpid())
                if ours and (source := sources.get(stream.source)):
                    return ServerSource(source.name, list(source.channel_list_raw))
            time.sleep(LINK_S / 10)
    return None


class ServerStream:
    """Stands in for PortAudio's input stream, by libpulse's simple API."""

    def __init__(
        self, source: ServerSource, rate: int, block_ms: float, deliver: Callable[[NDArray[np.float32], int], None]
    ) -> None:
        self.samplerate, self.channels = rate, len(source.positions)
        self._deliver = deliver
        block = round(rate * block_ms / 1000)
        self._buffer = np.empty((max(1, block // READS_PER_BLOCK), self.channels), "<f4")
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._read, name="sound server", daemon=True)

        self._library: Any = ctypes.CDLL("libpulse-simple.so.0")
        self._library.pa_simple_new.restype = ctypes.c_void_p
        form = _SampleSpec(_FLOAT32LE, rate, self.channels)
        layout = _ChannelMap(self.channels, tuple(source.positions))
        buffering = (ctypes.c_uint32 * 5)(*[_SERVERS_CHOICE] * 4, block * self._buffer[0].nbytes)  # the last: fragsize
        description = ctypes.byref(form), ctypes.byref(layout), buffering
        self._handle = ctypes.c_void_p(
            self._library.pa_simple_new(None, b"wasn", _RECORD, source.name.encode(), b"node", *description, None)
        )
        if not self._handle:
            raise WasnError(f"The sound server does not open {source.name!r} at {rate} Hz.")

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        if self._thread.is_alive():
            self._thread.join()
        self._library.pa_simple_free(self._handle)

    def _read(self) -> None:
        room = ctypes.c_void_p(self._buffer.ctypes.data), ctypes.c_size_t(self._buffer.nbytes)
        while not self._closing.is_set() and self._library.pa_simple_read(self._handle, *room, None) == 0:
            self._deliver(self._buffer, now_ns())
