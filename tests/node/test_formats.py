"""What is asked of PortAudio on systems that the tests cannot capture from."""

from types import SimpleNamespace

import pytest

from wasn.node.formats import USUAL_ALSA_PERIODS, open_input
from wasn.node.settings import NodeSettings
from wasn.sound_devices import Device


def asked(host_api, device_channels, name="Mic", **settings):
    device = Device(0, name, device_channels, 44_100, host_api, True)
    return open_input(SimpleNamespace(InputStream=SimpleNamespace), device, NodeSettings(**settings), 16_000, print)


@pytest.mark.parametrize(
    ("host_api", "has", "chosen", "opened"),
    [("MME", 2, None, 1), ("MME", 2, (0,), 2), ("Core Audio", 6, (1, 2), 6), ("ALSA", 128, (0,), 2)],
)
def test_a_choice_of_channels_is_never_left_to_a_mixer(host_api, has, chosen, opened):
    assert asked(host_api, has, channels=chosen).channels == opened


def test_macos_captures_at_the_devices_own_rate():
    assert [asked(host_api, 1).samplerate for host_api in ("Core Audio", "ALSA")] == [44_100, 16_000]


@pytest.mark.parametrize(
    ("name", "block_ms", "period_ms"), [("USB (hw:1,0)", None, 8), ("default", None, 30), ("USB (hw:1,0)", 50, 50)]
)
def test_only_hardware_gets_short_periods_and_only_if_the_user_chose_none(name, block_ms, period_ms):
    assert asked("ALSA", 1, name, block_ms=block_ms).latency == pytest.approx(USUAL_ALSA_PERIODS * period_ms / 1000)
