"""Sound devices without hardware: PortAudio reaches a private PulseAudio's null sinks through ALSA."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest

from tests.harness import wait_for, write_wav
from wasn.sim.talker import speech

LACKING = [tool for tool in ("pulseaudio", "paplay") if not shutil.which(tool)]
LACKING += [] if ctypes.util.find_library("portaudio") else ["libportaudio2"]
LACKING += [] if any(Path("/usr").glob("lib*/**/alsa-lib/libasound_module_pcm_pulse.so")) else ["libasound2-plugins"]
needs_pulse = pytest.mark.skipif(bool(LACKING), reason=f"needs {', '.join(LACKING)}")


@contextmanager
def _server(sinks, form, devices):
    """Its environment, and a function that starts a command in it. `devices` maps ALSA's names to PulseAudio's."""
    with tempfile.TemporaryDirectory() as home, ExitStack() as stack:  # a socket's path must be short
        env = dict.fromkeys(["HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"], home) | {"PULSE_SERVER": f"unix:{home}/s"}

        def run(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, env=os.environ | env, **options))
            stack.callback(process.kill)

        lines = [f"pcm.{name} {{ type pulse; device {end}; hint {{ show on }} }}\n" for name, end in devices.items()]
        Path(home, ".asoundrc").write_text("".join(lines))
        modules = [f"--load=module-null-sink sink_name={sink} {form} norewinds=1" for sink in sinks]
        door = f"--load=module-native-protocol-unix socket={home}/s auth-anonymous=1"
        run("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", *modules, door)
        wait_for(Path(home, "s").exists, "PulseAudio")
        yield env, run


@contextmanager
def microphones():
    """The environment in which `mic_a` and `mic_b` hear a talker for two minutes, at 48 kHz."""
    talk = speech(30, np.random.default_rng(0), 48_000)
    with _server("ab", "rate=48000 channels=1", {f"mic_{sink}": f"{sink}.monitor" for sink in "ab"}) as (env, run):
        sound = write_wav(Path(env["HOME"], "talk.wav"), np.tile(talk / np.abs(talk).max() / 2, 4), 48_000)
        for sink in "ab":
            run("paplay", "-d", sink, sound)
        yield env


@contextmanager
def array(positions):
    """The environment in which channel `c` of the device `array` hears a tone of `500 * (c + 1)` Hz for two minutes."""
    count, layout = len(positions), ",".join(positions)
    with _server(["a"], f"rate=16000 channels={count} channel_map={layout}", {"array": "a.monitor"}) as (env, run):
        tones = Path(env["HOME"], "tones.raw")
        period = 0.25 * np.sin(2 * np.pi * np.outer(np.arange(32), 1 + np.arange(count)) / 32)
        tones.write_bytes((period * 32_768).astype("<i2").tobytes() * 60_000)
        form = "--rate=16000", f"--channels={count}", f"--channel-map={layout}", "--latency-msec=100"
        run("pacat", "-d", "a", *form, tones)
        yield env


@contextmanager
def loudspeaker():
    """The environment in which the device `speaker` exists, and a growing file of its floats at 16 kHz."""
    with _server(["room"], "rate=16000 format=float32le channels=1", {"speaker": "room"}) as (env, run):
        heard = Path(env["HOME"], "heard.raw")
        form = "--format=float32le", "--rate=16000", "--channels=1", "--latency-msec=50"
        with heard.open("wb") as file:
            run("parec", "-d", "room.monitor", *form, stdout=file)
        yield env, heard
