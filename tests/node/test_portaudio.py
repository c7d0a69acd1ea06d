"""The real capture path: PortAudio, ALSA and PulseAudio, with two null sinks for microphones."""

import ctypes.util
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest

from tests.harness import joined_audio, lag_samples, wait_for, write_wav
from wasn.sim.talker import speech
from wasn.wire import topics

LACKING = [tool for tool in ("pulseaudio", "paplay") if not shutil.which(tool)]
LACKING += [] if ctypes.util.find_library("portaudio") else ["libportaudio2"]
LACKING += [] if any(Path("/usr").glob("lib*/**/alsa-lib/libasound_module_pcm_pulse.so")) else ["libasound2-plugins"]
pytestmark = pytest.mark.skipif(bool(LACKING), reason=f"needs {', '.join(LACKING)}")


@pytest.fixture
def pulse(tmp_path):
    """The environment in which `mic_a` and `mic_b` hear a talker."""
    talk = speech(30, np.random.default_rng(0), 48_000)
    sound = write_wav(tmp_path / "talk.wav", np.tile(talk / np.abs(talk).max() / 2, 4), 48_000)
    with tempfile.TemporaryDirectory() as home:  # a socket's path must be short
        env = {"HOME": home, "XDG_RUNTIME_DIR": home, "XDG_CONFIG_HOME": home, "PULSE_SERVER": f"unix:{home}/socket"}
        microphones = (f"pcm.mic_{sink} {{ type pulse; device {sink}.monitor; hint {{ show on }} }}\n" for sink in "ab")
        Path(home, ".asoundrc").write_text("".join(microphones))
        modules = [f"module-null-sink sink_name={sink} rate=48000 channels=1 norewinds=1" for sink in "ab"]
        modules.append(f"module-native-protocol-unix socket={home}/socket auth-anonymous=1")
        server = ["pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", *(f"--load={text}" for text in modules)]
        processes = [subprocess.Popen(server, env=os.environ | env)]
        try:
            wait_for(Path(home, "socket").exists, "PulseAudio")
            processes += [subprocess.Popen(["paplay", "-d", sink, sound], env=os.environ | env) for sink in "ab"]
            yield env
        finally:
            for process in reversed(processes):
                process.kill()
                process.wait()


def test_two_microphones_at_48_khz_arrive_aligned(network, pulse):
    network.fusion("--reference", "a")
    for name in "ab":
        network.node(name, "--device", f"mic_{name}", "--device-rate", 48_000, env=pulse)
    tap = network.tap(topics.AUDIO)
    good = []

    def two_locked_seconds(block):
        if [(row.state, row.valid) for row in block.channels] != [("locked", True)] * 2:
            good.clear()
            return False
        good.append(block)
        if sum(each.length for each in good) < 2 * block.rate:
            return False
        # On a busy machine the sound server loses samples, and then a later stretch counts.
        a, b = (joined_audio(good, name)[0] for name in "ab")
        good.clear()
        return abs(lag_samples(a, b)) < 0.1 and np.corrcoef(a, b)[0, 1] > 0.98

    assert tap.until(topics.Audio, two_locked_seconds, timeout_s=100).rate == 16_000
