"""The examples, run as they are against a real fusion."""

import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from signal import SIGINT

import numpy as np
import pytest
import soundfile
from scipy import signal

from tests.harness import PATIENCE_S, Network, wait_for
from wasn.sim.talker import speech

EXAMPLES = Path(__file__).parents[2] / "examples"
RATE, LOOP_S = 16_000, 8
TALKERS = 0.05 * np.array([speech(LOOP_S, np.random.default_rng(seed)) for seed in (0, 1)])
NOISY_TALKER = TALKERS[0] + 0.05 * np.random.default_rng(2).standard_normal((4, LOOP_S * RATE))
MIXTURE = np.array([TALKERS[0] + 0.7 * np.roll(TALKERS[1], 3), 0.7 * np.roll(TALKERS[0], 2) + TALKERS[1]])
STEADY = 0.1 * np.random.default_rng(3).standard_normal(RATE)  # −20 dBFS


@contextmanager
def running(folder, sound, *command):
    with Network(folder) as network, (folder / "printed").open("w") as printed:
        network.fusion()
        network.play("array", sound, "--loop")
        with subprocess.Popen([*command, network.publish], cwd=folder, stdout=printed) as example:
            try:
                yield example
            finally:
                example.kill()


def interrupt_after(example, path, seconds):
    wait_for(lambda: example.poll() is not None or (path.exists() and path.stat().st_size > 4 * RATE * seconds), path)
    example.send_signal(SIGINT)
    assert example.wait(PATIENCE_S) == 0


def gain_db(output, talker, microphone):
    """How much more of the output's last 2 s is the talker, against the rest, than of the microphone's at that time."""
    end = output[-2 * RATE :]
    start = np.abs(signal.correlate(np.tile(talker, 2), end, "valid")).argmax()
    wanted, heard = (np.tile(sound, 2)[start : start + len(end)] for sound in (talker, microphone))
    after, before = (np.corrcoef(wanted, sound)[0, 1] ** 2 for sound in (end, heard))
    return 10 * np.log10(after / (1 - after) * (1 - before) / before)


def check_levels(folder, *command):
    with running(folder, np.array([STEADY, STEADY / 10]), *command) as example:
        wait_for(lambda: example.poll() is not None or (folder / "printed").read_text().count("\n") >= 4, "levels")
    levels = {words[0]: float(words[2]) for words in map(str.split, (folder / "printed").read_text().splitlines())}
    assert levels == {"array/0": pytest.approx(-20, abs=1), "array/1": pytest.approx(-40, abs=1)}


def test_the_plain_subscriber(tmp_path):
    assert "import wasn" not in (EXAMPLES / "plain_subscriber.py").read_text()
    check_levels(tmp_path, sys.executable, EXAMPLES / "plain_subscriber.py")


@pytest.mark.skipif(not shutil.which("npm"), reason="needs Node.js and npm")
def test_the_subscriber_in_node_js(tmp_path):
    for name in ("package.json", "subscriber.mjs"):
        shutil.copy(EXAMPLES / "nodejs" / name, tmp_path)
    subprocess.run(["npm", "install", "--no-audit", "--no-fund", "--prefer-offline"], cwd=tmp_path, check=True)
    check_levels(tmp_path, "node", "subscriber.mjs")


def test_your_own_beamformer_in_30_lines(tmp_path):
    assert len((EXAMPLES / "own_beamformer.py").read_text().splitlines()) <= 30
    with running(tmp_path, NOISY_TALKER, sys.executable, EXAMPLES / "own_beamformer.py") as example:
        interrupt_after(example, tmp_path / "beam.wav", 3.5)
    assert gain_db(soundfile.read(tmp_path / "beam.wav")[0], TALKERS[0], NOISY_TALKER[0]) > 3


def test_auxiva_separates_two_talkers(tmp_path):
    with running(tmp_path, MIXTURE, sys.executable, EXAMPLES / "auxiva.py") as example:
        interrupt_after(example, tmp_path / "talker1.wav", 3.5)
    outputs = [soundfile.read(tmp_path / f"talker{index}.wav")[0] for index in (0, 1)]
    for talker, nearest in zip(TALKERS, MIXTURE, strict=True):
        assert max(gain_db(output, talker, nearest) for output in outputs) > 6
