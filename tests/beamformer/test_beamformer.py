from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from benchmarks.speech_snr import speech_snr
from tests.client.published import RATE, audio, frame, rows
from tests.sounds import stft_at
from wasn.beamformer.anchor import Anchor
from wasn.beamformer.beamformer import METHODS
from wasn.beamformer.gather import Gatherer
from wasn.beamformer.noise import LOADING, MAX_ELIMINATED_CHANNELS, inverses
from wasn.beamformer.overlap_add import OverlapAdd
from wasn.beamformer.rows import NEW
from wasn.beamformer.stream import BeamStream
from wasn.beamformer.talkers import TalkerTracker
from wasn.dsp.stft import InverseStft
from wasn.sim.room import response
from wasn.sim.talker import speech

NAMES = "abcd"
HOP = 256
both_methods = pytest.mark.parametrize("method", METHODS)


def talker(seconds, seed, t60_s=0.06):
    """The dry speech, and what each microphone hears of it, at a level of 1 and offset by up to 10 ms."""
    rng = np.random.default_rng(seed)
    dry = speech(seconds, rng)
    wet = np.array([signal.oaconvolve(dry, response(rng.uniform(0.3, 3.4), t60_s, rng))[: len(dry)] for _ in NAMES])
    return dry, wet / wet.std(axis=1, keepdims=True)


def hiss(like, seed=0):
    return np.random.default_rng(seed).standard_normal(like.shape)


def beam(field, method="mvdr", channels_at=lambda time_s: rows(*NAMES)):
    spectra = stft_at(0.01 * field, np.arange(0, field.shape[1], HOP))
    stream, pieces = BeamStream(method), []
    for seq, each in enumerate(spectra):
        channels = channels_at(seq * HOP / RATE)
        present = each[[NAMES.index(row.node) for row in channels]]
        pieces += stream.push(replace(frame(seq), channels=channels, spectra=present))
    return 100 * np.concatenate([piece.samples[0] for piece in pieces])[: field.shape[1]]


def level_db(sound, start_s, end_s):
    return 10 * np.log10(np.mean(sound[..., round(start_s * RATE) : round(end_s * RATE)] ** 2))


def gain_db(output, microphone, dry, span_s):
    return speech_snr(output, dry, RATE, span_s).broadband_db - speech_snr(microphone, dry, RATE, span_s).broadband_db


def test_the_measure_is_right_and_is_not_fooled_by_a_gate_or_a_filter():
    dry, wet = talker(20, 0)
    noisy = wet[0] + hiss(wet[0]) / 10**0.5
    plain = speech_snr(noisy, dry, RATE, (1, 19))
    assert plain.broadband_db == pytest.approx(10, abs=0.4)
    muffled = signal.lfilter([1], [1, -0.9], noisy)
    assert speech_snr(muffled, dry, RATE, (1, 19)).band_mean_db == pytest.approx(plain.band_mean_db, abs=0.2)
    loud = signal.oaconvolve(noisy**2, np.ones(400) / 400, "same") > 1
    assert speech_snr(noisy * loud, dry, RATE, (1, 19)).broadband_db < plain.broadband_db


def test_mvdr_comes_near_the_six_decibels_of_four_microphones():
    dry, wet = talker(12, 1)
    field = wet + hiss(wet)
    assert gain_db(beam(field), field[0], dry, (4, 11)) > 4.5


def test_delay_and_sum_finds_long_delays_and_inverted_or_louder_channels():
    dry = speech(10, np.random.default_rng(2))
    wet = np.array([np.roll(dry, delay) for delay in (0, 90, -70, 33)])
    field = (wet + hiss(wet)) * np.array([[1], [-1], [30], [0.1]])
    assert gain_db(beam(field, "delay-and-sum"), field[0], dry, (3, 9)) > 4.5


def test_mvdr_puts_a_null_on_a_fan():
    dry, wet = talker(16, 3)
    rng = np.random.default_rng(4)
    source = hiss(dry)
    fan = np.array([np.roll(source, delay) for delay in rng.integers(-20, 20, len(NAMES))])
    field = wet + fan + 0.1 * hiss(wet, 1)
    assert gain_db(beam(field), field[0], dry, (9, 15)) > 7


@pytest.mark.parametrize("channels", [1, 3, MAX_ELIMINATED_CHANNELS, MAX_ELIMINATED_CHANNELS + 1])
def test_the_covariance_of_a_loud_fan_is_inverted_for_any_number_of_channels(channels):
    fan = np.exp(2j * np.pi * np.random.default_rng(12).random((channels, 5)))
    matrices = (100 * fan[:, None] * fan.conj() + LOADING * np.eye(channels)[..., None]).astype(np.complex64)
    expected = np.linalg.inv(matrices.astype(complex).transpose(2, 0, 1)).transpose(1, 2, 0)
    assert inverses(matrices) == pytest.approx(expected, rel=1e-5)


def test_each_talker_is_heard_from_the_start_of_a_turn():
    (_, first), (_, second) = talker(12, 5), talker(12, 6)
    clean = np.where(np.arange(12 * RATE) // (3 * RATE) % 2, second, first)
    output = beam(clean + 0.1 * hiss(clean))
    for turn_s in (3, 6, 9):
        assert level_db(output, turn_s, turn_s + 0.7) == pytest.approx(level_db(clean, turn_s, turn_s + 0.7), abs=3)


def test_the_beam_does_not_flutter_between_two_faint_talkers_at_once(monkeypatch):
    turns_s, now_s, turn_to = [], 0.0, TalkerTracker._turn_to

    def note_turn(talkers, to):
        turns_s.append(now_s)
        turn_to(talkers, to)

    def channels_at(time_s):
        nonlocal now_s
        now_s = time_s
        return rows(*NAMES)

    monkeypatch.setattr(TalkerTracker, "_turn_to", note_turn)
    (_, first), (_, second) = talker(16, 5, 0.3), talker(16, 6, 0.3)
    first[:, 3 * RATE : 6 * RATE] = second[:, : 3 * RATE] = 0  # each alone, and then both
    beam(first + second + 1.5 * hiss(first), channels_at=channels_at)
    assert any(3 < time_s < 6 for time_s in turns_s)
    assert sum(time_s >= 7 for time_s in turns_s) <= 10  # 20 without the rivals' margins


@both_methods
def test_what_is_invalid_or_unlocked_has_no_say(method):
    _, wet = talker(3, 7)
    field = wet + hiss(wet)
    wrecked = np.concatenate([field[:2], 1000 * hiss(field[2:], 1)])
    flagged = (*rows("a", "b"), *rows("c", state="searching"), *rows("d", valid=False))
    expected = beam(field, method, lambda _: rows("a", "b"))
    assert beam(wrecked, method, lambda _: flagged) == pytest.approx(expected, abs=1e-3)


@both_methods
def test_channels_come_and_go_without_a_click_or_a_hole(method):
    def channels_at(time_s):
        if time_s < 3:
            return rows(*NAMES[: 2 + int(time_s)])
        return tuple(row._replace(valid=int(4 * time_s) % 4 != NAMES.index(row.node)) for row in rows(*NAMES))

    _, wet = talker(6, 8)
    field = signal.sosfilt(signal.butter(12, 2500, fs=RATE, output="sos"), wet + 0.1 * hiss(wet))
    output = beam(field, method, channels_at)
    above_the_sound = signal.sosfilt(signal.butter(12, 6000, "highpass", fs=RATE, output="sos"), output)
    assert np.abs(above_the_sound[RATE // 2 : -RATE // 2]).max() < 1e-3
    steady = beam(field, method)
    for start_s in np.arange(3, 5.5, 0.25):
        assert level_db(output, start_s, start_s + 0.25) > level_db(steady, start_s, start_s + 0.25) - 2


@both_methods
@pytest.mark.parametrize("first_channel", [0, 1e-3])
def test_a_dead_first_channel_does_not_silence_the_beam(method, first_channel):
    _, wet = talker(8, 9)
    field = wet + 0.1 * hiss(wet)
    field[0] = first_channel * hiss(field[0], 1)
    assert level_db(beam(field, method), 6, 8) > level_db(wet, 6, 8) - 8


@both_methods
def test_extreme_input_gives_finite_output(method):
    _, wet = talker(4, 10)
    field = np.tile(wet[0], (4, 1)) * np.repeat([0, 1e-18, 1e6, 1e-9, 1e30, 1, 0, 1], RATE // 2)
    field[3] = 100
    assert np.isfinite(beam(field, method)).all()


def test_lost_frames_and_a_new_stream_are_faded_out():
    stream = BeamStream("mvdr")
    arriving = [frame(1), frame(2), frame(2), frame(4), frame(20), frame(0, stream="two")]
    pieces = [piece for each in arriving for piece in stream.push(each)]
    spans = [(piece.sample // HOP, piece.length // HOP) for piece in pieces]
    assert spans == [(1, 1), (2, 1), (3, 1), (4, 1), (5, 3), (20, 1), (21, 3), (0, 1)]


@pytest.mark.parametrize(("size", "hop"), [(1024, 256), (64, 32), (100, 30)])
def test_revising_frames_fades_to_what_they_would_have_given(size, hop):
    first, second = (stft_at(hiss(np.empty((1, 20 * hop)), seed), np.arange(12) * hop, size) for seed in (0, 1))
    before, after = (InverseStft(1, size, hop).push(spectra).reshape(-1, hop) for spectra in (first, second))
    inverse = OverlapAdd(size, hop)
    assert np.array([inverse.push(each[0]) for each in first[:8]]) == pytest.approx(before[:8], abs=1e-5)
    fading = inverse.push(second[9 - inverse.overlap : 9, 0])
    assert fading[[0, -1]] == pytest.approx([before[8, 0], after[8, -1]], abs=0.01)
    assert np.array([inverse.push(each[0]) for each in second[9:]]) == pytest.approx(after[9:], abs=1e-5)


@both_methods
def test_one_channel_comes_out_in_place_around_lost_frames(method):
    sound = speech(4, np.random.default_rng(11))[None]
    spectra = stft_at(sound, np.arange(0, sound.shape[1], HOP))
    lost = np.arange(len(spectra)) % 23 == 22
    stream, pieces = BeamStream(method), []
    for seq in np.flatnonzero(~lost).tolist():
        pieces += stream.push(replace(frame(seq, rows("a")), spectra=spectra[seq]))
    output = np.concatenate([piece.samples[0] for piece in pieces])
    expected = InverseStft(1).push(spectra * ~lost[:, None, None])[0]
    assert np.corrcoef(output, expected)[0, 1] > 0.9999


def test_a_new_anchor_at_the_first_word_begins_as_loud_as_the_old_one_is_then():
    anchor, both, floor = Anchor(HOP / RATE), np.ones(2, bool), np.ones((2, 5), np.float32)
    anchor.regroup(np.array([NEW, NEW]), [("a", 0), ("b", 0)], [False, False])
    for speech_power in ([0, 0], [100, 900]):
        powers = np.tile(floor + np.array(speech_power, np.float32)[:, None], (16, 1, 1))
        anchor.learn(powers, floor, np.ones((16, 5), np.float32), both, both)
    assert (anchor.row, anchor.glide(0)) == (1, pytest.approx(1 / 3))


def test_pieces_are_gathered_for_a_file_but_never_across_a_break():
    written, sound = [], hiss(np.empty((1, 40 * HOP))).astype(np.float32)
    gatherer = Gatherer(written.append)
    for seq, stream in [*((seq, "one") for seq in (*range(10), 20, 21)), (22, "two")]:
        gatherer.add(audio(seq * HOP, sound[:, seq * HOP :][:, :HOP], rows("beam"), stream))
    gatherer.flush()
    assert [(piece.sample // HOP, piece.length // HOP) for piece in written] == [(0, 8), (8, 2), (20, 2), (22, 1)]
    assert all(np.array_equal(piece.samples, sound[:, piece.sample :][:, : piece.length]) for piece in written)
