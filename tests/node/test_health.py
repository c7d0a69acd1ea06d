import numpy as np

from wasn.node.health import Health


def faults(times_s, health=None):
    """What is said after each callback of 20 ms."""
    health = health or Health(48_000, 0)
    said = []
    for at_ns in (np.asarray(times_s) * 1e9).astype(int).tolist():
        health.observe(at_ns, 960, False)
        said.append(health.fault(at_ns))
    return said


def test_jitter_a_burst_at_the_start_and_a_late_callback_are_no_fault():
    times_s = np.arange(1000) * 0.02 + np.random.default_rng(0).uniform(0, 0.008, 1000)
    times_s[:25] = 0.5
    times_s[300:330] = times_s[330]
    assert set(faults(times_s)) == {None}


def test_a_device_that_delivers_65_percent_is_named_until_it_recovers():
    health = Health(48_000, 0)
    starved = faults(np.arange(195) * 0.02 / 0.65, health)
    assert set(starved[110:]) == {starved[-1]}
    assert "only 65% of its samples" in starved[-1]
    assert faults(6 + np.arange(250) * 0.02, health)[-1] is None


def test_an_overflow_is_shown_for_a_while():
    health = Health(48_000, 0)
    health.observe(0, 960, True)
    said = faults(np.arange(1, 300) * 0.02, health)
    assert "overflowed" in said[0]
    assert said[-1] is None


def test_a_device_gets_longer_to_start_than_to_go_on():
    health = Health(48_000, 0)
    assert not health.stalled(3 * 10**9)
    health.observe(3 * 10**9, 960, False)
    assert not health.stalled(4 * 10**9)
    assert health.stalled(5 * 10**9)
