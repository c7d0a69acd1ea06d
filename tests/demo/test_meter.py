"""The demo's meter must see a misalignment where there is one, or its small figures would mean nothing."""

import numpy as np
import pytest

from wasn import Audio, Channel
from wasn.demo import scene
from wasn.demo.meter import BLOCK, AlignmentMeter, locate
from wasn.sim.clock import interpolate, record

START = scene.PERIOD - 3 * scene.RATE  # the measurements cross the seam
LENGTH = 8 * scene.RATE + BLOCK


@pytest.fixture(scope="module")
def devices():
    return scene.devices()


def measured(devices, lags, state="locked"):
    """pi-door's meter, when each published sample is so far from its place."""
    laptop, door = (np.tile(device.wired, 2) for device in devices[:2])
    samples = np.stack([laptop[START:][:LENGTH], interpolate(door, START + np.arange(LENGTH) + lags)])
    channels = (Channel("laptop", 0, "locked", True), Channel("pi-door", 0, state, True))
    meter = AlignmentMeter(devices)
    for seq, at in enumerate(range(0, LENGTH, 1000)):
        block = {"stream": "s", "seq": seq, "sample": 777 + at, "time_ns": 0, "rate": scene.RATE, "channels": channels}
        meter.take(Audio(**block, samples=samples[:, at : at + 1000]))
    return meter.channels["pi-door"]


def test_the_recordings_have_the_rates_that_the_demo_calls_true(devices):
    for device in devices[1:]:
        expected = record(device.wired[:100_000], device.sro_ppm)
        assert np.abs(device.recorded[2000:90_000] - expected[2000:90_000]).max() < 0.01


@pytest.mark.parametrize("lag", [-40.5, 0.0, 0.25, 700.9])
def test_a_block_is_located_to_a_few_thousandths_of_a_sample(devices, lag):
    wired = devices[1].wired
    block = interpolate(wired, 50_000 + lag + np.arange(BLOCK))
    assert locate(block, wired, 50_000, 2000) == pytest.approx(50_000 + lag, abs=0.003)


def test_a_louder_stretch_nearby_does_not_pass_for_the_block():
    rng = np.random.default_rng(0)
    block = rng.standard_normal(BLOCK)
    loop = np.concatenate([np.zeros(BLOCK), block, 3 * (block + rng.standard_normal(BLOCK)), np.zeros(BLOCK)])
    assert locate(block, loop, BLOCK, BLOCK) == pytest.approx(BLOCK, abs=0.01)


def test_a_constant_offset_is_no_misalignment_but_the_raw_drift_is(devices):
    channel = measured(devices, 31.4)
    assert channel.span_s == 8
    assert channel.compensated.samples < 0.003
    assert channel.raw.samples == pytest.approx(62.5e-6 * 8 * scene.RATE, abs=0.3)


def test_a_slightly_wrong_compensation_shows(devices):
    channel = measured(devices, 1e-6 * np.arange(LENGTH))
    assert channel.compensated.samples == pytest.approx(1e-6 * 8 * scene.RATE, abs=0.01)


def test_the_wrong_sound_is_counted_and_an_unlocked_channel_is_not_measured(devices):
    assert measured(devices, 30_000).wrong_blocks > 10
    assert measured(devices, 0, "searching").span_s == 0
