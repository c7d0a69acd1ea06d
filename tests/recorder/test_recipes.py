"""The manual's recipes, as they are printed there. Only the fusion's address is added, and the time is cut."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.harness import PATIENCE_S, wait_for
from tests.pulse import loudspeaker, needs_pulse
from wasn.files.audio import AudioFile
from wasn.sim.room import sound_field

RATE = 16_000
PAGE = (Path(__file__).parents[2] / "docs" / "record-and-beamform.md").read_text("utf-8")

pytestmark = pytest.mark.posix("a POSIX shell")


@pytest.fixture
def recipe(network):
    network.fusion()
    network.play("array", sound_field(10, 2, 0), "--loop")

    def lines(heading):
        block = PAGE.split(f"# {heading}\n")[1].split("```sh\n")[1].split("```")[0].replace(" 600", " 1")
        command = rf"{shlex.quote(sys.executable)} -m wasn \1 --fusion {network.publish}"
        return re.sub(r"wasn (record|beamform)", command, block).splitlines()

    return lines


@pytest.mark.skipif(not (shutil.which("ffmpeg") and shutil.which("sox")), reason="needs ffmpeg and sox")
def test_the_pipes(recipe, tmp_path):
    at_once = "".join(f"({line}) & jobs+=($!)\n" for line in recipe("Pipes"))
    script = f'set -o pipefail\n{at_once}for job in "${{jobs[@]}}"; do wait $job || exit; done'
    subprocess.run(["bash", "-c", script], cwd=tmp_path, check=True, timeout=PATIENCE_S)
    talk, meeting = (next(AudioFile(tmp_path / name).blocks()) for name in ("talk.m4a", "meeting.flac"))
    raw = np.fromfile(tmp_path / "talk.raw", "<i2") / 2**15
    assert (talk[:, :RATE].shape, meeting.shape, raw.shape) == ((1, RATE), (2, RATE), (RATE,))
    assert all(1e-4 < samples.std() < 0.3 for samples in (talk, meeting, raw))


@needs_pulse
def test_the_virtual_microphone(recipe, tmp_path):
    *setup, beam = recipe("The beam as a microphone in a call")
    with loudspeaker() as (env, room), (call := tmp_path / "call.raw").open("wb") as file:
        env = os.environ | env
        # With no microphone here, the recipe's source would become the default one, and PulseAudio would move the
        # recorder of the room, which is on the old default, over to it.
        subprocess.run(["pactl", "set-default-source", "room.monitor"], env=env, check=True, timeout=PATIENCE_S)
        wait_for(lambda: room.stat().st_size, "the recorder of the room")
        subprocess.run(["bash", "-ec", "\n".join(setup)], env=env, check=True, timeout=PATIENCE_S)
        listen = "parec", "-d", "wasn", "--format=float32le", f"--rate={RATE}", "--channels=1", "--latency-msec=50"
        with (
            subprocess.Popen(listen, env=env, stdout=file) as listener,
            subprocess.Popen(["env", *shlex.split(beam)], env=env) as beamformer,
        ):
            try:
                wait_for(lambda: np.count_nonzero(np.fromfile(call, "<f4")) > RATE, "the beam in the call")
                beamformer.terminate()
                assert beamformer.wait(PATIENCE_S) == 0
            finally:
                beamformer.kill()
                listener.kill()
        assert not np.fromfile(room, "<f4").any()
