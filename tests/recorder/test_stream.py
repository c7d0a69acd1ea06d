"""`-o -`."""

import io
import os
import shutil
import subprocess
import sys
import wave
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
import soundfile

from tests.client.published import RATE, audio, rows
from tests.harness import PATIENCE_S, wait_for
from wasn import WasnError
from wasn.recorder import pipe
from wasn.recorder.wav_stream import WavStream
from wasn.sim.room import sound_field

SOUND = (np.random.default_rng(0).integers(-(2**14), 2**14, (3, 8 * RATE)) / 2**15).astype(np.float32)
WASN = [sys.executable, "-m", "wasn"]


def stream(descriptor, bits="float", stopping=False, seconds=None):
    service = SimpleNamespace(stopping=stopping, hurried=False)
    return WavStream(pipe.Pipe(descriptor, service), bits, seconds, described=True)


def block(start, end, names="ab", **options):
    return audio(start, SOUND[: len(names), start:end], rows(*names), **options)


@pytest.fixture
def ends():
    reading, writing = os.pipe()
    # The reader closes first: on Windows, closing the writer waits for a write that is stuck.
    with open(writing, "wb") as writer, open(reading, "rb") as reader:
        yield reader, writer


def test_a_stream_keeps_its_time_and_its_channels(ends, caplog):
    with ThreadPoolExecutor() as pool:
        data = pool.submit(ends[0].read)
        with ends[1], stream(ends[1].fileno(), "16") as output:
            for each in (block(0, 100), block(20_000, 20_100, "abc"), block(20_100, 20_200, "a")):
                output.write(each)
    with wave.open(io.BytesIO(data.result())) as file:
        samples = np.frombuffer(file.readframes(10**6), "<i2").reshape(-1, 2).T / 2**15
    expected = SOUND[:2, :20_200].copy()
    expected[:, 100:20_000] = expected[1, 20_100:] = 0
    np.testing.assert_array_equal(samples, expected)
    assert "c is left out" in caplog.text
    assert output.summary() == ["Wrote 1.3 s to standard output.", "  a lacks 1.24 s", "  b lacks 1.25 s"]


@pytest.mark.parametrize("mode", ["wb", "ab"])
def test_a_stream_into_a_file(tmp_path, mode):
    with (tmp_path / "out.wav").open(mode) as file, stream(file.fileno()) as output:
        output.write(block(0, 100))
    np.testing.assert_array_equal(soundfile.read(tmp_path / "out.wav")[0].T, SOUND[:2, :100])
    assert (b"data\xff\xff\xff\xff" in (tmp_path / "out.wav").read_bytes()) == (mode == "ab")


def test_a_stream_states_the_length_that_was_asked_for(ends):
    with ends[1], stream(ends[1].fileno(), "16", seconds=0.01) as output:
        output.write(block(0, 1000))
    with wave.open(io.BytesIO(ends[0].read())) as file:
        assert (file.getnframes(), len(file.readframes(1000))) == (160, 4 * 160)


def test_a_reader_that_leaves_is_no_failure(ends):
    ends[0].close()
    with stream(ends[1].fileno()) as output:
        output.write(block(0, 100))
        wait_for(lambda: output.finished)
    assert output.summary() is None


def test_a_reader_that_is_stuck_holds_up_nothing_and_the_loss_is_told(ends, monkeypatch):
    monkeypatch.setattr(pipe, "MAX_WAITING_S", 2)
    monkeypatch.setattr(pipe, "STOP_PATIENCE_S", 0.1)
    with stream(ends[1].fileno(), stopping=True) as output:
        for start in range(0, 8 * RATE, RATE):
            output.write(block(start, start + RATE))
        assert output.failures()[0].startswith(("5.0 s", "6.0 s"))
    assert output.failures() == ["8.0 s were dropped, because the reader did not take them."]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the thread writes everything to a pipe")
def test_a_pipe_with_room_is_written_directly_and_a_full_one_keeps_the_order(ends, monkeypatch):
    reader, writer = ends
    output = pipe.Pipe(writer.fileno(), SimpleNamespace(stopping=False, hurried=False))
    output.start(b"head")
    wait_for(lambda: not output._writing)
    with monkeypatch.context() as patch:
        patch.setattr(output._changed, "notify", lambda: pytest.fail("the thread was woken"))
        output.write(b"direct", 0.1)
    assert os.read(reader.fileno(), 100) == b"headdirect"
    assert os.get_blocking(writer.fileno())

    # The first piece overfills the pipe. The second is dropped, but never the rest of the first.
    monkeypatch.setattr(pipe, "MAX_WAITING_S", 1.5)
    pieces = [np.random.default_rng(seed).bytes(2**21) for seed in range(3)]
    for piece in pieces:
        output.write(piece, 1)
    with ThreadPoolExecutor() as pool:
        data = pool.submit(reader.read)
        output.close()
        writer.close()
        assert data.result(PATIENCE_S) == pieces[0] + pieces[2]
    assert output.dropped_s == 1


def test_a_reader_that_leaves_midway_is_no_failure(ends):
    with stream(ends[1].fileno()) as output:
        output.write(block(0, 100))
        wait_for(lambda: not output._pipe._writing and not output._pipe._pieces)
        ends[0].close()
        output.write(block(100, 200))
        wait_for(lambda: output.finished)
    assert (output.summary(), output.failures()) == (None, [])


def test_another_rate_ends_the_stream(tmp_path):
    with (tmp_path / "out.wav").open("wb") as file, stream(file.fileno()) as output:
        output.write(block(0, 100))
        with pytest.raises(WasnError, match="rate changed"):
            output.write(block(0, 100, stream="two", rate=8000))


@pytest.mark.skipif(not shutil.which("ffmpeg"), reason="needs ffmpeg")
def test_the_beam_goes_through_ffmpeg_until_that_has_enough(network, tmp_path):
    network.fusion()
    network.play("array", sound_field(10, 2, 0), "--loop")
    command = [*WASN, "beamform", "--fusion", network.publish, "-o", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as beam:
        try:
            ffmpeg = ["ffmpeg", "-v", "error", "-probesize", "2048", "-i", "-", "-t", "1", tmp_path / "beam.flac"]
            subprocess.run(ffmpeg, stdin=beam.stdout, check=True, timeout=PATIENCE_S)
            beam.stdout.close()
            assert beam.wait(PATIENCE_S) == 0
        finally:
            beam.kill()
        assert all(" wasn beamform: " in line for line in beam.stderr)
    samples, rate = soundfile.read(tmp_path / "beam.flac")
    assert (samples.shape, rate) == ((RATE,), RATE)
    assert samples.std() > 1e-4
