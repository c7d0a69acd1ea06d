"""A node that opens its device again must get the same microphone, or none."""

import pytest

from wasn.errors import WasnError
from wasn.node import identity
from wasn.node.identity import identify
from wasn.sound_devices import Device


def listed(*entries):
    return [Device(number, name, 1, 48_000, api, False) for number, (name, api) in enumerate(entries)]


@pytest.fixture
def plug(tmp_path, monkeypatch):
    """Lays out sysfs with identical cards on these ports, and lists those that are not in use."""

    def plugged(ports, in_use=()):
        cards = tmp_path / str(len(list(tmp_path.iterdir())))
        monkeypatch.setattr(identity, "CARDS", cards)
        for card, port in ports.items():
            (tmp_path / port).mkdir(exist_ok=True)
            (tmp_path / port / "modalias").write_text("usb:v08BBp2902")
            (cards / f"card{card}").mkdir(parents=True)
            (cards / f"card{card}" / "device").symlink_to(tmp_path / port)
        return listed(*[(f"USB Mic (hw:{card},0)", "ALSA") for card in ports if card not in in_use])

    return plugged


def test_the_host_api_is_kept():
    inputs = listed(("Mic", "MME"), ("Mic", "Windows WASAPI"))
    known = identify(inputs[1], inputs)
    assert known.find(listed(("Other", "MME"), ("Mic", "MME"), ("Mic", "Windows WASAPI"))).number == 2
    with pytest.raises(WasnError, match="is gone"):
        known.find(listed(("Mic", "MME")))


def test_a_longer_name_does_not_stand_in():
    inputs = listed(("Mic", "Core Audio"))
    with pytest.raises(WasnError, match="is gone"):
        identify(inputs[0], inputs).find(listed(("Webcam Mic", "Core Audio")))


def test_namesakes_keep_their_order_only_until_one_is_unplugged():
    both = listed(("Mic", "Core Audio"), ("Mic", "Core Audio"))
    known = identify(both[1], both)
    assert known.after_seeing(both).find(both) == both[1]
    for inputs in (both[:1], both):
        known = known.after_seeing(inputs)
        with pytest.raises(WasnError, match="same name"):
            known.find(inputs)


@pytest.mark.skipif("sys.platform != 'linux'", reason="only Linux has sysfs")
@pytest.mark.parametrize("in_use", [(), (2,)])
def test_identical_cards_are_told_apart_by_their_ports(plug, in_use):
    inputs = plug({1: "left", 2: "right"}, in_use)
    known = identify(inputs[0], inputs)
    with pytest.raises(WasnError, match="Plug it in where it was"):
        known.find(plug({1: "right"}))
    assert known.find(plug({1: "right", 2: "left"})).name == "USB Mic (hw:2,0)"


@pytest.mark.skipif("sys.platform != 'linux'", reason="only Linux has sysfs")
def test_the_only_card_of_its_model_may_move(plug):
    inputs = plug({1: "left"})
    assert identify(inputs[0], inputs).find(plug({3: "right"})).name == "USB Mic (hw:3,0)"
