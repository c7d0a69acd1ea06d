import pytest

from wasn.errors import WasnError
from wasn.sound_devices import Device, find_device

INPUTS = [
    Device(0, "HDA Intel: ALC295 Analog (hw:0,0)", 2, 48_000, "ALSA", False),
    Device(2, "USB PnP Sound Device: Audio (hw:2,0)", 1, 44_100, "ALSA", False),
    Device(3, "sysdefault", 128, 48_000, "ALSA", False),
    Device(4, "default", 32, 44_100, "ALSA", True),
]


@pytest.mark.parametrize(
    ("text", "number"),
    [(None, 4), ("usb", 2), ("intel analog", 0), ("default", 4), ("3", 3), ("USB PnP Sound Device: Audio (hw:1,0)", 2)],
)
def test_a_device_is_found(text, number):
    assert find_device(INPUTS, text, "input").number == number


def test_twins_are_told_apart_by_their_address_and_never_guessed():
    inputs = [*INPUTS, INPUTS[1]._replace(number=5, name="USB PnP Sound Device: Audio (hw:3,0)")]
    assert find_device(inputs, "hw:3", "input").number == 5
    with pytest.raises(WasnError, match="matches 2 input devices"):
        find_device(inputs, "usb", "input")


def test_one_microphone_under_several_host_apis_is_one_device():
    inputs = [Device(number, "Microphone (USB)", 2, 48_000, api, False) for number, api in enumerate(["MME", "WASAPI"])]
    assert (find_device(inputs, "usb", "input").number, find_device(inputs, "usb wasapi", "input").number) == (0, 1)


@pytest.mark.parametrize(("inputs", "text", "advice"), [(INPUTS, "zoom", "wasn devices"), ([], None, "--file")])
def test_no_match_says_what_to_do(inputs, text, advice):
    with pytest.raises(WasnError, match=advice):
        find_device(inputs, text, "input")


def test_a_name_is_taken_as_it_is_listed():
    inputs = [Device(number, "Mic [2] (USB)", 2, 48_000, api, False) for number, api in enumerate(["MME", "WASAPI"])]
    assert [find_device(inputs, device.label, "input") for device in inputs] == inputs
