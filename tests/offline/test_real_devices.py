"""Recordings as real devices make them: with losses, whine, timecode, wrong speeds and little in common."""

import numpy as np
import pytest
import soxr

from tests.harness import write_wav
from tests.offline.recordings import PPM, RATE, assert_aligned, lags, pair, read_audio, read_track, wired
from tests.sounds import clap, fan, hiss, timecode, whine, without
from wasn import calibrate, synchronize
from wasn.sim.clock import record
from wasn.sim.room import sound_field

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
LOSSES = [{9: 1920, 21: 1600}, {1.5: 640, 15: 1, 21.2: 700}, {26: 8000}]


def pis():
    field = fan(34, 1, 3) + hiss(34, 1, 3)
    clocks = (record(row, ppm) for row, ppm in zip(field, (0, 25, -18), strict=True))
    return field, [without(row + whine(len(row), 2e-3), lost) for row, lost in zip(clocks, LOSSES, strict=True)]


def test_pis_that_lose_samples_are_aligned_and_each_loss_is_named():
    field, recordings = pis()
    with pytest.warns(UserWarning, match="lost") as warnings:
        result = synchronize(recordings, RATE)
    said = [str(one.message).split(" s of its")[0].split(" near ") for one in warnings]
    expected = [
        (f"node{node}: lost {count} sample{'s' * (count > 1)}", at_s)
        for node, lost in enumerate(LOSSES)
        for at_s, count in lost.items()
    ]
    assert [what for what, _ in said] == [what for what, _ in expected]
    assert [float(at_s) for _, at_s in said] == pytest.approx([at_s for _, at_s in expected], abs=0.5)
    for node in (1, 2):
        errors = lags(without(field[node], LOSSES[0]), result.samples[node], 0)
        assert np.ptp(np.delete(errors, [1, 8, 9, 14, 15, 20, 21, 25, 26])) < 0.1
    hole = np.flatnonzero(result.samples[2, RATE:-RATE] == 0) + RATE
    assert (len(hole), hole[0] + 3520) == (pytest.approx(8000, abs=2), pytest.approx(26 * RATE, abs=0.25 * RATE))


def test_calibrate_gives_the_rate_between_the_losses():
    assert [node.sro_ppm for node in calibrate(pis()[1], RATE).nodes] == pytest.approx([25, -18], abs=0.2)


def test_strangers_that_whine_alike_are_refused():
    with pytest.warns(UserWarning, match="shares no sound"):
        assert synchronize(hiss(20, 1) + whine(20 * RATE, 2e-3), RATE).unaligned == ["node1"]


def test_one_clap_places_a_file_but_gives_no_rate(wasn, tmp_path):
    for name, samples in zip("ab", (clap(10, 4, 1)[0], clap(10, 4, 1)[1, RATE:]), strict=True):
        write_wav(f"{name}.wav", samples)
    status, _, error = wasn("sync", "a.wav", "b.wav", "-o", "out.wav", "--track", "track.csv")
    rows = [row for row in read_track(tmp_path / "track.csv") if row["state"] != "missing"]
    assert (status, {(row["state"], row["sro_ppm"]) for row in rows}) == (0, {("searching", "")})
    assert float(rows[0]["delay_samples"]) == pytest.approx(-RATE, abs=100)
    assert "drift was not measured" in error
    status, out, error = wasn("calibrate", "a.wav", "b.wav")
    assert (status, "not measured" in out, "its start was measured, but not its rate" in error) == (1, True, True)
    status, _, error = wasn("sync", "a.wav", "b.wav", "-o", "out.wav", "--online")
    assert (status, "It can be placed without --online" in error) == (1, True)


def test_another_clap_does_not():
    with pytest.warns(UserWarning, match=r"unless it is the bang at 3\.0 s"):
        assert synchronize([clap(10, 4, 1)[0], clap(10, 3, 2)[1]], RATE).unaligned == ["node1"]


@pytest.mark.parametrize("online", [False, True])
def test_timecode_on_the_first_channel_is_passed_over(online):
    """Trial 17."""
    node = np.array([timecode(len(pair()[1])), pair()[1]])
    assert_aligned(wired()[1], synchronize([pair()[0], node], RATE, online=online).samples[2], from_s=9, within=0.1)


@pytest.mark.parametrize("online", [False, True])
def test_a_first_channel_that_hears_another_room_is_tried_and_given_up(online):
    node = record(wired(40)[1], PPM)
    node = np.array([sound_field(41, 1, seed=9)[0, : len(node)], node])
    assert_aligned(
        wired(40)[1], synchronize([wired(40)[0], node], RATE, online=online).samples[2], from_s=30, within=0.1
    )


def test_two_lavaliers_that_take_turns_are_both_used():
    field, first = wired(40), np.arange(40 * RATE) < 20 * RATE
    lavaliers = np.array([field[0] * first, field[2] * ~first]) + hiss(40, 1)
    result = synchronize([lavaliers, record(field[1], PPM)], RATE)
    assert np.mean([row.state == "locked" for row in result.track]) > 0.9
    assert np.ptp(lags(field[1], result.samples[2])) < 0.1


@pytest.mark.parametrize(("speed", "named"), [(1.002, "0.20% more"), (0.983, "1.70% fewer"), (1.0417, "4.17% more")])
def test_a_speed_beyond_the_limit_is_named(speed, named):
    """Trial 18."""
    with pytest.warns(UserWarning, match=f"at another speed: it has {named} samples"):
        assert synchronize([wired(40)[0], soxr.resample(wired(40)[1], RATE, RATE * speed)], RATE).unaligned == ["node1"]


@pytest.mark.parametrize("wrong", [0, 1])
def test_a_wrong_rate_in_a_header_is_named(wasn, mode, wrong):
    write_wav(f"{'ab'[wrong]}.wav", soxr.resample(pair()[wrong], RATE, 44_100), 48_000)
    status, _, error = wasn("sync", "a.wav", "b.wav", "-o", "out.wav", *mode)
    assert status == 1
    assert f"{'ab'[wrong]}.wav seems to be sampled at 44100 Hz, though its header says 48000 Hz" in error


def test_two_groups_are_named():
    other = sound_field(14, 2, seed=9)
    with pytest.warns(UserWarning, match="node2 and node3: share sound with each other, but none with the rest"):
        assert synchronize([*pair(), *other], RATE).unaligned == ["node2", "node3"]


def test_the_output_can_span_all_inputs(wasn, tmp_path):
    field = wired(40)
    for name, samples in zip(
        "abc", (field[0, 12 * RATE : 28 * RATE], field[1, : 20 * RATE], record(field[2], PPM, 18)), strict=True
    ):
        write_wav(f"{name}.wav", samples)
    assert wasn("sync", "a.wav", "b.wav", "c.wav", "-o", "out.wav", "--span-all").status == 0
    out, _ = read_audio(tmp_path / "out.wav")
    lead = np.flatnonzero(out[0])[0]
    assert (lead, out.shape[1]) == pytest.approx((12 * RATE, 40 * RATE), abs=300)
    np.testing.assert_allclose(out[0, lead:][: 16 * RATE], field[0, 12 * RATE : 28 * RATE], atol=1e-4)
    assert np.ptp(lags(field[1], out[1], 1, 19)) < 0.3
    assert np.ptp(lags(field[2], out[2], 19, 38)) < 0.3
    assert wasn("sync", "a.wav", "b.wav", "-o", "out.wav", "--span-all", "--online").status == 2


def test_a_silence_is_bridged_from_both_ends():
    field = sound_field(90, 2, seed=5, quiet_s=[(20, 70)])
    sro_ppm = np.interp(np.arange(90 * RATE) / RATE, [20, 70], [30, 33])  # coasting would end 1.2 samples off
    with pytest.warns(UserWarning, match="is not locked from 2. to (69|7.) s"):
        result = synchronize([field[0], record(field[1], sro_ppm)], RATE)
    assert_aligned(field[1], result.samples[1], within=0.1)
    start, middle, end = (result.track[4 * second] for second in (2, 45, 85))
    assert (start.state, middle.state, end.state) == ("locked", "holding", "locked")
    assert middle.delay_std_samples > 3 * end.delay_std_samples
