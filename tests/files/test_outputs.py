import csv
import os
import re
from datetime import datetime, timedelta, timezone
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from wavinfo import WavInfoReader

from wasn.errors import UsageError, WasnError
from wasn.files import wav_format
from wasn.files.atomic import check_outputs, replacing
from wasn.files.description import StartTime
from wasn.files.growing import Encoding
from wasn.files.names import node_names, node_tags
from wasn.files.track import TrackRow, writing_track
from wasn.files.writer import SUFFIXES, writing_audio


def test_a_failure_keeps_the_old_file_and_leaves_no_draft(tmp_path):
    def fail():
        with replacing(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    (path := tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


@pytest.mark.posix("file modes")
def test_a_link_and_the_permissions_survive(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with replacing(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no/out", "folder does not exist"),
        (".", "a folder"),
        pytest.param("pipe", "regular", marks=pytest.mark.posix("pipes among its files")),
    ],
)
def test_a_place_that_cannot_be_written(tmp_path, name, cause):
    if name == "pipe":
        os.mkfifo(tmp_path / name)
    with pytest.raises(WasnError, match=cause), replacing(tmp_path / name):
        pass


@pytest.mark.parametrize("link", [os.link, pytest.param(os.symlink, marks=pytest.mark.posix("symbolic links for all"))])
def test_an_input_is_recognised_under_another_name(tmp_path, link):
    (tmp_path / "in").touch()
    link(tmp_path / "in", tmp_path / "out")
    with pytest.raises(UsageError, match="one of the inputs"):
        check_outputs([tmp_path / "out"], [tmp_path / "in"])


def writing(path, names="ab", bits=None, start=None, rate=16_000):
    return writing_audio({path: names}, rate, Encoding.for_output(path, bits, SUFFIXES), start)


@pytest.mark.parametrize(("name", "writes", "form"), [("a.WAV", 2, "WAV"), ("a.WAV", 3, "RF64"), ("a.rf64", 1, "RF64")])
def test_a_wav_becomes_rf64_as_it_outgrows_its_header(tmp_path, monkeypatch, name, writes, form):
    monkeypatch.setattr(wav_format, "MAX_WAV_BYTES", 2 * 8 * 9)
    with writing(tmp_path / name) as writer:
        for _ in range(writes):
            writer.write(np.full((2, 9), 0.5, np.float32))
    assert soundfile.info(tmp_path / name).format == form
    np.testing.assert_array_equal(soundfile.read(tmp_path / name)[0], np.full((9 * writes, 2), 0.5))


@pytest.mark.parametrize(("name", "peak"), [("out.wav", 1.5), ("out.flac", 1.0)])
def test_overloads_are_counted_and_never_wrap(tmp_path, name, peak):
    with writing(tmp_path / name) as writer:
        writer.write(np.array([[0, 1, -1], [0, 1.5, -1.5]], np.float32))
    assert list(writer.overloads) == [0, 2]
    np.testing.assert_allclose(soundfile.read(tmp_path / name)[0][:, 1], [0, peak, -peak], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "cell"),
    [("=1+1", "'=1+1"), (" @x", "' @x"), ("-2", "'-2"), ('a,"b', 'a,"b'), ("a;=1", "a;'=1"), ("\t=a\n", r"\t=a\n")],
)
def test_a_name_stays_text_and_the_unknown_stays_empty(tmp_path, name, cell):
    with writing_track(tmp_path / "track.csv") as append:
        append(TrackRow(0.5, name, "searching", None, -3.0, np.inf))
    with (tmp_path / "track.csv").open() as file:
        (row,) = csv.DictReader(file)
    assert list(row.values()) == ["0.500", cell, "searching", "", "-3.00000", "", ""]


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("x/a.wav x/b.c.WAV", "a b.c"),
        ("phone/rec.wav tablet/rec.wav tablet/other.wav", "phone/rec tablet/rec other"),
        ("x/a.wav x/a.flac", "a.wav a.flac"),
        ("x/a.wav x/a.wav", "a#1 a#2"),
    ],
)
def test_equal_stems_are_told_apart(paths, names):
    assert node_names([Path(path) for path in paths.split()]) == names.split()


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("a/.#12\n\udcff", min_size=1, max_size=5), max_size=6))
def test_names_are_always_distinct_and_printable(paths):
    names = node_names([Path(path) for path in paths])
    assert len(set(names)) == len(paths)
    assert all(name.isprintable() for name in names)


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("aA/\\.:~2 é\0", max_size=3) | st.just("é" * 200), max_size=6))
def test_each_node_gets_a_harmless_file_name_of_its_own(nodes):
    tags = node_tags(nodes, Path("out.wav"))
    assert len({tag.casefold() for tag in tags}) == len(nodes)
    assert all(re.fullmatch(r"\.node-[\w.~-]*", tag) and len(f"out{tag}.wav".encode()) <= 255 for tag in tags)
    assert node_tags(nodes[:-1], Path("out.wav")) == tags[:-1]


def test_the_content_is_on_the_disk_before_it_gets_its_name(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda file: synced.append((os.fstat(file).st_size, (tmp_path / "out").exists())))
    with replacing(tmp_path / "out") as draft:
        draft.write_text("new")
    assert synced[0] == (3, False)


@pytest.mark.parametrize(("name", "bits"), [("a.wav", "16"), ("a.wav", "24"), ("a.flac", "16"), ("a.rf64", "24")])
def test_whole_numbers_come_back_exactly(tmp_path, name, bits):
    top = 2 ** (int(bits) - 1)
    samples = np.r_[-top, top - 1, 0, np.random.default_rng(0).integers(-top, top, 9998)][None] / top
    with writing(tmp_path / name, "a", bits) as writer:
        for piece in np.array_split(samples.astype(np.float32), 3, axis=1):
            writer.write(piece)
    assert soundfile.info(tmp_path / name).subtype == f"PCM_{bits}"
    np.testing.assert_array_equal(soundfile.read(tmp_path / name)[0], samples[0])


NAMES = ["desk", "</NAME><b>&amp;", "Кухня", "two\nlines", "\uffff", "f"]
START = StartTime(datetime(2027, 1, 15, 23, 59, 58, 500_000, timezone(timedelta(hours=1))))


def described(path, names=NAMES):
    with writing(path, names, start=START.later(3), rate=96_000) as writer:
        writer.write(np.zeros((len(names), 5000), np.float32))
        writer.start_earlier(3 * 96_000)
    return str(path)


def test_a_bwf_reader_finds_the_names_and_the_start(tmp_path):
    info = WavInfoReader(described(tmp_path / "a.wav"))
    assert [track.name for track in info.ixml.track_list] == [*NAMES[:3], r"two\nlines", "\ufffd", "f"]
    bext = info.bext
    assert (bext.originator_date, bext.originator_time, bext.time_reference) == (
        "2027-01-15",
        "23:59:58",
        8_294_256_000,
    )


@pytest.mark.parametrize("name", ["a.wav", "a.rf64", "a.flac"])
def test_ffmpeg_finds_the_names_and_the_start(tmp_path, name):
    with av.open(described(tmp_path / name)) as container:
        tags = {key.lower(): value for key, value in container.metadata.items()}
        assert sum(frame.samples for frame in container.decode(audio=0)) == 5000
        if name == "a.flac":
            assert b"WAVEFORMATEXTENSIBLE_CHANNEL_MASK=0x0" in (tmp_path / name).read_bytes()
        else:
            assert container.streams.audio[0].layout.name == "6 channels"
    assert (tags["date"][:10], int(tags["time_reference"])) == ("2027-01-15", 8_294_256_000)
    assert tags["comment"].split("\n")[:4] == [f"START={START.text}", "TRK1=desk", f"TRK2={NAMES[1]}", "TRK3=Кухня"]


def test_the_most_channels_with_long_names(tmp_path):
    path = described(tmp_path / "a.wav", names := [f"{number}{'é' * 100}" for number in range(1024)])
    assert [track.name for track in WavInfoReader(path).ixml.track_list] == names
    assert soundfile.info(path).frames == 5000
