import json
import shutil
import signal
from contextlib import contextmanager
from dataclasses import replace
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from wavinfo import WavInfoReader

from tests.client.published import RATE, START_NS, audio, rows
from wasn.errors import UsageError, WasnError
from wasn.recorder import merge, part, splicer
from wasn.recorder import recorder as recording
from wasn.recorder.names import FileNames
from wasn.recorder.recorder import Recorder

# On FLAC's grid of 24 bits, so that both formats must give it back exactly.
SOUND = (np.random.default_rng(0).integers(-(2**22), 2**22, (12, 4 * RATE)) / 2**23).astype(np.float32)
both_formats = pytest.mark.parametrize("name", ["out.wav", "out.flac"])


def block(start, end, names="ab", **options):
    """Node "a" is row 0 of SOUND, and so on."""
    channels = options.pop("channels", None) or rows(*names)
    return audio(start, SOUND[[ord(name) - ord("a") for name in names], start:end], channels, **options)


def record(path, blocks, overwrite=False, **options):
    recorder = Recorder(FileNames(path, overwrite), **options)
    for each in blocks:
        recorder.write(each)
    recorder.close()
    return recorder


def read(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0].T


def side(path):
    return json.loads(path.with_name(f"{path.name}.json").read_text())


def listing(folder):
    return sorted(path.name for path in folder.iterdir())


@both_formats
def test_nodes_that_join_and_leave_stay_in_one_file(tmp_path, name):
    record(tmp_path / name, [block(0, 9000, "a"), block(9000, 20_000, "ab"), block(20_000, 30_000, "cb")])
    expected = SOUND[:3, :30_000].copy()
    expected[0, 20_000:] = expected[1, :9000] = expected[2, :20_000] = 0
    assert np.array_equal(read(tmp_path / name), expected)
    assert listing(tmp_path) == [name, f"{name}.json"]


def test_version_1_of_the_side_file(tmp_path):
    shaky = (*rows("a"), *rows("b", state="holding", valid=False))
    restarted = block(0, 100, "a", stream="two", start_ns=START_NS + 10**9)
    record(tmp_path / "out.wav", [block(0, 100, "a"), block(100, 200, channels=shaky), block(300, 400), restarted])
    assert side(tmp_path / "out.wav") == {
        "format": "wasn-recording", "version": 1, "part": 1, "complete": True, "rate": 16000, "samples": 16100,
        "start_time": "2027-01-15T08:00:00+00:00",
        "streams": [{"start": 0, "stream": "one", "sample": 0, "time_ns": START_NS},
                    {"start": 16000, "stream": "two", "sample": 0, "time_ns": START_NS + 10**9}],
        "channels": [
            {"node": "a", "channel": 0, "file": "out.wav", "index": 0,
             "states": [{"start": 0, "state": "locked"}, {"start": 200, "state": "missing"},
                        {"start": 300, "state": "locked"}, {"start": 400, "state": "missing"},
                        {"start": 16000, "state": "locked"}],
             "gaps": [{"start": 200, "end": 300, "cause": "lost"}, {"start": 400, "end": 16000, "cause": "restart"}]},
            {"node": "b", "channel": 0, "file": "out.wav", "index": 1,
             "states": [{"start": 0, "state": "missing"}, {"start": 100, "state": "holding"},
                        {"start": 200, "state": "missing"}, {"start": 300, "state": "locked"},
                        {"start": 400, "state": "missing"}],
             "gaps": [{"start": 0, "end": 100, "cause": "absent"}, {"start": 100, "end": 200, "cause": "invalid"},
                      {"start": 200, "end": 300, "cause": "lost"}, {"start": 400, "end": 16000, "cause": "restart"},
                      {"start": 16000, "end": 16100, "cause": "absent"}]},
        ],
    }  # fmt: skip
    assert np.array_equal(read(tmp_path / "out.wav")[0, 16_000:], SOUND[0, :100])


@settings(derandomize=True, deadline=None, max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(-3000, 3000), st.integers(1, 6000), st.sampled_from(["a", "ab", "cb"])),
        min_size=1,
        max_size=7,
    )
)
def test_the_parts_hold_each_sample_once_and_the_gaps_say_what_is_missing(tmp_path_factory, steps):
    folder, blocks, end = tmp_path_factory.mktemp("parts"), [], 0
    expected = np.zeros_like(SOUND[:3])
    for jump, length, names in steps:
        start = max(0, end + jump) if blocks else 0
        blocks.append(block(start, start + length, names))
        place = [ord(name) - ord("a") for name in names], slice(max(start, end), start + length)
        expected[place], end = SOUND[place], max(end, start + length)
    record(folder / "out.wav", blocks, split_s=0.5)
    found = np.zeros_like(expected)
    for path in folder.glob("*.wav"):
        samples, told = read(path), side(path)
        first = (told["part"] - 1) * RATE // 2
        assert samples.shape[1] == told["samples"] == min(RATE // 2, end - first)
        for channel in told["channels"]:
            row = samples[channel["index"]]
            found[ord(channel["node"]) - ord("a"), first : first + len(row)] = row
            assert sum(gap["end"] - gap["start"] for gap in channel["gaps"]) == np.count_nonzero(row == 0)
    assert np.array_equal(found, expected)


def test_flac_spreads_more_than_eight_channels_over_files(tmp_path):
    record(tmp_path / "out.flac", [block(0, 5000, "abcdefg"), block(5000, 9000, "abcdefghij"), block(9000, 9500, "k")])
    assert listing(tmp_path) == ["out.ch009.flac", "out.flac", "out.flac.json"]
    for row, channel in enumerate(side(tmp_path / "out.flac")["channels"][:10]):
        assert np.array_equal(read(tmp_path / channel["file"])[channel["index"], 5000:9000], SOUND[row, 5000:9000])
    assert np.array_equal(read(tmp_path / "out.ch009.flac")[2], np.append(np.zeros(9000), SOUND[10, 9000:9500]))


@pytest.mark.parametrize(
    ("module", "limit", "value", "later"),
    [
        (part, "MAX_WAV_BYTES", 8 * 1000, block(1000, 2000)),
        (recording, "MAX_REWRITE_SAMPLES", 2000, block(1000, 2000, "abc")),
        (recording, "MAX_SIDE_ENTRIES", 3, block(1000, 2000)),
        (splicer, "MAX_SILENCE_S", 1, block(1000, 2000, stream="two", start_ns=START_NS + 2 * 10**9)),
        (splicer, "MAX_SILENCE_S", 1, block(1000, 2000, stream="two", rate=48_000)),
    ],
)
def test_a_limit_begins_a_new_part(tmp_path, monkeypatch, module, limit, value, later):
    monkeypatch.setattr(module, limit, value)
    record(tmp_path / "out.wav", [block(0, 1000), later])
    assert np.array_equal(read(tmp_path / "out.wav"), SOUND[:2, :1000])
    assert np.array_equal(read(tmp_path / "out.part002.wav"), later.samples)


@both_formats
@pytest.mark.parametrize("is_open", [False, True])
def test_a_failed_rewrite_loses_nothing(tmp_path, monkeypatch, name, is_open):
    def no_room(*_):
        raise OSError(28, "No space left on device")

    if not is_open:
        monkeypatch.setattr(part.Part, "_copy", no_room)
    with open_elsewhere(monkeypatch, name if is_open else None):
        record(tmp_path / name, [block(0, 5000), block(5000, 6000, "abc")])
    assert np.array_equal(read(tmp_path / name), SOUND[:2, :5000])
    assert np.array_equal(read(tmp_path / name.replace(".", ".part002.")), SOUND[:3, 5000:6000])
    assert len(listing(tmp_path)) == 4


def test_it_stops_on_the_sample(tmp_path):
    assert record(tmp_path / "out.wav", [block(0, 999), block(999, 9000), block(9000, 9500)], seconds=0.3).finished
    assert read(tmp_path / "out.wav").shape == (2, 4800)


@both_formats
def test_the_file_opens_at_every_moment(tmp_path, name):
    recorder = Recorder(FileNames(tmp_path / name, False))
    for start in range(0, 40_000, 5000):
        recorder.write(block(start, start + 5000))
        samples = read(shutil.copy(tmp_path / name, tmp_path / f"copy-{name}"))
        assert samples.shape[1] > start
        assert np.array_equal(samples, SOUND[:2, : samples.shape[1]])
        assert not side(tmp_path / name)["complete"]
    recorder.close()


@contextmanager
def files_end_at(size):
    """As on a full disk, a write is cut short and the next one fails."""
    resource = pytest.importorskip("resource", reason="Windows lacks a limit on a file's size")
    limits, handler = resource.getrlimit(resource.RLIMIT_FSIZE), signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


@both_formats
def test_a_full_disk_leaves_a_whole_file(tmp_path, name):
    with files_end_at(100_001), pytest.raises(WasnError, match=r"cannot be written.*\nThe first .* s are saved"):
        record(tmp_path / name, [block(start, start + 2000) for start in range(0, 60_000, 2000)])
    samples, told = read(tmp_path / name), side(tmp_path / name)
    assert samples.shape[1] >= 12_000
    assert np.array_equal(samples, SOUND[:2, : samples.shape[1]])
    assert (told["samples"], told["complete"]) == (samples.shape[1], False)


@both_formats
def test_a_disk_that_is_full_from_the_start_leaves_nothing(tmp_path, name):
    with files_end_at(10), pytest.raises(WasnError, match="cannot be written"):
        record(tmp_path / name, [block(0, 9000)])
    assert listing(tmp_path) == []


def test_flac_counts_what_it_clips(tmp_path):
    assert record(tmp_path / "out.flac", [audio(0, [[0.5, 1.5, -3]], rows("a"))]).tally.clipped == 2
    assert read(tmp_path / "out.flac")[0] == pytest.approx([0.5, 1, -1], abs=1e-6)


@pytest.mark.parametrize("earlier", ["o (1).WAV", "o (1).WAV.json", "o (1).part007.WAV"])
def test_nothing_is_overwritten_unasked_or_before_sound_comes(tmp_path, earlier):
    for name in (earlier, "o (1)-2024.WAV"):
        (tmp_path / name).write_text("precious")
    with pytest.raises(WasnError, match="--overwrite"):
        FileNames(tmp_path / "o (1).WAV", False)
    record(tmp_path / "o (1).WAV", [], overwrite=True)
    assert (tmp_path / earlier).read_text() == "precious"
    record(tmp_path / "o (1).WAV", [block(0, 10)], overwrite=True)
    assert listing(tmp_path) == ["o (1)-2024.WAV", "o (1).WAV", "o (1).WAV.json"]


def test_a_file_that_appears_meanwhile_is_left_alone(tmp_path):
    recorder = Recorder(FileNames(tmp_path / "out.wav", False), split_s=1)
    recorder.write(block(0, 100))
    (tmp_path / "out.part002.wav").write_text("precious")
    with pytest.raises(WasnError, match="File exists"):
        recorder.write(block(100, 20_000))
    assert (tmp_path / "out.part002.wav").read_text() == "precious"


def test_wrong_outputs_are_refused_at_once(tmp_path):
    (tmp_path / "folder.wav").mkdir()
    for name, error in (("out.mp3", UsageError), ("folder.wav", UsageError), ("no/out.wav", WasnError)):
        with pytest.raises(error, match=Path(name).name):
            FileNames(tmp_path / name, True)


def merged(blocks):
    written = []
    merging = merge.Merge(written.append)
    for topic, stream, start in blocks:
        merging.push(replace(block(start, start + 10, stream=stream), topic=topic))
    merging.flush()
    return [(each.topic, each.stream, each.sample) for each in written]


def test_live_audio_fills_only_what_the_delayed_never_brings():
    live = [("audio", "one", start) for start in (0, 10, 20, 30)]
    late = [("delayed", "one", 10), ("delayed", "one", 30)]
    new_live, new_late = [("audio", "two", 0), ("audio", "two", 10)], ("delayed", "two", 0)
    arriving = [*live, ("delayed", "unseen", 0), late[0], *new_live, late[1], new_late, ("delayed", "one", 40)]
    assert merged(arriving) == [live[0], late[0], live[2], late[1], new_late, new_live[1]]


def test_held_live_audio_is_written_when_it_outgrows_its_bound(monkeypatch):
    monkeypatch.setattr(merge, "MAX_HELD_BYTES", merge.BLOCK_BYTES + 100)
    arriving = [("audio", "one", 0), ("audio", "one", 10), ("delayed", "one", 0), ("delayed", "one", 10)]
    assert merged(arriving) == [arriving[0], arriving[3]]


@contextmanager
def open_elsewhere(monkeypatch, name):
    """As on Windows, where a file that any program has open cannot be replaced."""
    real = Path.replace

    def replace_unless_open(draft, target):
        if target.name == name:
            raise PermissionError(13, "Access is denied", str(draft))
        return real(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", replace_unless_open)
        patch.setattr(part, "SAVE_CHANGE_S", 0)
        patch.setattr(part, "BUSY_S", 0.1)
        yield


@pytest.mark.parametrize("until_the_end", [False, True])
def test_a_side_file_that_is_open_elsewhere_stops_nothing(tmp_path, monkeypatch, caplog, until_the_end):
    recorder = Recorder(FileNames(tmp_path / "out.wav", False))
    recorder.write(block(0, 100))
    with open_elsewhere(monkeypatch, "out.wav.json"):
        recorder.write(block(200, 300))
        recorder.write(block(300, 400, "abc"))
        if until_the_end:
            recorder.close()
    recorder.close()
    assert read(tmp_path / "out.wav").shape == (3, 400)
    told = side(tmp_path / ("out.wav.final" if until_the_end else "out.wav"))
    assert (told["complete"], told["samples"]) == (True, 400)
    assert ("out.wav.json is open in another program" in caplog.text) == until_the_end


@pytest.mark.parametrize(("name", "bits"), [("out.wav", "24"), ("out.flac", "16")])
def test_one_file_for_each_node(tmp_path, name, bits):
    recorder = Recorder(FileNames(tmp_path / name, False, bits, per_node=True))
    recorder.write(block(0, 5001, "ab", channels=rows("Desk", "Desk")))
    recorder.write(block(5001, 9001, "cab", channels=rows("../desk", "Desk", "Desk")))
    recorder.close()
    paths = [tmp_path / name.replace(".", f".node-{node}.") for node in ("Desk", ".._desk")]
    assert listing(tmp_path) == sorted([*(path.name for path in paths), f"{name}.json"])
    assert [channel["file"] for channel in side(tmp_path / name)["channels"]] == [paths[at].name for at in (0, 0, 1)]
    assert {soundfile.info(path).subtype for path in paths} == {f"PCM_{bits}"}
    np.testing.assert_allclose(read(paths[0]), SOUND[:2, :9001], atol=2.0 ** -int(bits))
    np.testing.assert_allclose(read(paths[1])[0], np.r_[np.zeros(5001), SOUND[2, 5001:9001]], atol=2.0 ** -int(bits))
    with pytest.raises(WasnError, match="--overwrite"):
        FileNames(tmp_path / name, False)


def test_each_part_holds_its_channels_names_and_its_own_start(tmp_path):
    record(tmp_path / "out.wav", [block(0, 100, "a"), block(100, 20_000, "abc", channels=rows(*"abb"))], split_s=1)
    for name, second in (("out.wav", 0), ("out.part002.wav", 1)):
        info = WavInfoReader(str(tmp_path / name))
        assert [track.name for track in info.ixml.track_list] == ["a", "b:0", "b:1"]
        start = datetime.fromtimestamp(START_NS // 10**9 + second)
        assert f"{info.bext.originator_date} {info.bext.originator_time}" == str(start)
        assert info.bext.time_reference == RATE * (3600 * start.hour + 60 * start.minute + start.second)


def test_the_summary_says_how_long_each_node_was_unaligned(tmp_path):
    searching = (*rows("a"), *rows("b", "c", state="searching"))
    recorder = record(tmp_path / "out.wav", [block(0, 8000, "abc", channels=searching), block(8000, 20_000)])
    lines = [
        "  a was aligned throughout",
        "  b was unaligned for 0.50 s",
        "  c lacks 0.75 s and was unaligned for 0.50 s",
    ]
    assert recorder.summary()[1:] == lines
