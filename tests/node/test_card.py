"""A real node and a real fusion, with a sound card that misbehaves on cue."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from tests.harness import free_endpoint, wait_for
from wasn.wire import topics


class Card:
    def __init__(self, folder):
        self._path = folder / "card.json"
        self._state = {"number": 1, "plugged": True, "rates": [44_100, 48_000]}
        self.env = {"FAKE_CARD": str(self._path), "PYTHONPATH": str(Path(__file__).parent / "fake_portaudio")}
        self.set()

    def set(self, **changes):
        self._state |= changes
        draft = self._path.with_suffix(".new")
        draft.write_text(json.dumps(self._state))
        wait_for(lambda: self._replace(draft), "the node to close the file")

    def _replace(self, draft):
        with suppress(PermissionError):  # on Windows, while it is open
            return draft.replace(self._path)


@pytest.fixture
def card(tmp_path):
    return Card(tmp_path)


def tones_hz(tap, name):
    def rows(frame):
        return [row for row, channel in enumerate(frame.channels) if channel.node == name and channel.valid]

    tap.until(topics.Frame, rows)
    frame = tap.until(topics.Frame, rows)
    spectra = np.abs(frame.spectra[rows(frame)])
    assert spectra.max(axis=1) == pytest.approx(0.5 * frame.size / 4, rel=0.2)
    return (spectra.argmax(axis=1) * frame.rate / frame.size).tolist()


def test_a_card_with_only_stereo_at_44_1_khz_is_converted(network, card):
    card.set(rates=[44_100])
    network.fusion()
    tap = network.tap(topics.STFT)
    network.node("both", "--device", "usb", env=card.env)
    network.node("right", "--device", "usb", "--channels", "1", env=card.env)
    assert tones_hz(tap, "both") == [1000, 2000]
    assert tones_hz(tap, "right") == [2000]


def test_a_card_that_is_unplugged_is_reported_and_found_again_by_name(network, card):
    """First with a driver that lets go, then with one that hangs, which takes a fresh process."""
    card.set(name="USB Mic 2")
    network.fusion()
    tap = network.tap(topics.STFT, topics.DRIFT)
    node = network.node("a", "--device", "mic 2 hw:1", env=card.env)
    for number, hangs in ((3, False), (2, True)):
        tap.until_node("a", lambda status: status.state == "locked")
        card.set(plugged=False, hangs=hangs)
        tap.until_node("a", lambda status: status.state == "missing" and "unplugged" in (status.fault or ""))
        card.set(plugged=True, number=number)
        tap.until_node("a", lambda status, number=number: f"hw:{number}" in status.device and not status.fault)
        assert tones_hz(tap, "a") == [1000, 2000]
    assert node.output.count("starting afresh") == 1
    assert node.stop() == 0  # although closing the card hangs again


def test_a_card_that_delivers_65_percent_is_named_and_the_others_go_on(network, card):
    card.set(pace=0.65)
    network.fusion("--reference", "good")
    tap = network.tap(topics.STFT, topics.DRIFT)
    network.play("good", 0.5 * np.sin(np.arange(16_000) * np.pi / 8), "--loop")
    network.node("bad", "--device", "usb", env=card.env)
    tap.until_node("bad", lambda status: status.state == "missing" and "delivers only" in (status.fault or ""))
    assert tones_hz(tap, "good") == [1000]


def test_a_machine_that_wakes_begins_a_new_stream(network, card):
    network.fusion()
    tap = network.tap(topics.STFT, topics.DRIFT, topics.EVENT)
    node = network.node("a", "--device", "usb", env=card.env)
    start = tap.until(topics.Frame).time_ns
    node.freeze()
    tap.until_node("a", lambda status: status.state == "missing")
    asleep = tap.until(topics.Drift).time_ns
    tap.until(topics.Drift, lambda drift: drift.time_ns > max(start, asleep) + 1.6e9)
    node.thaw()
    tap.until(topics.Event, lambda event: "slept" in event.text)
    tap.until(topics.Event, lambda event: event.kind == "restart")
    assert tones_hz(tap, "a") == [1000, 2000]


def test_a_node_can_wait_for_its_card(network, card):
    card.set(plugged=False)
    network.fusion()
    tap = network.tap(topics.STFT, topics.DRIFT)
    network.node("a", "--device", "usb", "--wait-for-device", env=card.env)
    assert tap.until_node("a", lambda status: "unavailable" in (status.fault or "")).channels == 0
    card.set(plugged=True)
    assert tones_hz(tap, "a") == [1000, 2000]


@pytest.mark.parametrize(
    ("state", "flags", "advice"),
    [
        ({"no_portaudio": True}, ["--wait-for-device"], "PortAudio is not installed"),
        ({}, ["--device", "zoom"], "wasn devices"),
        ({"rates": []}, ["--device", "usb"], "another program"),
        ({}, ["--channels", "1-4"], "no channel 4"),
    ],
)
def test_a_card_that_cannot_be_opened_gets_one_line(network, card, state, flags, advice):
    card.set(**state)
    node = network.node("a", *flags, fusion=free_endpoint(), env=card.env)
    assert node.wait() == 1
    assert advice in node.output
    assert node.output.count("\n") == 1


def test_devices_lists_the_inputs_and_then_the_outputs(network, card):
    card.set(name="Микрофон")
    listing = network.start("devices", env=card.env)
    assert listing.wait() == 0
    _, microphone, _, heading, loudspeaker = listing.output.splitlines()
    assert microphone.split()[:4] == ["1", "2", "44100", "Микрофон:"]
    assert heading.startswith("Outputs")
    assert loudspeaker.split() == ["0", "2", "44100", "HDMI", "[ALSA]"]


def test_a_name_that_the_terminal_cannot_show_is_escaped(network, card):
    card.set(name="Микрофон")
    listing = network.start("devices", env=card.env | {"PYTHONIOENCODING": "cp1252"})
    assert listing.wait() == 0
    assert "\\u041c" in listing.output
