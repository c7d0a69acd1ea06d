"""Stands in for `sounddevice` in a node's process. The test writes the hardware's state to the file FAKE_CARD.

Like PortAudio, it lists the devices only when it starts. Channel `c` hears a tone of `1000 * (c + 1)` Hz.
"""

import atexit
import json
import os
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np

default = SimpleNamespace(device=[-1, -1])
_devices = []


class PortAudioError(Exception):
    pass


def _card():
    while True:
        with suppress(PermissionError):  # on Windows, while it is being replaced
            return json.loads(Path(os.environ["FAKE_CARD"]).read_text())


def _initialize():
    card = _card()
    if card.get("no_portaudio"):
        raise OSError("PortAudio library not found")
    speakers = [{"name": "HDMI", "max_input_channels": 0, "max_output_channels": 2}] * card["number"]
    name = f"{card.get('name', 'USB Mic')}: Audio (hw:{card['number']},0)"
    microphone = {"name": name, "max_input_channels": 2, "max_output_channels": 0}
    listed = [*speakers, microphone] if card["plugged"] else speakers
    _devices[:] = [entry | {"default_samplerate": 44_100.0, "hostapi": 0} for entry in listed]


def _terminate():
    if InputStream.hanging:
        threading.Event().wait()


def query_hostapis():
    return [{"name": "ALSA"}]


def query_devices():
    return _devices


class InputStream:
    hanging = False

    def __init__(self, device, samplerate, channels, dtype, blocksize, callback, latency=None):
        if device != _card()["number"] or samplerate not in _card()["rates"] or channels != 2:
            raise PortAudioError("Invalid sample rate [PaErrorCode -9997]")
        self.samplerate, self.channels, self._callback = samplerate, channels, callback
        self._length = blocksize or round(latency * samplerate / 4)
        self._closed = False

    def start(self):
        threading.Thread(target=self._run, daemon=True).start()

    def close(self):
        self._closed = True
        InputStream.hanging = _card().get("hangs", False)
        _terminate()

    def _run(self):
        count, due_s = 0, time.monotonic()
        buffer = np.empty((self._length, 2), np.float32)
        while not self._closed and (card := _card())["plugged"]:
            due_s += self._length / self.samplerate / card.get("pace", 1)
            time.sleep(max(0, due_s - time.monotonic()))
            buffer[:] = 0.5 * np.sin(
                2 * np.pi * np.outer(count + np.arange(self._length), [1000, 2000]) / self.samplerate
            )
            self._callback(buffer, self._length, None, SimpleNamespace(input_overflow=False))
            buffer[:] = np.nan  # it is PortAudio's again
            count += self._length


atexit.register(_terminate)
_initialize()
