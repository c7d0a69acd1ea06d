"""`wasn sync` on containers, and what the next program finds in its output."""

import json
import shutil
import subprocess
from datetime import UTC, datetime

import numpy as np
import pytest
import soundfile
from wavinfo import WavInfoReader

from tests.files.media import contained, track, without
from tests.offline.recordings import PPM, RATE, assert_aligned, pair, read_audio, read_track, wired

SECONDS = 14


def lossless(sound, **options):
    return track(sound.astype(np.float32), "flac", **options)


def test_gaps_in_the_reference_keep_the_pictures_time_and_are_not_blamed_on_a_clock(wasn, mode, tmp_path):
    gaps = without((7 * RATE, 7.5 * RATE), (9 * RATE, 9.3 * RATE))
    contained(tmp_path / "a.mkv", lossless(pair()[0], stamp=gaps), picture_s=SECONDS)
    status, _, err = wasn("sync", "a.mkv", "b.wav", "-o", "out.wav", "--track", "track.csv", *mode)
    assert (status, err.count("\n")) == (0, 1)
    assert "a.mkv: the sound has 2 gap(s)" in err
    samples, _ = read_audio("out.wav")
    assert samples.shape == (2, SECONDS * RATE)
    assert not samples[0, round(7.15 * RATE) : round(7.45 * RATE)].any()
    assert_aligned(wired()[1], samples[1], from_s=10 if mode else 1, within=0.1)
    assert float(read_track(tmp_path / "track.csv")[-8]["sro_ppm"]) == pytest.approx(PPM, abs=1)


@pytest.mark.parametrize(
    ("flags", "names"), [((), ["a", "b:track1", "b:track2"]), (("--audio-track", "b.mkv:2"), ["a", "b"])]
)
def test_a_microphone_on_the_second_track(wasn, tmp_path, flags, names):
    contained(tmp_path / "b.mkv", lossless(0 * pair()[1]), lossless(pair()[1]))
    assert wasn("sync", "a.wav", "b.mkv", "-o", "out.wav", *flags) == (0, "", "")
    assert [each.name for each in WavInfoReader("out.wav").ixml.track_list] == names
    assert_aligned(wired()[1], read_audio("out.wav")[0][-1], from_s=1, within=0.1)


@pytest.mark.parametrize(
    ("choices", "status", "cause"),
    [
        (["b.wav"], 2, "give a file and a number from 1"),
        (["b.wav:0"], 2, "give a file and a number from 1"),
        (["c.wav:1"], 2, "not among the inputs"),
        (["b.wav:1", "b.wav:1"], 2, "has a track already"),
        (["b.wav:2"], 1, "has no audio track 2, only 1"),
    ],
)
def test_a_wrong_choice_of_track(wasn, tmp_path, choices, status, cause):
    result = wasn("sync", "a.wav", "b.wav", "-o", "out.wav", *(f"--audio-track={choice}" for choice in choices))
    assert (result.status, result.err.count("\n"), (tmp_path / "out.wav").exists()) == (status, 1, False)
    assert cause in result.err


@pytest.mark.skipif(not shutil.which("ffprobe"), reason="needs ffprobe")
@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_ffprobe_finds_each_nodes_name_and_the_references_start(wasn, tmp_path, suffix):
    start = datetime(2027, 3, 4, 5, 6, 7, tzinfo=UTC)
    contained(tmp_path / "a.mp4", lossless(pair()[0]), creation_time=f"{start:%Y-%m-%dT%H:%M:%SZ}")
    assert wasn("sync", "a.mp4", "b.wav", "-o", f"out.{suffix}", "--per-node", "--bits", "16") == (0, "", "")
    for node in "ab":
        path = f"out.node-{node}.{suffix}"
        probed = json.loads(subprocess.check_output(["ffprobe", "-v", "error", "-show_format", "-of", "json", path]))
        tags = {key.lower(): value for key, value in probed["format"]["tags"].items()}
        stated, name = tags["comment"].split()
        assert (datetime.fromisoformat(stated.removeprefix("START=")), name) == (start, f"TRK1={node}")
        assert soundfile.info(path).subtype == "PCM_16"
