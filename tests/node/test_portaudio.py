"""The real capture path: PortAudio, ALSA and PulseAudio, with two null sinks for microphones."""

import numpy as np
import pytest

from tests.harness import joined_audio, lag_samples
from tests.pulse import array, microphones, needs_pulse
from wasn.wire import topics

pytestmark = needs_pulse


@pytest.fixture
def pulse():
    with microphones() as env:
        yield env


def test_two_microphones_at_48_khz_arrive_aligned(network, pulse):
    network.fusion("--reference", "a")
    for name in "ab":
        network.node(name, "--device", f"mic_{name}", "--device-rate", 48_000, env=pulse)
    tap = network.tap(topics.AUDIO)
    good = []

    def two_locked_seconds(block):
        if [(row.state, row.valid) for row in block.channels] != [("locked", True)] * 2:
            good.clear()
            return False
        good.append(block)
        if sum(each.length for each in good) < 2 * block.rate:
            return False
        # On a busy machine the sound server loses samples, and then a later stretch counts.
        a, b = (joined_audio(good, name)[0] for name in "ab")
        good.clear()
        return abs(lag_samples(a, b)) < 0.1 and np.corrcoef(a, b)[0, 1] > 0.98

    assert tap.until(topics.Audio, two_locked_seconds, timeout_s=100).rate == 16_000


@pytest.mark.parametrize(
    ("positions", "channels"),
    [
        ("front-left front-right", [0]),
        # In another order than ALSA's, and with a position that ALSA lacks.
        ("front-left front-right front-center lfe rear-center rear-left", [1, 2, 3, 4]),
    ],
)
def test_chosen_channels_arrive_unmixed_and_in_the_cards_order(network, positions, channels):
    network.fusion()
    tap = network.tap(topics.STFT)
    with array(positions.split()) as env:
        network.node("a", "--device", "array", "--channels", ",".join(map(str, channels)), env=env)
        beyond = network.node("b", "--device", "array", "--channels", len(positions.split()), env=env)
        expected = np.eye(6)[channels] * 0.25 * 1024 / 4

        def tones(frame):
            return np.abs(frame.spectra[:, 32 : 7 * 32 : 32])

        # The tones begin, and on a busy machine break, in the middle of a frame.
        tap.until(topics.Frame, lambda frame: np.allclose(tones(frame), expected, atol=0.05), timeout_s=30)
        assert beyond.wait() == 1
        assert "has no channel" in beyond.output
