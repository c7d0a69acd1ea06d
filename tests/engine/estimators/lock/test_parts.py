import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engine.estimators.pairs import RATE, Tape, true_delay
from wasn.dsp.gcc import correlation_peak
from wasn.engine.estimators.lock.bank import FilterBank
from wasn.engine.estimators.lock.model import ANCHOR, Edit, Observation, Step
from wasn.engine.estimators.lock.rate_search import SEARCH_BINS, search_rate
from wasn.engine.estimators.lock.smoother import Estimates, smooth
from wasn.engine.estimators.lock.spectra import OMEGA, Frames, at_drift, turn
from wasn.engine.estimators.lock.states import TRANSITIONS, Finding, next_state
from wasn.engine.estimators.lock.tuning import TUNING
from wasn.engine.estimators.offset_search import OffsetSearch
from wasn.sim.clock import record
from wasn.sim.room import sound_field

quick = settings(derandomize=True, deadline=None, max_examples=40)
SOUND = sound_field(3, 1, seed=0, snr_db=0)[0]


@quick
@given(st.floats(-2000, 2000))
def test_turn_is_a_linear_phase(lag):
    assert turn(lag) == pytest.approx(np.exp(1j * OMEGA.astype(float) * lag), abs=1e-3)


@quick
@given(st.floats(-500, 500), st.sampled_from([1, -1]))
def test_gcc_finds_a_lag_of_either_polarity(lag, polarity):
    cross = polarity * np.exp(-2j * np.pi * np.arange(1000) * lag / 2048).astype(np.complex64)
    assert correlation_peak(cross, 2048, 600).lag == pytest.approx(lag, abs=0.05)


@quick
@given(st.floats(-1000, 1000))
def test_the_reference_is_heard_as_the_nodes_clock_would_have_recorded_it(sro_ppm):
    at, drift = 3 * 8192, sro_ppm * 1e-6
    node = Frames(Tape(record(SOUND, sro_ppm)), RATE).spectra(at + true_delay(at, sro_ppm), drift)
    reference = at_drift(*Frames(Tape(SOUND), RATE).with_slopes(at), drift).conj()
    assert np.linalg.norm(node - reference) < 0.12 * np.linalg.norm(node)  # what a slope leaves at half a bin


@quick
@given(
    st.lists(st.tuples(st.floats(0.5, 3600), st.integers(0, 2), st.floats(-50, 50), st.floats(4e-6, 10)), max_size=30)
)
def test_no_sequence_of_timings_breaks_the_filters(timings):
    bank = FilterBank(1e9, 1.0, 0.2, TUNING)
    for seconds, slot, innovation, variance in timings:
        bank.predict(Step(seconds))
        bank.edit(Edit(slot, slot, 0.3, -0.3 * bank.state[0], 1e-4))
        bank.observe(Observation(slot, bank.state[0] + innovation, variance, variance * slot))
        bank.anchor(bank.state[0], 0.1)
    assert np.isfinite([*bank.state, bank.drift_variance(), bank.variance(ANCHOR)]).all()
    assert bank.weights.sum() == pytest.approx(1)


def test_the_smoothers_deviations_survive_rounding_over_an_hour():
    rng, count = np.random.default_rng(0), 7000
    steps = [Step(0.512, edits=[Edit(0, 0, 1.0, 0.0, 0.0)])]
    for index, noise in enumerate(0.003 * rng.standard_normal(count - 1)):
        share = 1 / (index + 2)
        edit = Edit(0, 0, share, -share * noise, 0.0)
        steps.append(Step(0.512, observations=[Observation(0, noise, 1e-5, 0.0)], edits=[edit]))
    zeros, weights = np.zeros(count), np.tile([0.99, *[0.002] * 5], (count, 1))
    stds = smooth(steps, weights, Estimates(*[zeros] * 4), np.ones(count, bool), TUNING).delay_std[100:-100]
    assert 0.0012 < stds.min() <= stds.max() < 0.0014


def test_of_a_loops_many_offsets_the_nearest_is_taken():
    reference, node = np.tile(sound_field(4, 2, seed=1), 5)
    search = OffsetSearch(Tape(reference), Tape(node[4000:]), RATE, 0, start=0)
    while search.due():
        offset = search.step()
    assert offset.delay == pytest.approx(-4000, abs=300)


def test_the_table_of_states():
    table = {state: [next_state(state, finding) for finding in Finding] for state in TRANSITIONS}
    assert [finding.name for finding in Finding] == ["SURE", "FAIR", "UNSURE", "REFUTED"]
    assert table == {
        "searching": ["locked", "searching", "searching", "searching"],
        "locked": ["locked", "locked", "holding", "searching"],
        "holding": ["locked", "holding", "holding", "searching"],
    }


@pytest.mark.parametrize("seed", range(5))
def test_a_lone_frame_among_zeros_shows_no_rate(seed):
    blocks = np.zeros((8, 4, SEARCH_BINS), np.complex64)
    blocks[0, 1] = np.random.default_rng(seed).standard_normal(2 * SEARCH_BINS).view(complex)
    peaks = []

    def search():
        peaks.append((yield from search_rate(list(blocks))))

    list(search())
    assert peaks[0].strength < 4
