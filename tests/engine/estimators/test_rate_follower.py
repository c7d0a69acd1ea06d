from functools import cache

import numpy as np
import pytest

from tests.engine.estimators.pairs import RATE, TRAVEL_SAMPLES, Pair, true_delay
from wasn.sim.clock import record
from wasn.sim.room import sound_field

both_methods = pytest.mark.parametrize("method", ["dxcp", "fs-dxcp"])


@cache
def field():
    return sound_field(40, 2, seed=3)


@both_methods
@pytest.mark.parametrize(("sro_ppm", "late_s"), [(35, 0.2), (-1000, 5), (1000, -5)])
def test_offset_and_rate_are_found_and_the_drift_is_followed(method, sro_ppm, late_s):
    reference, node = field()
    pair = Pair(reference, record(node, sro_ppm, late_s), method)
    early, late = pair.play_until(24), pair.play_until(34)
    errors = [found.delay - true_delay(found.at, sro_ppm, late_s) for found in (early, late)]
    assert pair.estimator.state == "locked"
    assert late.drift * 1e6 == pytest.approx(sro_ppm, abs=0.3 + 0.003 * abs(sro_ppm))
    assert abs(errors[0]) < TRAVEL_SAMPLES
    assert errors[1] == pytest.approx(errors[0], abs=0.05 + 0.0005 * abs(sro_ppm))
    assert pair.slips == []


@both_methods
@pytest.mark.parametrize("node", [lambda: sound_field(40, 1, seed=4)[0], lambda: np.zeros(40 * RATE, np.float32)])
def test_a_stranger_and_a_muted_node_are_never_locked(method, node):
    pair = Pair(field()[0], node(), method)
    assert pair.play_until(40) is None
    assert pair.states == {"searching"}


@pytest.mark.parametrize("muted", [False, True])
def test_it_holds_through_silence_and_grows_less_sure(muted):
    reference, node = sound_field(50, 2, seed=5, quiet_s=[(15, 40)])
    node[15 * RATE : 40 * RATE] *= not muted
    pair = Pair(reference, record(node, 50), "dxcp")
    before = pair.play_until(15)
    assert pair.estimator.state == "locked"
    during = pair.play_until(39)
    assert pair.estimator.state == "holding"
    assert during.drift == pytest.approx(50e-6, abs=1e-6)
    assert during.drift_std > before.drift_std
    assert during.delay_std > before.delay_std
    pair.play_until(50)
    assert pair.estimator.state == "locked"


@pytest.mark.parametrize("told", [None, (-1500, 0), (-1300, 300)])
def test_lost_samples_are_made_up_for(told):
    reference, node = field()
    pair = Pair(reference, np.delete(record(node, 50), slice(15 * RATE, 15 * RATE + 1500)), "fs-dxcp")
    before = pair.play_until(15)
    known = told == (-1500, 0)
    if told:
        pair.estimator.jump(*told, pair.now)
        assert pair.estimator.state == ("locked" if known else "holding")
    after = pair.play_until(38)
    assert after.delay - before.delay_at(after.at) == pytest.approx(-1500, abs=0.5 if known else TRAVEL_SAMPLES)
    assert after.drift == pytest.approx(50e-6, abs=0.5e-6)
    assert pair.estimator.state == "locked"
    assert len(pair.slips) == (0 if known else 1)


def test_the_search_centres_on_the_hint():
    reference, node = field()
    found = Pair(reference, record(node, 20, late_s=-9), "dxcp", delay=8 * RATE).play_until(25)
    assert found.delay == pytest.approx(true_delay(found.at, 20, -9), abs=TRAVEL_SAMPLES)
