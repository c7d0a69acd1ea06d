import numpy as np
import pytest
import soxr

from tests.offline.recordings import (
    LATE_S,
    PPM,
    RATE,
    assert_aligned,
    household,
    in_a_room,
    music,
    pair,
    wired,
)
from wasn import WasnError, synchronize
from wasn.sim.clock import record

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
either_way = pytest.mark.parametrize("online", [False, True])


def last_rate(result):
    return [row.sro_ppm for row in result.track if row.state == "locked"][-4]


def hiss(seconds, seed):
    return 0.01 * np.random.default_rng(seed).standard_normal(seconds * RATE, np.float32)


@pytest.mark.parametrize("estimator", ["auto", "dxcp", "fs-dxcp", "ml"])
def test_each_estimator_aligns_from_the_start(estimator):
    result = synchronize(pair(), RATE, estimator=estimator)
    assert_aligned(wired()[1], result.samples[1], within=0.3 if "dxcp" in estimator else 0.02)
    assert last_rate(result) == pytest.approx(PPM, abs=1)
    assert not result.samples[1, : int(LATE_S * RATE) - 200].any()


@pytest.mark.parametrize("estimator", ["auto", "dxcp", "fs-dxcp"])
def test_online_is_causal(estimator):
    rates, recordings = [RATE, 48_000], [pair()[0], soxr.resample(pair()[1], RATE, 48_000)]
    whole = synchronize(recordings, rates, online=True, estimator=estimator)
    shortened = [one[: int(11.1 * rate)] for one, rate in zip(recordings, rates, strict=True)]
    cut = synchronize(shortened, rates, online=True, estimator=estimator)
    np.testing.assert_array_equal(cut.samples[:, : int(10.8 * RATE)], whole.samples[:, : int(10.8 * RATE)])
    assert cut.track[:42] == whole.track[:42]


@either_way
def test_eight_channels_of_which_the_first_is_silent_get_one_correction(online):
    gains = np.array([[0], [1], [-1], [0.5], [0], [0.25], [2**-10], [1]], np.float32)
    result = synchronize([gains[:2] * pair()[0], gains * pair()[1]], RATE, online=online)
    assert_aligned(wired()[1], result.samples[3], from_s=8, within=0.1)
    np.testing.assert_allclose(result.samples[2:], gains * result.samples[3], atol=1e-6)


def test_an_open_input_that_only_hisses_is_passed_over():
    node = np.array([30 * hiss(13, 1), pair()[1][: 13 * RATE]])
    assert last_rate(synchronize([pair()[0], node], RATE)) == pytest.approx(PPM, abs=0.3)


@either_way
def test_a_whisper_over_dc_in_either_polarity_gives_the_same_estimate(online):
    clean = synchronize(pair(), RATE, online=online)
    poor = synchronize(
        [0.05 + sign * 1e-3 * one for sign, one in zip((1, -1), pair(), strict=True)], RATE, online=online
    )
    assert last_rate(poor) == pytest.approx(last_rate(clean), abs=0.2)


@either_way
def test_identical_recordings_stay_identical(online):
    result = synchronize([pair()[0], pair()[0]], RATE, online=online)
    assert last_rate(result) == pytest.approx(0, abs=0.01)
    np.testing.assert_allclose(result.samples[1], pair()[0], atol=2e-3)


@pytest.mark.parametrize("ppm", [-1000, 0, 1000])
def test_the_whole_range_of_rates(ppm):
    result = synchronize([wired()[0], record(wired()[1], ppm, -3)], RATE)
    assert last_rate(result) == pytest.approx(ppm, abs=0.3)
    assert_aligned(wired()[1], result.samples[1])


@pytest.mark.parametrize("source", [music, household])
def test_other_sound_than_speech(source):
    field = in_a_room(source(16, seed=1))
    assert_aligned(field[1], synchronize([field[0], record(field[1], -80, 2)], RATE).samples[1], 3, within=0.3)
    with pytest.warns(UserWarning, match="node1: shares no sound"):
        assert synchronize([field[0], in_a_room(source(16, seed=2))[1]], RATE).unaligned == ["node1"]


def test_a_loop_leaves_the_offset_in_doubt_and_that_is_said():
    field = in_a_room(np.tile(household(6, seed=1), 5))
    with pytest.warns(UserWarning, match=r"an offset (6|12|18)\.0. s away fits too"):
        synchronize([field[0], field[1, 8 * RATE : 14 * RATE]], RATE)


def test_ten_decibels_below_the_noise():
    field = wired(40, snr_db=-10)
    result = synchronize([field[0], record(field[1], -700, 9)], RATE)
    assert_aligned(field[1], result.samples[1], from_s=10, within=0.5)


@either_way
def test_a_long_silent_start(online, recwarn):
    lead = np.zeros(30 * RATE, np.float32)
    node = record(np.concatenate([lead, wired()[1]]), PPM, LATE_S)
    result = synchronize([np.concatenate([lead, wired()[0]]), node], RATE, online=online)
    assert_aligned(wired()[1], result.samples[1, len(lead) :], from_s=8, within=0.1)
    assert all(row.state != "locked" for row in result.track if row.time_s < 28)
    assert all("exact zeros" in str(one.message) or "not locked from 0" in str(one.message) for one in recwarn)


@pytest.mark.parametrize("late", [True, False])
def test_starts_twenty_minutes_apart_and_an_overlap_of_seconds(late):
    lead, tail = hiss(20 * 60, 1), hiss(60, 2)
    if late:
        recordings = [np.concatenate([lead, pair()[0]]), np.concatenate([pair()[1], tail])]
        aligned = synchronize(recordings, RATE).samples[1]
        assert not aligned[: len(lead)].any()
    else:
        recordings = [np.concatenate([pair()[0], tail]), np.concatenate([lead, pair()[1]])]
        aligned = synchronize(recordings, RATE).samples[1]
        assert not aligned[15 * RATE :].any()
    assert_aligned(wired()[1], aligned[late * len(lead) :])


def test_a_recording_that_shares_sound_only_with_another_node():
    field = wired(40)
    reference = np.concatenate([field[0, : 20 * RATE], hiss(20, 1)])
    with pytest.warns(UserWarning, match="far: shares sound with near, but not with first"):
        result = synchronize(
            [reference, record(field[2], -30, 25), record(field[1], 50, 2)], RATE, names=["first", "far", "near"]
        )
    assert result.unaligned == []
    assert_aligned(field[2], result.samples[1], from_s=26, within=0.2, links=2)
    assert {row.state for row in result.track if row.node == "far"} == {
        "missing",
        "searching",
    }  # its parent only coasts


def test_a_long_stretch_without_common_sound_is_flagged():
    recordings = [np.concatenate([one, hiss(40, seed)]) for seed, one in enumerate(pair())]
    with pytest.warns(UserWarning, match=r"node1: is not locked from 1\d to 5\d s"):
        track = synchronize(recordings, RATE).track
    assert track[-20].state == "holding"
    assert track[-20].delay_std_samples > 10 * track[20].delay_std_samples


def test_a_rate_too_rough_to_lock_is_no_stranger():
    field = wired(40, snr_db=-10)
    with pytest.warns(UserWarning, match="too noisy or too short to lock"):
        result = synchronize([field[0, : 20 * RATE], record(field[1], 30)], RATE, online=True, estimator="dxcp")
    assert result.unaligned == []


def test_a_few_claps_are_enough():
    rng, dry = np.random.default_rng(0), np.zeros(30 * RATE)
    for at_s in (6, 7, 13, 22, 26):
        dry[at_s * RATE :][:300] = rng.standard_normal(300) * np.exp(-np.arange(300) / 60)
    field = in_a_room(dry)
    result = synchronize([field[0], record(field[1], PPM, 4)], RATE)
    assert last_rate(result) == pytest.approx(PPM, abs=1)
    assert result.track[60].delay_samples == pytest.approx(-4 * RATE, abs=300)


def test_a_rate_that_wanders_is_followed():
    field = wired(40)
    node = record(field[1], np.linspace(20, 23, field.shape[1]))
    assert_aligned(field[1], synchronize([field[0], node], RATE).samples[1])


@pytest.mark.parametrize("loser", [1, 0])
def test_the_output_is_right_on_both_sides_of_a_slip(loser):
    field, gap = wired(40), slice(20 * RATE, 20 * RATE + 800)
    recordings = [field[0], record(field[1], PPM)]
    recordings[loser] = np.delete(recordings[loser], gap)
    with pytest.warns(UserWarning, match=f"node{loser}: lost 800 samples"):
        aligned = synchronize(recordings, RATE).samples[1]
    truth = field[1] if loser else np.delete(field[1], gap)
    around = slice(19 * RATE, 21 * RATE)
    assert_aligned(np.delete(truth, around), np.delete(aligned, around))
    assert (aligned[around] == 0).sum() == pytest.approx(800 * loser, abs=2)


@pytest.mark.parametrize(("paused", "at_s"), [(1, 13), (1, 30), (0, 30)])
def test_a_recorder_that_was_paused(paused, at_s):
    field, pause = wired(56), slice(at_s * RATE, (at_s + 12) * RATE)
    recordings = [field[0], record(field[1], PPM)]
    recordings[paused] = np.delete(recordings[paused], pause)
    with pytest.warns(UserWarning, match=f"node{paused}: lost 12.0 s"):
        result = synchronize(recordings, RATE)
    truth, aligned = field[1] if paused else np.delete(field[1], pause), result.samples[1]
    assert result.track[4 * (at_s + 6)].state == ("missing" if paused else "locked")
    assert_aligned(truth, aligned, until_s=at_s - 2)
    assert_aligned(truth, aligned, from_s=at_s + 12 * paused + 2)
    assert (aligned == 0).sum() == pytest.approx(12 * RATE * paused, abs=300)


def test_integers_and_either_layout_are_read_as_meant():
    pcm = np.rint(np.array([pair()[0], pair()[0]]).T * 2**15).astype(np.int16)
    result = synchronize([pcm, np.rint(128 + 128 * pair()[1]).astype(np.uint8)], 16e3)
    np.testing.assert_array_equal(result.samples[:2], pcm.T / 2**15)
    assert_aligned(wired()[1], result.samples[2])
    assert abs(result.samples[2].mean()) < 1e-3


def test_what_is_not_a_number_is_reported_and_never_passed_on():
    node = pair()[1].astype(float)
    node[50_000:50_003] = np.nan, np.inf, 1e300
    with pytest.warns(UserWarning, match="node1: some samples are NaN"):
        assert np.isfinite(synchronize([pair()[0], node], RATE).samples).all()


@pytest.mark.parametrize(
    ("node", "options", "cause"),
    [
        ("b.wav", {}, "must be real numbers"),
        ([[0.0], [0.0, 1.0]], {}, "differ in length"),
        (np.zeros((2, 2, 2)), {}, "1 or 2 dimensions"),
        (np.zeros(RATE, np.int64), {}, "no usual full scale"),
        (np.zeros((300, 300)), {}, "1 to 256 channels"),
        ([], {}, "is empty"),
        (np.broadcast_to(0.0, 49 * 3600 * RATE), {}, "longer than 48 hours"),
        ([0.0], {"rate": 16}, "the rate must be"),
        ([0.0], {"rate": [RATE]}, "one for each"),
        ([0.0], {"names": "aa"}, "a different name"),
    ],
)
def test_a_wrong_argument_is_explained(node, options, cause):
    with pytest.raises(WasnError, match=cause):
        synchronize([pair()[0], node], **{"rate": RATE} | options)
