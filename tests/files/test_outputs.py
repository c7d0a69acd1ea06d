import csv
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st

from wasn.errors import UsageError, WasnError
from wasn.files.atomic import check_outputs, replacing
from wasn.files.names import node_names
from wasn.files.track import TrackRow, writing_track
from wasn.files.writer import writing_audio


def test_a_failure_keeps_the_old_file_and_leaves_no_draft(tmp_path):
    def fail():
        with replacing(path) as draft:
            draft.write_text("half")
            raise KeyboardInterrupt

    (path := tmp_path / "out").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        fail()
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("out", "old")]


def test_a_link_and_the_permissions_survive(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    with replacing(link) as draft:
        draft.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


@pytest.mark.parametrize(
    ("name", "cause"), [("no/out", "folder does not exist"), (".", "a folder"), ("pipe", "regular")]
)
def test_a_place_that_cannot_be_written(tmp_path, name, cause):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(WasnError, match=cause), replacing(tmp_path / name):
        pass


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_recognised_under_another_name(tmp_path, link):
    (tmp_path / "in").touch()
    link(tmp_path / "in", tmp_path / "out")
    with pytest.raises(UsageError, match="one of the inputs"):
        check_outputs([tmp_path / "out"], [tmp_path / "in"])


@pytest.mark.parametrize(("frames", "form"), [(2**29 - 2**22, "WAV"), (2**29, "RF64")])
def test_rf64_from_four_gigabytes_on(tmp_path, frames, form):
    with writing_audio(tmp_path / "out.WAV", 48_000, 2, frames) as writer:
        writer.write(np.full((2, 9), 0.5, np.float32))
    assert soundfile.info(tmp_path / "out.WAV").format == form


@pytest.mark.parametrize(("name", "peak"), [("out.wav", 1.5), ("out.flac", 1.0)])
def test_overloads_are_counted_and_never_wrap(tmp_path, name, peak):
    with writing_audio(tmp_path / name, 16_000, 2, 3) as writer:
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
