import numpy as np
import pytest

from wasn.beamformer.playout import MAX_EXCESS_S, MAX_TARGET_S, Playout

RATE, HOP, TONE_HZ = 8000, 256, 200


def play(seconds, device_rate=RATE, device_ppm=0, arrival_s=lambda sent_s: sent_s):
    """A tone through the buffer on a simulated clock: what the loudspeaker plays, the fills and the buffer."""
    playout, block = Playout(RATE, device_rate), device_rate // 50
    pushes = [(arrival_s(start / RATE), start) for start in range(0, seconds * RATE, HOP)]
    pulls = [(n / 50 / (1 + device_ppm * 1e-6), -1) for n in range(50 * seconds - 6)]
    played, fills_s = [], []
    for _, start in sorted(pushes + pulls):
        if start < 0:
            played.append(np.empty(block, np.float32))
            playout.pull(played[-1])
            fills_s.append(playout.fill_s)
        else:
            playout.push(0.5 * np.sin(2 * np.pi * TONE_HZ / RATE * np.arange(start, start + HOP)).astype(np.float32))
    return np.concatenate(played), np.array(fills_s), playout


def steepest_step(rate):
    return 0.5 * 2 * np.pi * TONE_HZ / rate


@pytest.mark.parametrize("device_ppm", [-1000, 1000])
def test_the_loudspeakers_drift_neither_fills_nor_drains_the_buffer(device_ppm):
    _, fills_s, playout = play(120, device_ppm=device_ppm)
    assert playout.breaks == 0
    assert fills_s[-1000:].mean() == pytest.approx(fills_s[-2000:-1000].mean(), abs=0.002)  # unsteered: 0.02


def test_another_rate_keeps_the_tone_pure():
    played, _, _ = play(4, device_rate=44_100)
    spectrum = np.abs(np.fft.rfft(played[-44_100:] * np.blackman(44_100))) ** 2
    assert spectrum.argmax() == TONE_HZ
    assert spectrum[2 * TONE_HZ :].sum() < 1e-7 * spectrum.sum()


def test_a_stall_is_faded_and_its_burst_does_not_become_latency():
    played, fills_s, playout = play(10, arrival_s=lambda sent_s: 6 if 3 < sent_s < 6 else sent_s)
    assert not played[4 * RATE : 5 * RATE].any()
    assert np.abs(np.diff(played)).max() < 1.3 * steepest_step(RATE)
    assert fills_s.max() < MAX_TARGET_S + MAX_EXCESS_S
    assert fills_s[-1] < 0.4
    assert played[-RATE:].std() == pytest.approx(0.5 / 2**0.5, rel=0.01)
    assert playout.breaks >= 1


def test_the_buffer_grows_until_it_bridges_the_jitter():
    played, _, _ = play(20, arrival_s=lambda sent_s: np.ceil(sent_s / 0.3) * 0.3)
    assert np.abs(played[-8 * RATE :].reshape(-1, 40)).max(axis=1).min() > 0.45
