"""The page in real Chromium."""

import json
import time

import numpy as np
import pytest
import soundfile
from playwright.sync_api import expect
from scipy.signal import correlate

from tests.browser.chromium import chromium, needs_chromium, open_link, press, write_microphone
from tests.harness import PATIENCE_S, free_endpoint, wait_for
from tests.relay import Relay
from wasn.sim.room import sound_field
from wasn.wire import topics

RATE, SOUND_S = 16_000, 60
HOSTILE = "<img src=x onerror=alert(1)>"
WATCH_TRACKS = """{
    window.tracks = [];
    const ask = navigator.mediaDevices?.getUserMedia.bind(navigator.mediaDevices);
    if (ask) navigator.mediaDevices.getUserMedia = async (wish) => {
        const stream = await ask(window.otherWish ?? wish);
        tracks.push(...stream.getTracks());
        return stream;
    };
    const connect = AudioNode.prototype.connect;
    AudioNode.prototype.connect = function (target) {
        window.context = this.context;
        return connect.call(this, target);
    };
}"""
TRACK_STATES = "tracks.map((track) => track.readyState)"

pytestmark = needs_chromium
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def sound():
    return sound_field(SOUND_S, 1, seed=0)[0]


@pytest.fixture(scope="module")
def browser(sound, tmp_path_factory):
    with chromium(microphone=write_microphone(tmp_path_factory.mktemp("browser") / "heard.wav", sound)) as launched:
        yield launched


def says(page, headline):
    expect(page.get_by_role("heading")).to_have_text(headline)


def likeness(near, phone, start):
    """Of a fifth of a second, at its best lag: a busy Chromium slips, and the fusion takes a while to undo that."""
    piece, around = phone[start + RATE // 2 :][: RATE // 5], near[start:][: RATE + RATE // 5]
    lag = correlate(around, piece, "valid").argmax()
    return np.corrcoef(around[lag : lag + len(piece)], piece)[0, 1]


def test_a_page_locks_loses_nothing_in_an_outage_and_is_cut_off_by_a_revocation(network, browser, sound):
    fusion = network.fusion("--web", "127.0.0.1:0", "--keys", network.keys, "--reference", "near")
    tap, path = network.tap(topics.DRIFT), network.folder / "all.wav"
    with Relay(fusion.wait_for_output(r"browsers on https://(\S+)")[1]) as relay:
        page = open_link(browser, network.link("phone", "--address", relay.endpoint), WATCH_TRACKS)
        expect(page.locator("#name")).to_have_text("phone")
        assert page.evaluate(TRACK_STATES) == []
        press(page, "Start")
        network.play("near", sound, "--start-at", time.time(), "--loop")
        fusion.wait_for_output("(phone|near) is locked at")
        says(page, "Locked")
        expect(page.locator("#decibels")).to_contain_text("dBFS")
        assert "keep" not in page.inner_text("#warnings")  # neither processing, nor a screen that may lock

        record = network.start("record", "--fusion", network.publish, "-o", path, "--seconds", 9)
        (side_file,) = wait_for(lambda: list(network.folder.glob("all*.json")), "the recording to begin")
        relay.cut = True
        tap.until_node("phone", lambda node: node.state == "missing")
        relay.cut = False  # the connection stays dead, and nobody is told
        assert record.wait() == 0

        (channel,) = [row for row in json.loads(side_file.read_text())["channels"] if row["node"] == "phone"]
        assert channel["gaps"] == []
        near, phone = soundfile.read(path)[0].T
        assert np.percentile([likeness(near, phone, start) for start in range(0, 8 * RATE, RATE // 5)], 40) > 0.99

        assert network.start("invite", "phone", "--revoke", "--keys", network.keys).wait() == 0
        says(page, "This link was revoked")
        assert page.evaluate(TRACK_STATES) == ["ended"]
        assert "revoked" in tap.until_node("phone", lambda node: node.left).fault
        page.reload()
        says(page, "This link was revoked")
        assert page.errors == []
        page.close()


def test_a_guest_of_wasn_start_is_told_what_is_wrong_and_a_pause_is_a_restart(network, browser, monkeypatch):
    monkeypatch.setenv("WASN_KEYS", str(network.keys))
    publish = free_endpoint()
    start = network.start("start", "--no-microphone", "--listen", free_endpoint(), "--publish", publish)
    link = start.wait_for_output(r"On a phone: +(\S+)\n")[1]

    blocked = open_link(browser, link, permissions=[])
    press(blocked, "Start")
    says(blocked, "The microphone is blocked")
    blocked.goto(link + "x")
    says(blocked, "This link does not work")
    expect(blocked.get_by_role("button", name="Start")).to_be_disabled()
    blocked.close()
    assert start.wait_for_output(r"(?s)On a phone.*On a phone: +(\S+)\n")[1] != link

    label = f'Object.defineProperty(MediaStreamTrack.prototype, "label", {{ value: "{HOSTILE}" }});'
    page = open_link(browser, link, f"{WATCH_TRACKS}; {label} window.otherWish = {{ audio: true }};")
    press(page, "Start")
    expect(page.locator("#warnings")).to_contain_text("keeps echo cancellation, noise suppression, and automatic gain")
    says(page, "Locked")
    tap = network.tap(topics.DRIFT, endpoint=publish)
    assert tap.until_node("guest", lambda node: node.state == "locked").device.startswith(
        f"{HOSTILE} (in a browser, echo"
    )

    page.evaluate("context.suspend()")
    says(page, "Paused")
    tap.until_node("guest", lambda node: "paused" in (node.fault or ""))
    page.click("h1")
    start.wait_for_output("guest restarted")
    press(page, "Stop")
    assert page.evaluate(TRACK_STATES) == ["ended"]
    tap.until_node("guest", lambda node: node.left)
    assert page.errors == []
    page.close()

    assert start.stop() == 0
    assert not list(network.keys.glob("offers*"))
