import numpy as np
import pytest

from tests.harness import write_wav
from wasn.errors import UsageError, WasnError
from wasn.files.audio import AudioFile
from wasn.node.file_source import FileSource
from wasn.node.settings import NodeSettings

SOUND = np.random.default_rng(0).standard_normal((3, 40_100), np.float32)


@pytest.fixture
def play(tmp_path):
    def play(start_s, sound=SOUND, **settings):
        path = write_wav(tmp_path / "a.wav", sound)
        return FileSource(AudioFile(path), NodeSettings(file=path, **settings), round(start_s * 1e9))

    return play


def listen(source, start_s, end_s):
    return [chunk for at_s in np.arange(start_s, end_s, 0.01) for chunk in source.read(round(at_s * 1e9))]


def joined(chunks):
    return np.concatenate([chunk.samples for chunk in chunks], axis=1)


def test_it_waits_for_its_start_and_plays_every_sample_unaltered(play):
    source = play(1.0)
    assert listen(source, 0, 1.005) == []
    assert np.array_equal(joined(listen(source, 1.005, 4)), SOUND)
    assert source.finished


@pytest.mark.parametrize(("spare_ms", "due_ms"), [(0, 104), (7, 104), (9, 112), (35, 136)])
def test_the_next_read_is_planned_for_the_first_block_past_the_spare_time(play, spare_ms, due_ms):
    source = play(0.0)
    listen(source, 0, 0.105)
    assert source.plan_read(spare_ms * 10**6) == due_ms * 10**6


def test_what_lies_in_the_past_is_skipped(play):
    chunks = listen(play(-1.5), 0, 2)
    assert chunks[0].first_sample == 24_000
    assert np.array_equal(joined(chunks), SOUND[:, 24_000:])


def test_a_file_that_lies_wholly_in_the_past_ends_at_once(play):
    source = play(-1e9)
    assert (source.read(0), source.finished) == ([], True)


def test_a_fast_clock_is_early(play):
    assert listen(play(0, clock_ppm=1000), 0, 3)[-1].node_ns == pytest.approx(40_100 / 16_016 * 1e9, abs=1)


def test_a_loop_is_seamless_from_any_start(play):
    chunks = listen(play(-300_000, loop=True), 0, 6)
    first, sound = chunks[0].first_sample, joined(chunks)
    assert first == pytest.approx(300_000 * 16_000, abs=1)
    assert np.array_equal(sound, SOUND[:, (first + np.arange(sound.shape[1])) % 40_100])


def test_a_short_pause_loses_nothing_and_a_sleep_begins_a_new_take(play):
    source = play(0, loop=True)
    before, caught_up, woken = listen(source, 0, 1), listen(source, 20, 21), listen(source, 81, 82)
    assert joined(before + caught_up).shape[1] == caught_up[-1].first_sample + 128
    assert woken[0].first_sample == pytest.approx(81 * 16_000, abs=1)
    assert before[0].take == caught_up[-1].take != woken[0].take


def test_channels_can_be_chosen(play):
    assert np.array_equal(joined(listen(play(0, channels=(2, 0)), 0, 3)), SOUND[[2, 0]])
    with pytest.raises(UsageError, match="no channel 3"):
        play(0, channels=(3,))


def test_an_empty_file_is_named(play):
    with pytest.raises(WasnError, match=r"a\.wav"):
        play(0, np.zeros(0))
