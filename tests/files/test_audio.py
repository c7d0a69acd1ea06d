import os
import struct

import av
import numpy as np
import pytest
import soundfile
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from wasn import extras
from wasn.errors import WasnError
from wasn.files.audio import AudioFile

RATE = 16_000
TIME_S = np.arange(3 * RATE) / RATE
SOUND = (0.4 * np.sin(2 * np.pi * np.array([[200], [310]]) * TIME_S * (1 + TIME_S))).astype(np.float32)
QUICK = settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])


def saved(path, subtype=None, form=None, sound=SOUND, rate=RATE):
    soundfile.write(path, sound.T, rate, subtype, format=form)
    return path


def read(path):
    file = AudioFile(path)
    return np.concatenate(list(file.blocks()), axis=1), file


def patch(path, marker, offset, replacement):
    data = bytearray(path.read_bytes())
    at = data.index(marker) + offset
    data[at : at + len(replacement)] = replacement
    path.write_bytes(data)


def encoded(path, codec="aac", video=False):
    with av.open(str(path), "w") as container:
        if video:
            pictures = container.add_stream("mpeg4", rate=1, width=32, height=32)
        if codec:
            stream = container.add_stream(codec, rate=RATE, layout="stereo")
            frame = av.AudioFrame.from_ndarray(SOUND, "fltp", "stereo")
            frame.sample_rate, frame.pts = RATE, 0
            container.mux([*stream.encode(frame), *stream.encode()])
        if video:
            container.mux([*pictures.encode(av.VideoFrame(32, 32, "yuv420p")), *pictures.encode()])
    return path


@pytest.fixture
def without_media_extra(monkeypatch):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)


@pytest.mark.usefixtures("without_media_extra")
@pytest.mark.parametrize(
    ("form", "subtype", "error"),
    [
        ("WAV", "PCM_U8", 1e-2),
        ("WAV", "PCM_16", 1e-4),
        ("WAV", "PCM_24", 1e-6),
        ("WAV", "PCM_32", 1e-7),
        ("WAV", "FLOAT", 0),
        ("WAV", "DOUBLE", 0),
        ("WAVEX", "PCM_24", 1e-6),
        ("RF64", "PCM_16", 1e-4),
        ("FLAC", "PCM_24", 1e-6),
        ("AIFF", "PCM_16", 1e-4),
        ("OGG", "VORBIS", 0.05),
        ("OGG", "OPUS", 0.05),
        ("MP3", None, 0.05),
    ],
)
def test_each_format_is_known_by_its_content(tmp_path, capfd, form, subtype, error):
    samples, file = read(saved(tmp_path / "Café à table.RAW", subtype, form))
    assert (file.rate, file.channels, file.frames, file.problems) == (RATE, 2, SOUND.shape[1], [])
    assert np.std(samples - SOUND) <= error
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(("name", "video"), [("memo.m4a", False), ("CLIP.MOV", True), ("clip.mp4", True)])
def test_what_phones_record(tmp_path, name, video):
    samples, file = read(encoded(tmp_path / name, video=video))
    assert (file.rate, file.channels) == (RATE, 2)
    assert np.std(samples[:, : SOUND.shape[1]] - SOUND) < 0.05


def test_a_tag_that_is_not_utf_8(tmp_path):
    patch(path := encoded(tmp_path / "memo.m4a"), b"Lavf", 0, "Café".encode("latin-1"))
    assert read(path)[0].shape[1] >= SOUND.shape[1]


@pytest.mark.usefixtures("without_media_extra")
def test_the_missing_extra_is_named(tmp_path):
    with pytest.raises(WasnError, match=r"memo\.m4a: .* pip install '\.\[media\]'"):
        AudioFile(encoded(tmp_path / "memo.m4a"))


def test_a_video_without_sound(tmp_path):
    with pytest.raises(WasnError, match="has no audio track"):
        AudioFile(encoded(tmp_path / "mute.mp4", None, video=True))


def test_a_playlist_opens_no_other_file(tmp_path):
    saved(tmp_path / "other.wav")
    (tmp_path / "list.wav").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(WasnError, match="is not audio"):
        AudioFile(tmp_path / "list.wav")


@pytest.mark.parametrize("stated", [0, 1200, 2**31 - 1, 2**32 - 1])
@pytest.mark.parametrize("subtype", ["PCM_U8", "PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_a_length_that_was_never_filled_in(tmp_path, subtype, stated):
    whole, _ = read(path := saved(tmp_path / "a.wav", subtype))
    patch(path, b"RIFF", 4, struct.pack("<I", stated))
    patch(path, b"data", 4, struct.pack("<I", stated))
    path.write_bytes(path.read_bytes()[:-1])  # it died within a frame
    samples, file = read(path)
    np.testing.assert_array_equal(samples, whole[:, :-1])
    assert "wrong length" in file.problems[0]


@pytest.mark.parametrize(("form", "marker", "offset", "size"), [("RF64", b"ds64", 8, 24), ("WAVEX", b"data", 4, 4)])
def test_unfinished_rf64_and_extensible(tmp_path, form, marker, offset, size):
    patch(path := saved(tmp_path / "a.wav", "FLOAT", form), marker, offset, bytes(size))
    np.testing.assert_array_equal(read(path)[0], SOUND)


@pytest.mark.parametrize("trailer", [b"LIST\xd0\x07\0\0INFO" + bytes(1996), b"ID3\x03" + b"x" * 2000, b"TAG" * 42])
def test_extra_chunks_are_not_taken_for_sound(tmp_path, trailer):
    data = saved(path := tmp_path / "a.wav", "FLOAT").read_bytes()
    body = b"WAVEJUNK\x03\0\0\0odd\0" + data[12:] + trailer
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    samples, file = read(path)
    np.testing.assert_array_equal(samples, SOUND)
    assert file.problems == []


def mp3_without_length(folder):
    """Its first frames are large, so that a length guessed from them is too short."""
    sound = SOUND[:1].copy()
    sound[:, :2000] = np.random.default_rng(0).uniform(-0.5, 0.5, 2000)
    patch(path := saved(folder / "a.mp3", sound=np.tile(sound, 4)), b"Xing", 0, bytes(4))
    return path


def test_an_mp3_without_a_length_is_read_to_its_end(tmp_path):
    assert read(mp3_without_length(tmp_path))[0].shape[1] >= 4 * SOUND.shape[1]


@pytest.mark.usefixtures("without_media_extra")
def test_an_mp3_that_cannot_be_read_to_its_end_says_so(tmp_path):
    assert ".[media]" in read(mp3_without_length(tmp_path))[1].problems[0]


def test_a_broken_flac_is_read_up_to_the_damage(tmp_path):
    data = saved(path := tmp_path / "a.flac").read_bytes()
    path.write_bytes(data[: len(data) * 3 // 4])
    samples, file = read(path)
    np.testing.assert_allclose(samples, SOUND[:, : samples.shape[1]], atol=1e-4)
    assert f"only the first {samples.shape[1] / RATE:.1f} s" in file.problems[0]


def test_what_is_not_a_number_becomes_zero(tmp_path):
    sound = SOUND.copy()
    sound[0, 100:104] = np.nan, np.inf, -np.inf, 1e30
    samples, file = read(saved(tmp_path / "a.wav", "FLOAT", sound=sound))
    sound[0, 100:104] = 0
    np.testing.assert_array_equal(samples, sound)
    assert "NaN" in file.problems[0]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda path: None, "(No such file|not found|cannot find)"),
        (lambda path: path.touch(), "is empty"),
        (lambda path: path.mkdir(), "is a folder"),
        pytest.param(lambda path: os.mkfifo(path), "is a pipe", marks=pytest.mark.posix("pipes among its files")),
        (lambda path: path.write_text("Dear all,\n" * 99), "is not audio"),
        (lambda path: saved(path, rate=100), "its rate is 100 Hz"),
        (lambda path: saved(path, sound=np.zeros((300, 9))), "has 300 channels"),
    ],
)
def test_what_cannot_be_read_is_named_with_the_cause(tmp_path, make, cause):
    make(tmp_path / "bad.wav")
    with pytest.raises(WasnError, match=rf"bad\.wav: .*{cause}"):
        AudioFile(tmp_path / "bad.wav")


@settings(QUICK, max_examples=20)
@given(frames=st.integers(50, 70_000))
def test_blocks_have_the_size_asked_for(tmp_path, frames):
    *whole, last = AudioFile(saved(tmp_path / "a.wav", "FLOAT")).blocks(frames)
    assert all(block.shape == (2, frames) for block in whole)
    np.testing.assert_array_equal(np.concatenate([*whole, last], axis=1), SOUND)


@settings(QUICK, max_examples=150)
@given(st.sampled_from(["WAV", "WAVEX", "RF64", "AIFF"]), st.dictionaries(st.integers(0, 110), st.integers(0, 255)))
def test_a_damaged_header_gives_finite_samples_or_a_message(tmp_path, form, damage):
    data = bytearray(saved(path := tmp_path / "a", "FLOAT", form, SOUND[:, :500]).read_bytes())
    for at, value in damage.items():
        data[at] = value
    path.write_bytes(data)
    try:
        sound = all(np.isfinite(block).all() for block in AudioFile(path).blocks())
    except WasnError as error:
        sound = str(error).startswith(str(path))
    assert sound
