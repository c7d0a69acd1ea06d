import numpy as np
import pytest

from wasn.dsp import ml
from wasn.dsp.coherence import Coherence, Line
from wasn.dsp.two_point import two_point
from wasn.sim.clock import record
from wasn.sim.room import sound_field

RATE = 16_000


@pytest.fixture(scope="module")
def field():
    return sound_field(40, 2, seed=1)


@pytest.mark.parametrize("ppm", [-1000, 0, 62.5])
def test_the_rate_and_the_offset_have_the_contracts_signs(field, ppm):
    sound = field[0, : 10 * RATE]
    fit = ml.estimate(sound, -record(sound, ppm, late_s=0.50003))
    assert fit.line.drift * 1e6 == pytest.approx(ppm, abs=0.05, rel=3e-4)  # drift within a frame is noise
    assert fit.line.delay_at(0.50003 * RATE) == pytest.approx(-0.50003 * RATE, abs=0.05)


def test_the_error_falls_with_length_and_stays_within_its_uncertainty(field):
    node = record(field[1], -31.25)
    fits = [ml.estimate(field[0, : seconds * RATE], node[: seconds * RATE]) for seconds in (3, 10, 40)]
    assert all(abs(fit.line.drift + 31.25e-6) < 4 * fit.drift_std for fit in fits)
    assert fits[0].drift_std > 3 * fits[1].drift_std > 9 * fits[2].drift_std
    assert fits[2].drift_std < 0.01e-6


def test_the_whole_grid_at_once_is_the_likelihood_of_each_point(field):
    coherence = Coherence(field[0], record(field[1], 40), Line(0, 0, 0), (0, 8 * RATE), 4096, 256)
    drifts = np.array([-300e-6, 0, 35e-6, 40e-6, 50e-6])
    np.testing.assert_allclose(coherence.likelihoods(drifts), [coherence.likelihood(one) for one in drifts], rtol=0.1)


def test_mains_hum_in_two_rooms_is_no_common_sound():
    rng, time_s = np.random.default_rng(0), np.arange(20 * RATE) / RATE
    hum = sum(np.sin(2 * np.pi * 50 * harmonic * time_s) for harmonic in range(1, 60, 2))
    one, other = (hum + rng.standard_normal((2, len(hum)))).astype(np.float32)
    assert ml.search(one, record(other, 20), Line(0, 0, 0), len(one), 1100e-6).prominence < 6


def test_two_points_give_a_coarse_line_or_none(field):
    node, guess = record(field[1], 500, late_s=-1), Line(0, RATE, 0)
    line = two_point(field[0], node, guess, 1100e-6)
    assert line.drift == pytest.approx(500e-6, abs=ml.REFINEMENT_REACH / 2)
    assert line.delay_at(0) == pytest.approx(RATE, abs=150)
    hiss = np.random.default_rng(0).standard_normal(len(node), np.float32)
    assert two_point(field[0], hiss, guess, 1100e-6) is None


def test_a_long_recording_is_refined_from_the_two_points(field, monkeypatch):
    monkeypatch.setattr(ml, "FIRST_SPAN", 4 * RATE)
    monkeypatch.setattr(ml, "LONG", 16 * RATE)
    assert ml.estimate(field[0], record(field[1], 93.75)).line.drift * 1e6 == pytest.approx(93.75, abs=0.02)
