import numpy as np
import pytest

from wasn.engine.intake.clock import ClockModel

RATE, BLOCK = 16_000, 256


def observed(seconds, jitter_s, lateness_s=lambda time_s: 0.0, seed=0):
    """A sound card 80 ppm fast in a machine 30 ppm slow. Its sample 0 is taken at the fusion's time 500."""
    rng, clock, steps, stamp_s = np.random.default_rng(seed), ClockModel(RATE), [], 0.0

    def node_time(time_s):
        return 7000 + time_s * (1 - 30e-6)

    for end in range(BLOCK, seconds * RATE, BLOCK):
        time_s = 500 + end / RATE / (1 + 80e-6)
        stamp_s = max(stamp_s, time_s + lateness_s(time_s - 500) + rng.exponential(3e-4))
        up_s, down_s, again_s = 0.002 + rng.exponential(jitter_s, 3)
        if end % (32 * BLOCK) == BLOCK:
            clock.probe(stamp_s - down_s, node_time(stamp_s), stamp_s + again_s)
        steps.append(clock.observe(end, node_time(stamp_s), stamp_s + up_s))
    return clock, [step.size_s for step in steps if step and step.size_s]


@pytest.mark.parametrize(("jitter_s", "worst_s", "worst_ppm"), [(2e-4, 5e-5, 1), (0.015, 1.5e-3, 20)])
def test_offset_and_rate_come_out_from_under_the_jitter(jitter_s, worst_s, worst_ppm):
    clock, steps = observed(90, jitter_s)
    error = 1 / (clock.line.period_s * RATE) - 1 - 80e-6
    assert clock.line.time_of(90 * RATE) == pytest.approx(500 + 90 / (1 + 80e-6), abs=worst_s)
    assert abs(error) < min(worst_ppm * 1e-6, 3 * clock.drift_std)
    assert not steps


@pytest.mark.parametrize("lost_s", [0.05, 0.006])
def test_lost_samples_show_as_one_step_and_not_as_drift(lost_s):
    clock, steps = observed(30, 2e-4, lambda time_s: lost_s * (time_s > 15))
    assert steps == [pytest.approx(lost_s, abs=1e-3)]
    assert 1 / (clock.line.period_s * RATE) - 1 == pytest.approx(80e-6, abs=5e-6)


def sawtooth_s(time_s, period_s=20.0):
    return 0.03 * (time_s / period_s % 1)


@pytest.mark.parametrize("period_s", [10, 30, -20])
def test_a_sound_servers_sawtooth_is_no_step_and_no_rate(period_s):
    clock, steps = observed(200, 2e-4, lambda time_s: sawtooth_s(time_s, period_s))
    assert not steps
    assert abs(1 / (clock.line.period_s * RATE) - 1 - 80e-6) < 3 * clock.drift_std + 1e-6


@pytest.mark.parametrize("lost_s", [0.1, 0.02])
def test_a_loss_is_still_found_under_a_sawtooth(lost_s):
    _, steps = observed(200, 2e-4, lambda time_s: sawtooth_s(time_s) + lost_s * (time_s > 107))
    assert steps == [pytest.approx(lost_s, abs=0.005)]


def test_a_sound_servers_jitter_is_no_step():
    rng = np.random.default_rng(1)
    _, steps = observed(600, 2e-4, lambda _: rng.exponential(0.012))
    assert not steps


@pytest.mark.parametrize("catching_up", [lambda t: 13 - t, lambda t: 3 - (t - 10) * 0.7])
def test_a_process_that_stalls_and_catches_up_has_lost_nothing(catching_up):
    _, steps = observed(30, 2e-4, lambda time_s: max(0, catching_up(time_s)) * (time_s > 10))
    assert not steps


def test_a_probe_from_a_clock_that_stood_still_does_not_fit():
    clock, _ = observed(5, 2e-4)
    assert clock.fits(565.0, 7565.0, 565.01)
    assert not clock.fits(565.0, 7505.0, 565.01)
