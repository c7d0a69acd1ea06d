"""Files as cameras, calls and recorders write them."""

import struct
from datetime import UTC, datetime

import av
import numpy as np
import pytest
import soundfile
import soxr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.files.media import RATE, SECONDS, SOUND, contained, lag, read, track, without
from wasn import extras
from wasn.errors import WasnError
from wasn.files.audio import AudioFile
from wasn.files.description import StartTime
from wasn.files.growing import Encoding
from wasn.files.media import merger
from wasn.files.seams import joined_spans
from wasn.files.start_tags import start_in_tags
from wasn.files.writer import SUFFIXES, writing_audio
from wasn.offline.recording import converted

LENGTH = SECONDS * RATE
SIGNATURES = [
    b"\0\0\0\x08ftyp",
    b"fLaC\0\0\0\x22",
    b"OggS\0\x02" + bytes(8),
    b"\x1aE\xdf\xa3\x84webm",
    b"FORM\0\0\0\x04AIFF",
    b"ID3\x04" + bytes(6),
    b"\xff\xfb" + bytes(11) + b"Xing\0\0\0\x03" + bytes(7) + b"\x1d",
]


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [("a.mp4", "aac", RATE), ("a.mkv", "aac", 44_100), ("a.ts", "mp2", RATE), ("a.webm", "libopus", 48_000)],
)
def test_gaps_are_silence_of_the_right_length(tmp_path, name, codec, rate):
    spans = [(1.0 * rate, 1.5 * rate), (2.0 * rate, 2.1 * rate), (2.2 * rate, 2.3 * rate)]
    sound = soxr.resample(SOUND, RATE, rate)
    whole, _ = read(contained(tmp_path / f"whole-{name}", track(sound, codec, rate)))
    samples, problems = read(contained(tmp_path / name, track(sound, codec, rate, without(*spans))))
    assert samples.shape == whole.shape
    assert not samples[0, round(1.15 * rate) : round(1.45 * rate)].any()
    assert np.std(samples[:, 3 * rate :] - whole[:, 3 * rate :]) < 0.1 * SOUND.std()
    assert len(problems) == 1
    assert "gap(s)" in problems[0]
    at_8k = np.concatenate(list(converted(AudioFile(tmp_path / name), 8000)), axis=1)[0]
    gap = np.flatnonzero(samples[0, rate : 2 * rate] == 0)[[0, -1]] / rate + 1
    assert not at_8k[int(gap[0] * 8000) + 1 : int(gap[1] * 8000)].any()


@pytest.mark.parametrize("name", ["a.mp4", "a.mkv"])
def test_a_reference_fits_its_picture_from_end_to_end(tmp_path, name):
    late = track(SOUND[12_160 : 3 * RATE], stamp=lambda at: at + 12_160)
    samples, (problem,) = read(contained(tmp_path / name, late, picture_s=SECONDS), fit_picture=True)
    assert (samples.shape, lag(samples[0], 2)) == ((1, LENGTH), 0)
    assert not samples[0, :11_000].any()
    assert "s before its picture; silence fills the rest" in problem


def test_only_a_reference_loses_the_sound_beyond_its_picture(tmp_path):
    path = contained(tmp_path / "a.mkv", track(), picture_s=3)
    samples, (problem,) = read(path, fit_picture=True)
    assert (samples.shape[1], lag(samples[0], 1)) == (3 * RATE, 0)
    assert "after the picture's end were left out" in problem
    assert read(path)[0].shape[1] >= LENGTH
    assert read(contained(tmp_path / "still.mp4", track(), picture_s=0.04), fit_picture=True)[0].shape[1] >= LENGTH


@pytest.mark.parametrize(("name", "codec"), [("a.mp4", "aac"), ("a.mkv", "libmp3lame"), ("a.mp3", "libmp3lame")])
def test_bad_packets_become_silence_and_are_told_once(tmp_path, capfd, name, codec):
    whole, _ = read(contained(tmp_path / f"whole-{name}", track(codec=codec)))
    samples, problems = read(contained(tmp_path / name, track(codec=codec, spoil=(10, 11, 25, 40))))
    assert lag(samples[0], 3.5) == lag(whole[0], 3.5)
    assert len(problems) == 1
    assert "damaged packet(s)" in problems[0]
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["a.mp4", "a.webm"])
def test_bad_opus_packets_that_decode_to_another_length_shift_nothing(tmp_path, name):
    sound = soxr.resample(SOUND, RATE, 48_000)
    whole, problems = read(contained(tmp_path / f"whole-{name}", track(sound, "libopus", 48_000)))
    assert problems == []
    samples, _ = read(contained(tmp_path / name, track(sound, "libopus", 48_000, spoil=range(10, 140, 5))))
    assert samples.shape == whole.shape
    assert np.std(samples[:, -24_000:] - whole[:, -24_000:]) < 0.1 * SOUND.std()


@pytest.mark.parametrize("name", ["a.aac", "a.flac"])
def test_damage_that_the_container_skips_keeps_the_time(tmp_path, name):
    whole, _ = read(path := contained(tmp_path / name, track(codec=name[2:])))
    data = bytearray(path.read_bytes())
    at = data.index(b"\xff\xf1" if name == "a.aac" else b"\xff\xf8", len(data) // 2)
    data[at : at + 8] = bytes(8)
    path.write_bytes(data)
    samples, problems = read(path)
    assert (lag(samples[0], 3.5), len(problems)) == (lag(whole[0], 3.5), 1)


def test_a_video_that_was_cut_short_says_so(tmp_path):
    data = contained(path := tmp_path / "a.mkv", track(), picture_s=SECONDS).read_bytes()
    path.write_bytes(data[: len(data) // 3])
    assert "though its header states 4." in read(path)[1][0]


def test_a_flac_that_states_too_little(tmp_path):
    soundfile.write(path := tmp_path / "a.flac", SOUND, RATE)
    path.write_bytes(path.read_bytes()[:22] + struct.pack(">I", RATE) + path.read_bytes()[26:])
    assert read(path)[0].shape == (1, LENGTH)


def joined(path, rates=(RATE, RATE, RATE)):
    data = b""
    for part, rate in zip(np.split(SOUND, [RATE, 2 * RATE]), rates, strict=True):
        soundfile.write(path, soxr.resample(part, RATE, rate), rate)
        data += path.read_bytes() + (b"TAG".ljust(128) if path.suffix == ".mp3" else b"")
    path.write_bytes(data)
    return path


@pytest.mark.parametrize("name", ["a.mp3", "a.wav", "a.flac", "a.aiff"])
def test_joined_files_are_read_without_a_seam(tmp_path, capfd, name):
    samples, problems = read(joined(tmp_path / name, (RATE, 32_000, RATE)))
    assert (samples.shape, [lag(samples[0], at_s) for at_s in (0.5, 1.5, 3.5)]) == ((1, LENGTH), [0, 0, 0])
    assert problems[0] == "is 3 files joined end to end; all were read"
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize(
    ("name", "options"), [("a.mkv", {}), ("a.mkv", {"live": "1"}), ("a.mp4", {}), ("a.mp3", {"write_xing": "0"})]
)
def test_joined_containers_are_read_to_the_end(tmp_path, name, options):
    part = track(SOUND[:RATE], "libmp3lame" if name == "a.mp3" else "flac")
    once, _ = read(path := contained(tmp_path / name, part, options=options))
    path.write_bytes(3 * path.read_bytes())
    samples, problems = read(path)
    np.testing.assert_array_equal(samples, np.tile(once, 3))
    assert problems == ["is 3 files joined end to end; all were read"]


def test_a_chained_ogg_is_read_past_a_change_of_rate(tmp_path):
    samples, _ = read(joined(tmp_path / "a.ogg", (RATE, 32_000, RATE)))
    assert samples.shape[1] == pytest.approx(LENGTH, abs=256)  # FFmpeg leaves the padding of so short a stream


def test_a_joined_file_that_cannot_be_read_is_named(tmp_path):
    data = contained(path := tmp_path / "a.mp4", track(codec="flac")).read_bytes()
    path.write_bytes(data + data.replace(b"moov", b"junk") + data)
    samples, (problem,) = read(path)
    assert samples.shape == (1, 2 * LENGTH)
    assert "3 files joined end to end; 1 could not be read: number 2 is not audio" in problem


@settings(derandomize=True, deadline=None, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.sampled_from(SIGNATURES) | st.binary(max_size=12), min_size=1, max_size=12))
def test_the_former_files_cover_any_bytes_once(tmp_path, pieces):
    (path := tmp_path / "a").write_bytes(data := b"".join(pieces) + b"!")
    spans = joined_spans(path)
    assert b"".join(data[first:end] for first, end in spans) == data
    assert all(first < end for first, end in spans)


def test_an_aiff_that_states_too_little_is_not_passed_off_as_read(tmp_path):
    soundfile.write(path := tmp_path / "a.aiff", SOUND, RATE)
    path.write_bytes(path.read_bytes() + bytes(LENGTH))
    file = AudioFile(path)
    list(file.blocks())
    assert file.unread.endswith(f"4.0 s could be read: its header states no more, though {LENGTH} bytes follow")


def test_an_mp4_without_its_index_says_so(tmp_path):
    data = contained(path := tmp_path / "a.mp4", track()).read_bytes()
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(WasnError, match="has no index"):
        AudioFile(path)


def test_without_the_extra_a_joined_mp3_is_not_passed_off_as_read(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(extras, "find_spec", lambda name: None)
    file = AudioFile(joined(tmp_path / "a.mp3"))
    list(file.blocks())
    assert "only the first 1.0 s could be read: the rest needs the media extra" in file.unread
    assert capfd.readouterr().err == ""


def test_every_track_is_read_or_named(tmp_path):
    stereo = track(np.array([0 * SOUND, soxr.resample(SOUND, RATE, 32_000)[: len(SOUND)]]), "flac", 32_000)
    late = track(SOUND[RATE:], "flac", stamp=lambda at: at + RATE)
    path = contained(tmp_path / "a.mkv", track(codec="flac"), track(codec="ac3", rate=32_000), stereo, late)
    path.write_bytes(path.read_bytes().replace(b"A_AC3", b"A_NEW"))
    samples, problems = read(path)
    assert problems == ["audio track 2 has a codec that FFmpeg cannot decode, and was left out"]
    assert [lag(samples[row], 1.5) - lag(samples[0], 1.5) for row in (2, 3)] == [0, 0]
    assert AudioFile(path).channel_names("a") == ["a:track1", "a:track3:0", "a:track3:1", "a:track4"]
    assert AudioFile(path, track=3).channel_names("a") == ["a:0", "a:1"]
    for number, cause in ((2, "audio track 2 has a codec"), (5, "has no audio track 5, only 4")):
        with pytest.raises(WasnError, match=cause):
            AudioFile(path, track=number)


def test_a_track_that_pauses_does_not_make_the_others_pile_up(tmp_path, monkeypatch):
    path = contained(tmp_path / "a.mkv", track(), track(stamp=without((RATE / 2, 3.5 * RATE))))
    expected = read(path)
    monkeypatch.setattr(merger, "MAX_SKEW_S", 1.5)
    samples, problems = read(path)
    np.testing.assert_array_equal(samples, expected[0])
    assert problems == expected[1]


def test_more_channels_than_pyav_has_planes(tmp_path):
    gains = np.arange(1, 9)[:, None] / 8
    samples, _ = read(contained(tmp_path / "a.wv", track((gains * SOUND).astype("f4"), "wavpack")))
    np.testing.assert_allclose(samples, gains * SOUND, atol=1e-2)


def test_too_many_tracks_are_refused_unless_one_is_chosen(tmp_path):
    path = contained(tmp_path / "a.mkv", *[track(SOUND[:100], "pcm_s16le")] * 200)
    with pytest.raises(WasnError, match=r"has 200 audio tracks.*--audio-track"):
        AudioFile(path)
    assert read(path, track=200)[0].shape == (1, 100)


@pytest.mark.parametrize(("from_s", "words"), [(2, "leap ahead 1 time(s), by 3.0 days"), (-1, "begin 3.0 days late")])
def test_a_leap_of_days_is_not_followed(tmp_path, from_s, words):
    leaping = track(stamp=lambda at: at + 3 * 86_400 * RATE * (at >= from_s * RATE))
    samples, problems = read(contained(tmp_path / "a.mkv", leaping, picture_s=SECONDS), fit_picture=True)
    assert samples.shape[1] == pytest.approx(LENGTH, abs=2048)
    assert len(problems) == 1
    assert words in problems[0]


@pytest.mark.parametrize("sound_leaps", [True, False])
def test_a_picture_that_leaps_by_days_gives_no_length(tmp_path, sound_leaps):
    sound = track(stamp=lambda at: at + sound_leaps * 3 * 86_400 * RATE * (at >= 2 * RATE))
    path = contained(tmp_path / "a.mkv", sound, picture_s=SECONDS)
    with av.open(str(path)) as source, av.open(str(path := tmp_path / "b.mkv"), "w") as copy:
        streams = [copy.add_stream_from_template(stream) for stream in source.streams]
        for packet in filter(lambda packet: packet.size, source.demux()):
            if packet.stream.type == "video" and packet.pts >= 2000:
                packet.pts = packet.dts = packet.pts + 3 * 86_400_000
            packet.stream = streams[packet.stream.index]
            copy.mux(packet)
    assert AudioFile(path, fit_picture=True).frames is None
    assert read(path, fit_picture=True)[0].shape[1] == pytest.approx(LENGTH, abs=2048)


def test_timestamps_that_start_anew(tmp_path):
    data = contained(path := tmp_path / "a.ts", track(codec="mp2"), picture_s=SECONDS).read_bytes()
    path.write_bytes(2 * data)
    samples, (problem,) = read(path, fit_picture=True)
    assert samples.shape[1] == pytest.approx(2 * LENGTH, abs=2304)
    assert "run backwards 1 time(s)" in problem


@pytest.mark.parametrize("name", ["a.wav", "a.flac"])
@pytest.mark.parametrize("dated", [True, False])
def test_our_own_start_time_is_read_back(tmp_path, name, dated):
    start, path = StartTime(datetime(2027, 3, 4, 5, 6, 7, 125), dated), tmp_path / name
    with writing_audio({path: ["a"]}, RATE, Encoding.for_output(path, None, SUFFIXES), start) as writer:
        writer.write(SOUND[None])
    assert AudioFile(path).start.text == start.text


def test_a_cameras_start_time(tmp_path):
    path = contained(tmp_path / "a.mp4", track(), creation_time="2027-03-04T05:06:07Z")
    assert AudioFile(path).start.moment == datetime(2027, 3, 4, 5, 6, 7, tzinfo=UTC)
    path = contained(tmp_path / "a.mov", track(), picture_s=1, timecode="10:00:00:05")
    assert AudioFile(path).start.text == "10:00:00.200000"


@pytest.mark.parametrize(
    ("tags", "text"),
    [
        ({"timecode": "01:00:00;00"}, "00:59:59.996400"),
        ({"timecode": "01:00:00:00", "DATE": "2027-03-04"}, "2027-03-04T01:00:03.600000"),
        ({"creation_time": "1970-01-01T00:00:00Z", "date": "2027-03-04", "time_reference": "0"}, None),
        ({"date": "spring", "timecode": "soon", "time_reference": "9" * 5000}, None),
    ],
)
def test_start_tags(tags, text):
    assert getattr(start_in_tags([tags], RATE, 30_000 / 1001), "text", None) == text
