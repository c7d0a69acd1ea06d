import os
import pty
import resource
import signal
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
import soundfile
import soxr

from tests.harness import wait_for, write_wav
from tests.offline.recordings import LATE_S, PPM, RATE, assert_aligned, pair, read_audio, read_track, wired
from wasn.sim.clock import record

OUTPUTS = ("-o", "out.wav", "--track", "track.csv")
SYNC = [sys.executable, "-m", "wasn", "sync", "a.wav", "b.wav", *OUTPUTS]


def test_the_output_and_the_track_follow_the_contract(wasn, mode, tmp_path):
    assert wasn("sync", "a.wav", "b.wav", *OUTPUTS, *mode) == (0, "", "")
    samples, rate = read_audio("out.wav")
    assert (samples.shape, rate) == ((2, len(pair()[0])), RATE)
    np.testing.assert_array_equal(samples[0], pair()[0])
    assert_aligned(wired()[1], samples[1], from_s=8 if mode else 1, within=0.1)

    rows = read_track(tmp_path / "track.csv")
    assert ",".join(rows[0]) == "time_s,node,state,sro_ppm,delay_samples,sro_std_ppm,delay_std_samples"
    assert np.diff([0, *(float(row["time_s"]) for row in rows), 14]).max() <= 0.5
    assert (rows[0]["state"], rows[0]["sro_ppm"]) == ("searching" if mode else "missing", "")
    late = rows[-8]
    assert (late["node"], late["state"]) == ("b", "locked")
    assert float(late["sro_ppm"]) == pytest.approx(PPM, abs=1)
    assert float(late["delay_samples"]) == pytest.approx(-LATE_S * RATE, abs=200)


def test_mixed_rates_formats_and_channels_keep_the_references_bandwidth(wasn, mode, tmp_path):
    reference = soxr.resample(pair()[0], RATE, 44_100)
    reference += 0.01 * np.sin(2 * np.pi * 20_000 / 44_100 * np.arange(len(reference)))
    inputs = {
        "Café 1/REC.WAV": (np.array([reference, -reference]).T, 44_100),
        "Café 2/REC.FLAC": (soxr.resample(pair()[1], RATE, 96_000), 96_000),
        "=phone.mp3": (soxr.resample(record(wired()[2], -40, -1), RATE, 8000), 8000),
    }
    for name, (samples, rate) in inputs.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(name, samples, rate)
    assert wasn("sync", *inputs, *OUTPUTS, *mode) == (0, "", "")
    samples, rate = read_audio("out.wav")
    assert (len(samples), rate) == (4, 44_100)
    np.testing.assert_array_equal(samples[:2], read_audio("Café 1/REC.WAV")[0])
    for microphone in (1, 2):
        aligned = soxr.resample(samples[1 + microphone], rate, 8000)
        assert_aligned(soxr.resample(wired()[microphone], RATE, 8000), aligned, 9, within=0.2, rate=8000)
    assert {row["node"] for row in read_track(tmp_path / "track.csv")} == {"Café 2/REC", "'=phone"}


@pytest.mark.parametrize(("stranger", "cause"), [(True, "shares no sound"), (False, "is silent")])
def test_a_file_without_common_sound_is_named_and_the_rest_is_written(wasn, mode, tmp_path, stranger, cause):
    write_wav("c.wav", wired(seed=9)[0] if stranger else np.full(5 * RATE, 0.05))
    status, _, error = wasn("sync", "a.wav", "c.wav", "b.wav", *OUTPUTS, "--plot", "plot.svg", *mode)
    assert status == 1
    assert error.startswith(f"wasn: c.wav: {cause}")
    assert len(error.splitlines()) == 1
    assert_aligned(wired()[1], read_audio("out.wav")[0][2], from_s=8, within=0.1)
    rows = [row for row in read_track(tmp_path / "track.csv") if row["node"] == "c"]
    assert {row["state"] for row in rows} <= {"searching", "missing"}
    assert {row["sro_ppm"] for row in rows} == {""}
    assert "never locked" in (tmp_path / "plot.svg").read_text()


def test_a_silent_reference_is_the_one_that_is_named(wasn, mode):
    write_wav("mute.wav", np.zeros(3 * RATE))
    status, _, error = wasn("sync", "mute.wav", "a.wav", *OUTPUTS, *mode)
    assert (status, error) == (1, "wasn: mute.wav: is silent; put another recording first, as the reference\n")


def test_a_reference_from_elsewhere_is_the_one_that_is_named(wasn):
    write_wav("c.wav", wired(seed=9)[0])
    status, _, error = wasn("sync", "c.wav", "a.wav", "b.wav", *OUTPUTS)
    assert status == 1
    assert error.startswith("wasn: c.wav: shares no sound with the rest; put another")


@pytest.mark.parametrize(("seconds", "cause"), [(0, "is empty"), (0.5, "is too short")])
def test_a_recording_that_is_too_short_is_told_the_shortest_length(wasn, mode, tmp_path, seconds, cause):
    write_wav("b.wav", pair()[1][: int(seconds * RATE)])
    status, _, error = wasn("sync", "a.wav", "b.wav", *OUTPUTS, *mode)
    assert status == 1
    assert error.startswith(f"wasn: b.wav: {cause}")
    assert "the shortest usable length is 2 s" in error
    assert sorted(os.listdir(tmp_path)) == ["a.wav", "b.wav"]


def test_four_seconds_give_a_result_or_the_shortest_length(wasn, mode, tmp_path):
    for name, samples in zip("ab", pair(), strict=True):
        write_wav(f"{name}.wav", samples[: 4 * RATE])
    status, _, error = wasn("sync", "a.wav", "b.wav", *OUTPUTS, *mode)
    rates = [float(row["sro_ppm"]) for row in read_track(tmp_path / "track.csv") if row["state"] == "locked"]
    if mode and status:
        assert "the shortest usable length" in error
    else:
        assert (status, rates[-1]) == (0, pytest.approx(PPM, abs=5))


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        ("a.wav -o out.wav", 2, "from 2 to 200 recordings"),
        ("a.wav b.wav -o ./b.wav", 2, "one of the inputs"),
        ("a.wav b.wav -o out.wav --track a.wav", 2, "one of the inputs"),
        ("a.wav b.wav -o out.wav --track out.wav", 2, "two outputs"),
        ("a.wav b.wav -o out.mp3 --track track.csv", 2, "must end in .wav"),
        ("a.wav b.wav -o out.wav --plot plot.txt", 2, "must end in .png"),
        ("a.wav b.wav -o out.wav --estimator best", 2, "auto, dxcp, fs-dxcp, ml"),
        ("a.wav b.wav -o out.wav --estimator ml --online", 2, "cannot run online"),
        ("a.wav b.wav -o no/out.wav --track track.csv", 1, "its folder does not exist"),
        ("a.wav gone.wav -o out.wav", 1, "gone.wav: cannot be read"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(wasn, tmp_path, arguments, status, cause):
    before = {file.name: file.read_bytes() for file in tmp_path.iterdir()}
    result = wasn("sync", *arguments.split())
    assert (result.status, len(result.err.splitlines())) == (status, 1)
    assert cause in result.err
    assert {file.name: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize(("output", "fate"), [("out.wav", "are kept"), ("out.flac", "were clipped")])
def test_peaks_that_pass_full_scale_between_samples_get_a_warning(wasn, output, fate):
    write_wav("b.wav", np.clip(4 * pair()[1], -1, 1))
    status, _, error = wasn("sync", "a.wav", "b.wav", "-o", output)
    assert status == 0
    assert error.startswith("wasn: warning: b.wav: ")
    assert fate in error


def test_the_plot_shows_the_drift_and_the_likelihood(wasn, tmp_path):
    os.rename("b.wav", "$b_^$.wav")
    assert wasn("sync", "a.wav", "$b_^$.wav", "-o", "out.wav", "--plot", "plot.SVG") == (0, "", "")
    picture = (tmp_path / "plot.SVG").read_text()
    assert all(text in picture for text in ("$b_^$: rate", "$b_^$: delay", "$b_^$: likelihood", "+62."))


@pytest.mark.usefixtures("wasn")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_old_output_and_nothing_else(tmp_path, number):
    for name in "ab":
        write_wav(f"{name}.wav", np.tile(pair()[0], 30))
    (tmp_path / "out.wav").write_text("old")
    as_on_a_terminal = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}
    with subprocess.Popen([*SYNC, "--online"], stderr=subprocess.PIPE, **as_on_a_terminal) as process:
        wait_for(lambda: any(draft.stat().st_size > 100_000 for draft in tmp_path.glob(".*.part")))
        process.send_signal(number)
        assert (process.stderr.read(), process.wait()) == (b"", 128 + number)
    assert sorted(os.listdir(tmp_path)) == ["a.wav", "b.wav", "out.wav"]
    assert (tmp_path / "out.wav").read_text() == "old"


@pytest.mark.usefixtures("wasn")
@pytest.mark.parametrize("room_bytes", [500_000, 1_200_000], ids=["for the working copy", "for the output"])
def test_a_lack_of_room_is_reported_and_leaves_nothing(tmp_path, room_bytes):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (room_bytes, room_bytes))

    result = subprocess.run(SYNC, capture_output=True, text=True, preexec_fn=limit, check=False)
    assert (result.returncode, len(result.stderr.splitlines())) == (1, 1)
    assert ".wav: cannot " in result.stderr
    assert sorted(os.listdir(tmp_path)) == ["a.wav", "b.wav"]


@pytest.mark.usefixtures("wasn")
def test_a_terminal_shows_progress():
    ours, theirs = pty.openpty()
    shown = b""
    with subprocess.Popen(SYNC, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        with suppress(OSError):  # Linux ends a terminal's output with an error
            while text := os.read(ours, 4096):
                shown += text
    os.close(ours)
    assert process.returncode == 0
    assert b"Writing" in shown
