"""The benchmarks' own measures, and a short run of each on synthetic speech, so that they keep working."""

import argparse
import re

import numpy as np
import pytest
import soundfile

from benchmarks import frozen_mvdr, rooms
from benchmarks.papers import defrein, long_recordings, miyabe, shi
from benchmarks.papers.measures import sdr_db
from wasn.sim.talker import speech


@pytest.fixture(scope="module")
def speakers(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("speech"), np.random.default_rng(0)
    for name in ("a.wav", "b.FLAC", "c.wav", "d/1/first.wav"):
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        soundfile.write(folder / name, 0.03 * speech(21, rng), 16_000)
    (folder / "README.txt").write_text("not speech")
    return rooms.speakers_in(str(folder))


def figures(capsys, row):
    """The numbers in the first printed row that begins with `row`."""
    line = next(line for line in capsys.readouterr().out.splitlines() if line.startswith(f"| {row} |"))
    return [float(number) for number in re.findall(r"-?\d[\d.]*(?:e-\d+)?", line.removeprefix(f"| {row} |"))]


def test_a_folder_without_enough_speech_is_named(tmp_path):
    with pytest.raises(argparse.ArgumentTypeError, match="has 0 speakers"):
        rooms.speakers_in(str(tmp_path))


def test_sdr_counts_noise_but_not_a_short_filter():
    source, noise = np.random.default_rng(0).standard_normal((2, 100_000))
    assert sdr_db(np.convolve(source, [0, 0.6, -0.8])[:-2] + 0.1 * noise, source) == pytest.approx(20, abs=0.2)


def test_shi(speakers, capsys, monkeypatch):
    for name, value in {"SECONDS": 24, "SNRS_DB": (-5, 10), "ROOMS": [(1, 0.2)]}.items():
        monkeypatch.setattr(shi, name, value)
    shi.run(speakers, 1, 0)
    assert max(figures(capsys, "10 dB")) < 2


def test_miyabe(speakers, capsys):
    miyabe.run(speakers, 1, 0, lengths_s=(20,))
    assert figures(capsys, "20 s")[1] < 0.3
    long_recordings.run(speakers, 1, 0, lengths_s=(20,))
    *_, coarse, refined = figures(capsys, "20 s")
    assert refined < 0.3 < coarse < 10
    miyabe.run_separation(speakers, 1, 0, lengths_s=(15,))
    synchronous, raw, *compensated = figures(capsys, "15 s")
    assert raw + 3 < synchronous < min(compensated) + 1


def test_defrein(speakers, capsys, monkeypatch):
    for name, value in {"SECONDS": 2, "SNRS_DB": (np.inf,), "SEPARATION_DELAYS": (20.3,)}.items():
        monkeypatch.setattr(defrein, name, value)
    defrein.run(speakers, 1, 0)
    plain, synchronized, *_ = figures(capsys, "3 | none")
    assert synchronized < 1e-9 < 1e-3 < plain


def test_a_frozen_beamformer_loses_its_gain_when_a_channel_moves(speakers, monkeypatch):
    monkeypatch.setattr(frozen_mvdr, "TRAINING_S", (0, 20))
    scene = frozen_mvdr.render(speakers, 41, np.random.default_rng(0))
    moved = scene.wired.copy()
    moved[1:, 20 * rooms.RATE :] = scene.wired[1:, 20 * rooms.RATE - 2 : -2]
    steady, late = (frozen_mvdr.evaluate(scene, output) for output in (scene.wired, moved))
    assert late.timing_samples == pytest.approx([2], abs=0.01)
    assert steady.gain_db[0] > max(6, late.gain_db[0] + 3)
