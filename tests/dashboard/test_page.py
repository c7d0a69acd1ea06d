"""The page in real Chromium."""

import re
import shutil
import time

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.reports import HOSTILE, hostile_event, hostile_report, node, publishing, report, tones
from tests.harness import PATIENCE_S, wait_for
from wasn import Event
from wasn.browser import qr
from wasn.browser.links import Offers
from wasn.sim.room import sound_field
from wasn.wire.endpoints import Endpoint
from wasn.wire.names import one_line

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
TOKEN = "a-long-enough-token"
PHONE = {"width": 360, "height": 700}
FROM_AFAR = {"X-Forwarded-For": "192.0.2.7"}
# Puts a spectrum analyser on whatever the page sends to the loudspeaker.
TAP_LOUDSPEAKER = """() => {
    const connect = AudioNode.prototype.connect;
    AudioNode.prototype.connect = function (target) {
        if (target instanceof AudioDestinationNode)
            connect.call(this, (window.analyser = new AnalyserNode(this.context, { smoothingTimeConstant: 0 })));
        return connect.call(this, target);
    };
}"""
LOUD_HERTZ = """() => {
    const levels = new Float32Array(analyser.frequencyBinCount);
    analyser.getFloatFrequencyData(levels);
    return [500, 1000, 2000].filter((hertz) => levels[(hertz * analyser.fftSize) / analyser.context.sampleRate] > -50);
}"""

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
expect.set_options(timeout=1000 * PATIENCE_S)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=[*QUIET, "--no-first-run", "--disable-sync"])


@pytest.fixture
def visit(browser):
    """Opens a page. Its `complaints` are the console's errors, dialogs, and requests to any other server."""

    def opened(address, **options):
        page = browser.new_page(**options)
        page.complaints = []
        page.on("console", lambda message: message.type in ("error", "warning") and page.complaints.append(message))
        page.on("pageerror", lambda error: page.complaints.append(error))
        page.on("dialog", lambda dialog: page.complaints.append(dialog))
        page.on("request", lambda request: request.url.startswith(address) or page.complaints.append(request))
        page.goto(address)
        return page

    yield opened
    for context in browser.contexts:
        context.close()


def serve(network, fusion, *flags, port=0, **options):
    server = network.start("dashboard", "--fusion", fusion, "--port", port, *flags, **options)
    return server, server.wait_for_output(r"dashboard at (\S+)\n")[1]


def curve_width(page, chart):
    """The share of the chart's width that the curve covers, judged by its pixels: only the curve is blue."""
    return page.locator(f"[data-chart={chart}] canvas").evaluate(
        """canvas => {
            const copy = new OffscreenCanvas(canvas.width, canvas.height).getContext("2d");
            copy.drawImage(canvas, 0, 0);
            const { data } = copy.getImageData(0, 0, canvas.width, canvas.height);
            const columns = new Set();
            for (let at = 0; at < data.length; at += 4)
                if (data[at + 3] > 128 && data[at + 2] > data[at] + 100) columns.add((at / 4) % canvas.width);
            return columns.size / canvas.width;
        }"""
    )


def cells(page, name, *columns):
    return [" ".join(page.locator(f"tr[data-node={name}] .{column}").text_content().split()) for column in columns]


def outlines(page):
    """For each waveform, `[point, x or y]`."""
    paths = page.locator(".wave path").evaluate_all("paths => paths.map(path => path.getAttribute('d'))")
    return [np.array(re.findall(r"[ML](\S+) (-?\d+)", path), float).reshape(-1, 2) for path in paths]


def test_the_page_follows_a_real_array_through_its_faults(network, visit):
    fusion = network.fusion("--reference", "a")
    server, address = serve(network, network.publish)
    page = visit(address)
    headline = page.locator("#headline")
    expect(headline).to_have_text("Waiting for nodes")

    start_at = time.time()
    sounds = zip("abc", sound_field(30, 3, seed=1), strict=True)
    nodes = {name: network.play(name, sound, "--loop", "--start-at", start_at) for name, sound in sounds}
    expect(page.locator("#tally")).to_have_text("3 locked")
    expect(headline).to_have_text("In sync")
    expect(page.locator("#events")).to_contain_text("join")

    # The curves move: they grow from the right, and a reload does not take them away.
    first = wait_for(lambda: curve_width(page, "sro_ppm"), "a curve")
    wait_for(lambda: curve_width(page, "sro_ppm") > min(first + 0.05, 0.6), "the curve to grow")
    level = page.locator("[data-chart=level_dbfs] output")
    expect(level).not_to_have_text(level.inner_text())
    before = curve_width(page, "level_dbfs")
    page.reload()
    assert wait_for(lambda: curve_width(page, "level_dbfs"), "the curve to return") > 0.8 * before

    expect(page.locator("#waves li")).to_have_text(["a", "b", "c"])
    wait_for(lambda: all(len(outline) > 100 for outline in outlines(page)), "the waveforms")
    page.get_by_label("Listen to c").click()
    expect(page.locator("#playing")).to_contain_text("Playing c")

    nodes["c"].kill()
    expect(page.locator("tr[data-node=c] .state")).to_have_text("missing")
    expect(headline).to_have_text("c is not in sync")
    expect(page.locator("#chosen")).to_have_text("c")
    assert set(cells(page, "c", "follows", "uncertainty", "level", "rate", "delay", "trip")) == {"–"}
    expect(page.locator("tr[data-node=c] meter")).to_be_hidden()
    expect(page.locator("#waves li")).to_have_text(["a", "b"])
    expect(page.locator("#playing")).to_have_text("No sound arrives from c.")
    page.get_by_role("button", name="Stop").click()

    fusion.kill()
    expect(headline).to_have_text("No contact with the fusion")
    expect(page.locator("tr[data-node=b] .state")).to_have_text("unknown")
    assert cells(page, "b", "level", "rate") == ["–", "–"]
    network.fusion("--reference", "a")
    expect(headline).to_have_text("In sync")
    assert page.complaints == []

    assert server.stop() == 0
    expect(headline).to_have_text("No contact with the dashboard server")
    assert cells(page, "b", "level", "rate") == ["–", "–"]
    serve(network, network.publish, port=address.split(":")[2].strip("/"))
    expect(headline).to_have_text("In sync")

    nodes["b"].stop()
    expect(page.locator("tr[data-node=b] .state")).to_have_text("left")
    expect(page.locator("#verdict")).to_contain_text("Waiting for nodes 1 of at least 2 nodes joined. b has left.")


def test_the_columns_the_waveforms_and_the_loudspeaker_show_what_is_published(network, visit):
    b = node("b", follows="c", held_by="background", slips=4, level_dbfs=-12.0, delay_samples=-891_172.0)
    with publishing(report(node("a"), b, node("c")), tones(a=500, b=2000, c=1000)) as fusion:
        page = visit(serve(network, fusion)[1])
        expect(page.locator("#headline")).to_have_text("In sync")
        shown = cells(page, "b", "follows", "uncertainty", "slips", "delay", "level")
        assert shown == ["c background", "±0.010", "4", "0.00", "−12"]
        assert page.locator("meter").evaluate_all("meters => meters.map(meter => meter.value)") == [-30, -12, -30]

        page.get_by_role("button", name="200 ms").click()
        expect(page.locator("#zoom-note")).to_contain_text("loudest moment")

        def swells_line_up():
            loud = [outline[np.abs(outline[:, 1]) > 80, 0] for outline in outlines(page)]
            return (
                len(loud) == 3
                and all(map(len, loud))
                and max(map(np.ptp, loud)) < 200
                and np.ptp([*map(np.mean, loud)]) < 10
            )

        wait_for(swells_line_up, "one swell, at the same place in each row")

        page.evaluate(TAP_LOUDSPEAKER)
        for button, hertz in (("Listen to b", [2000]), ("Listen to the sum", [500, 1000, 2000])):
            page.get_by_role("button", name=button).click()
            wait_for(lambda hertz=hertz: page.evaluate(LOUD_HERTZ) == hertz, f"{hertz} Hz")
        page.get_by_role("button", name="Listen to the sum").click()
        wait_for(lambda: page.evaluate("analyser.context.state") == "closed", "silence")

        page.get_by_role("button", name="Freeze").click()
        for _ in range(2):  # the second poll begins after the first has been drawn
            page.wait_for_event("response", lambda response: "overview" in response.url)
        expect(page.locator("#zoom-note")).to_have_text("frozen")
    assert page.complaints == []


def test_hostile_text_stays_text_behind_a_token(network, visit):
    with publishing(hostile_report(), hostile_event(), tones(a=500)) as fusion:
        _, address = serve(network, fusion, "--allow-sound", env={"WASN_DASHBOARD_TOKEN": TOKEN})
        login = {"username": "me", "password": TOKEN}
        page = visit(address, http_credentials=login, viewport=PHONE, extra_http_headers=FROM_AFAR)
        page.get_by_label("Listen to a").click()
        expect(page.locator("#playing")).to_contain_text("Playing a")
        for selector in ("#headline", "#problems", "#nodes tbody", "#about", "#events"):
            expect(page.locator(selector)).to_contain_text(one_line(HOSTILE))
        wait_for(lambda: curve_width(page, "sro_ppm"), "a curve")
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.complaints == []


def test_one_bad_node_among_64_is_on_the_first_screen_of_a_phone(network, visit):
    nodes = [node(f"hall-{number}", "missing" if number == 50 else "locked") for number in range(64)]
    with publishing(report(*nodes), Event(0, "groups", None, "two groups share no sound")) as fusion:
        page = visit(serve(network, fusion)[1], viewport=PHONE, color_scheme="dark", extra_http_headers=FROM_AFAR)
        expect(page.locator("#problems")).to_contain_text("hall-50 No audio arrives")
        expect(page.locator("#map button").nth(63)).to_be_in_viewport()
        expect(page.locator("tbody tr").first).to_contain_text("hall-50")
        page.get_by_text("Show all 64 nodes").click()
        expect(page.locator("tbody tr")).to_have_count(64)
        page.get_by_role("button", name="Events").click()
        expect(page.locator("#events li", has_text=re.compile(r"groups\s*two groups")).first).to_be_in_viewport()
        expect(page.locator("#no-sound")).to_contain_text("--allow-sound and an access token")
        expect(page.locator("#sum")).to_be_hidden()
        page.get_by_title("hall-33: locked").click()
        page.reload()
        expect(page.locator("#chosen")).to_have_text("hall-33")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.complaints == []


def test_the_qr_code_of_wasn_start_is_only_for_visitors_on_this_machine(network, visit):
    offers = Offers(network.folder / "offers")
    link = offers.keep_one(Endpoint("192.0.2.1", 5574))
    with publishing(report(node("a"))) as fusion:
        _, address = serve(network, fusion, "--offers", offers.folder)
        page, far = visit(address), visit(address, extra_http_headers=FROM_AFAR)
        expect(page.get_by_role("link", name="Open the link")).to_have_attribute("href", link)
        assert page.get_attribute("#invitation path", "d").count("M") == "".join(qr.modules(link)).count("1")
        assert link not in far.evaluate("fetch('api/overview').then((response) => response.text())")
        offers.withdraw()
        expect(page.locator("#invitation")).to_be_hidden()
