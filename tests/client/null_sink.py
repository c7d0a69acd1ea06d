"""A loudspeaker without hardware: PortAudio plays through ALSA into a PulseAudio null sink, which is recorded."""

import os
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.harness import wait_for
from tests.node.test_portaudio import pytestmark as needs_pulse

__all__ = ["needs_pulse", "null_sink"]


@contextmanager
def null_sink():
    """The environment in which the device `speaker` exists, and a growing file of its floats at 16 kHz."""
    with tempfile.TemporaryDirectory() as home, ExitStack() as stack:
        env = dict.fromkeys(["HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"], home) | {"PULSE_SERVER": f"unix:{home}/s"}

        def run(*command, **options):
            process = stack.enter_context(subprocess.Popen(command, env=os.environ | env, **options))
            stack.callback(process.kill)

        Path(home, ".asoundrc").write_text("pcm.speaker { type pulse; device room; hint { show on } }\n")
        sink = "--load=module-null-sink sink_name=room rate=16000 channels=1 format=float32le norewinds=1"
        door = f"--load=module-native-protocol-unix socket={home}/s auth-anonymous=1"
        run("pulseaudio", "-n", "--daemonize=no", "--exit-idle-time=-1", sink, door)
        wait_for(Path(home, "s").exists, "PulseAudio")
        heard = Path(home, "heard.raw")
        form = "--format=float32le", "--rate=16000", "--channels=1", "--latency-msec=50"
        run("parec", "-d", "room.monitor", *form, stdout=stack.enter_context(heard.open("wb")))
        yield env, heard
