import subprocess
import sys

import numpy as np
import pytest
import soundfile

from benchmarks.papers.measures import separation_db
from examples import duet
from wasn.sim.talker import speech


def talkers():
    rng = np.random.default_rng(1)
    return np.array([0.03 * speech(6, rng) for _ in range(2)])


def run(folder, *arguments):
    return subprocess.run([sys.executable, duet.__file__, *arguments], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("delays", [(-0.9, 1.4), (-200.5, 30.25)])
def test_two_talkers_are_separated(delays):
    truth = [duet.Path(0.7, delays[0]), duet.Path(1.3, delays[1])]
    separated, paths = duet.separate(duet.mix(talkers(), truth))
    np.testing.assert_allclose(paths, truth, atol=0.1)
    assert separation_db(separated, talkers()) > 8


def test_the_synchronized_window_separates_better_when_the_microphones_are_far_apart():
    mixture = duet.mix(talkers(), [duet.Path(1, -120), duet.Path(1, 130)])
    still, moved = (separation_db(duet.separate(mixture, choice)[0], talkers()) for choice in (False, True))
    assert moved > still + 1


def test_it_runs_as_it_is(tmp_path):
    assert run(tmp_path).returncode == 0
    assert [soundfile.info(path).duration for path in (tmp_path / "duet").iterdir()] == [10, 10]


def test_a_mono_file_is_refused_in_one_line(tmp_path):
    soundfile.write(tmp_path / "mono.wav", talkers()[0], 16_000)
    result = run(tmp_path, "mono.wav")
    assert (result.returncode, result.stderr) == (1, "mono.wav needs sound in each of its first two channels.\n")
