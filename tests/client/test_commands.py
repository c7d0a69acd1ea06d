"""`wasn record` and `wasn beamform` as processes."""

import json
import time
from dataclasses import replace
from signal import SIGINT

import numpy as np
import pytest
import soundfile
from scipy import signal

from tests.client.outage import record_across_outage
from tests.client.published import RATE, audio, rows
from tests.harness import WINDOWS, wait_for
from tests.pulse import loudspeaker, needs_pulse
from wasn import Drift
from wasn.service import STOP_S
from wasn.sim.room import sound_field
from wasn.wire import topics

SOUND = (np.random.default_rng(0).integers(-(2**22), 2**22, (2, 2 * RATE)) / 2**23).astype(np.float32)


def start_recorder(network, publisher, output):
    recorder = network.start("record", "--fusion", publisher.endpoint, "-o", output)
    publisher.await_subscription("audio", "delayed", "drift")
    return recorder


def test_a_recording_across_an_outage_lacks_no_sample(network):
    outcome = record_across_outage(network, outage_s=2, after_s=1)
    assert outcome.seconds > 3
    assert outcome.gaps == []
    assert outcome.worst_fidelity_db > 20  # a hole of 20 samples is worse
    assert outcome.worst_lag_samples < 1


@pytest.mark.parametrize("name", ["out.wav", "out.flac"])
def test_the_file_opens_after_kill_9(network, publisher, tmp_path, name):
    recorder = start_recorder(network, publisher, tmp_path / name)
    publisher.send(audio(0, SOUND, rows("a", "b")))
    wait_for((tmp_path / f"{name}.json").exists, "the side file")
    recorder.kill()
    samples = soundfile.read(tmp_path / name)[0].T
    assert samples.shape[1] >= SOUND.shape[1] - 4096
    assert np.array_equal(samples, SOUND[:, : samples.shape[1]])
    assert not json.loads((tmp_path / f"{name}.json").read_text())["complete"]


def test_ctrl_c_keeps_what_is_under_way_and_what_delayed_still_holds(network, publisher, tmp_path):
    recorder = start_recorder(network, publisher, tmp_path / "out.wav")
    b_is_out = (*rows("a"), *rows("b", state="missing", valid=False))
    publisher.send(audio(0, SOUND[:, :1000], rows("a", "b")))
    recorder.wait_for_output("writing")
    recorder.signal(SIGINT)
    publisher.send(replace(audio(1000, SOUND[:, 1000:] * [[1], [0]], b_is_out), topic="audio"))
    publisher.send(audio(1000, SOUND[:, 1000:RATE], rows("a", "b")), Drift("one", 2**62, RATE, "a", ()))
    assert recorder.wait() == 0
    samples = soundfile.read(tmp_path / "out.wav")[0].T
    assert np.array_equal(samples[0], SOUND[0])
    assert np.array_equal(samples[1], np.append(SOUND[1, :RATE], np.zeros(RATE)))
    assert "b lacks 1.00 s" in recorder.output


def test_ctrl_c_outlasts_a_back_fill_that_takes_longer_than_a_daemons_stop(network, publisher, tmp_path):
    recorder = start_recorder(network, publisher, tmp_path / "out.wav")
    b_is_out = (*rows("a"), *rows("b", state="missing", valid=False))
    publisher.send(
        replace(audio(0, SOUND[:, :RATE] * [[1], [0]], b_is_out), topic="audio"),
        replace(audio(RATE, SOUND[:, RATE:], rows("a", "b")), topic="audio"),
    )
    recorder.wait_for_output("locked: a, b")
    recorder.signal(SIGINT)
    recorder.wait_for_output("finishing")
    time.sleep(STOP_S + 0.5)
    publisher.send(audio(0, SOUND, rows("a", "b")))
    assert recorder.wait() == 0
    assert np.array_equal(soundfile.read(tmp_path / "out.wav")[0].T, SOUND)


def test_a_side_file_that_is_held_open_stops_nothing(network, publisher, tmp_path):
    """Only Windows minds that."""
    recorder = start_recorder(network, publisher, output := tmp_path / "out.wav")
    publisher.send(audio(0, SOUND[:, :1000], rows("a", "b")))
    wait_for((tmp_path / "out.wav.json").exists, "the side file")
    with (tmp_path / "out.wav.json").open():
        publisher.send(audio(2000, SOUND[:, 2000:], rows("a", "b")))
        wait_for(lambda: output.stat().st_size > SOUND.nbytes, "the rest")
        assert recorder.stop(SIGINT) == 0
    assert np.array_equal(soundfile.read(output)[0].T[:, 2000:], SOUND[:, 2000:])
    side = json.loads((tmp_path / ("out.wav.final.json" if WINDOWS else "out.wav.json")).read_text())
    assert (side["complete"], side["samples"]) == (True, SOUND.shape[1])


def test_a_node_that_said_goodbye_gets_no_channel(network, tmp_path):
    network.fusion("--reference", "a")
    tap = network.tap(topics.DRIFT)
    _, gone = (network.play(name, SOUND[0], "--loop") for name in "ab")
    tap.until_node("b", lambda node: node.state != "missing")
    tap.until_node("a", lambda node: node.state == "locked")
    gone.stop()
    tap.until_node("b", lambda node: node.left)
    flags = "--fusion", network.publish, "--seconds", 0.5
    everyone = network.start("record", *flags, "-o", tmp_path / "all.wav")
    chosen = network.start("record", *flags, "-o", tmp_path / "b.wav", "--node", "b")
    assert (everyone.wait(), soundfile.info(tmp_path / "all.wav").channels) == (0, 1)
    assert (chosen.wait(), (tmp_path / "b.wav").exists()) == (1, False)
    assert "--node b never appeared. The nodes are: a." in chosen.output


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [(["record", "--seconds", "nan"], 2, "--seconds must be"), (["beamform"], 1, "--overwrite")],
)
def test_errors_are_one_line(network, tmp_path, arguments, status, words):
    (tmp_path / "out.wav").touch()
    command = network.start(*arguments, "--fusion", "tcp://127.0.0.1:0", "-o", tmp_path / "out.wav")
    assert command.wait() == status
    assert words in command.output
    assert command.output.count("\n") == 1


@needs_pulse
def test_the_beam_reaches_a_file_and_a_real_loudspeaker(network, tmp_path):
    network.fusion()
    network.play("array", sound_field(10, 3, 0), "--loop")
    with loudspeaker() as (env, heard):
        flags = "--fusion", network.publish, "--device", "speaker", "-o", tmp_path / "beam.wav"
        beamformer = network.start("beamform", *flags, env=env)
        wait_for(lambda: np.count_nonzero(np.fromfile(heard, "<f4")) > 2 * RATE, "sound from the loudspeaker")
        assert beamformer.stop(SIGINT) == 0
        played = np.trim_zeros(np.fromfile(heard, "<f4"))
    # The resampling shifts the sound by fractions of a sample, which only low frequencies forgive.
    lowpass = signal.firwin(63, 1500, fs=RATE)
    played, written = (np.convolve(sound, lowpass) for sound in (played, soundfile.read(tmp_path / "beam.wav")[0]))
    # On a busy machine the buffer runs dry now and then, so the pieces are looked for one by one.
    pieces = played[: len(played) // 512 * 512].reshape(-1, 512)
    energies = signal.correlate(written**2, np.ones(512), "valid") + 1e-9
    matches = [
        (signal.correlate(written, piece, "valid") / np.sqrt(energies * (piece @ piece))).max()
        for piece in pieces
        if piece.all()
    ]
    assert np.percentile(matches, 75) > 0.98
