"""Capture through this system's own PortAudio, from an input that hears 1 kHz. `.ci/wine` provides one."""

import os

import numpy as np
import pytest
import soundfile

DEVICE = os.environ.get("WASN_TEST_TONE_DEVICE")
pytestmark = pytest.mark.skipif(not DEVICE, reason="needs WASN_TEST_TONE_DEVICE, an input that hears 1 kHz")


@pytest.mark.parametrize("host_api", ["MME", "DirectSound", "WASAPI"] if os.name == "nt" else [""])
def test_a_keyed_node_is_recorded_and_then_revoked(network, tmp_path, host_api):
    fusion = network.fusion("--require-keys", "--keys", network.keys)
    local_key = {"WASN_KEYS": str(network.keys)}
    node = network.node("a", "--device", f"{DEVICE} {host_api}", "--channels", "0", env=network.invite("a"))
    node.wait_for_output("joined")

    out = tmp_path / "tone.wav"
    assert network.start("record", "--fusion", network.publish, "-o", out, "--seconds", 3, env=local_key).wait() == 0
    sound, rate = soundfile.read(out)
    assert sound.shape == (3 * rate,)
    power = np.abs(np.fft.rfft(sound)) ** 2
    assert power[np.abs(np.fft.rfftfreq(len(sound), 1 / rate) - 1000) < 50].sum() > 0.9 * power.sum() > 0

    assert network.start("invite", "--revoke", "a", env=local_key).wait() == 0
    assert node.wait() == 1
    assert "revoked" in node.output
    assert fusion.stop() == 0
