"""The page in real Chromium."""

import shutil
import time

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.dashboard.reports import HOSTILE, hostile_event, hostile_report, node, publishing, report
from tests.harness import PATIENCE_S, wait_for
from wasn.sim.room import sound_field
from wasn.wire.names import one_line

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
TOKEN = "a-long-enough-token"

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


def serve(network, fusion, port=0, **options):
    server = network.start("dashboard", "--fusion", fusion, "--port", port, **options)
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

    nodes["c"].kill()
    expect(page.locator("tr[data-node=c] .state")).to_have_text("missing")
    expect(headline).to_have_text("c is not in sync")
    expect(page.locator("#chosen")).to_have_text("c")

    fusion.kill()
    expect(headline).to_have_text("No contact with the fusion")
    expect(page.locator("tr[data-node=b] .state")).to_have_text("unknown")
    network.fusion("--reference", "a")
    expect(headline).to_have_text("In sync")
    assert page.complaints == []

    assert server.stop() == 0
    expect(headline).to_have_text("No contact with the dashboard server")
    serve(network, network.publish, port=address.split(":")[2].strip("/"))
    expect(headline).to_have_text("In sync")


def test_hostile_text_stays_text_behind_a_token(network, visit):
    with publishing(hostile_report(), hostile_event()) as fusion:
        _, address = serve(network, fusion, env={"WASN_DASHBOARD_TOKEN": TOKEN})
        page = visit(
            address, http_credentials={"username": "me", "password": TOKEN}, viewport={"width": 360, "height": 700}
        )
        for selector in ("#headline", "#problems", "#nodes tbody", "#about", "#events"):
            expect(page.locator(selector)).to_contain_text(one_line(HOSTILE))
        wait_for(lambda: curve_width(page, "sro_ppm"), "a curve")
    assert page.locator("main img").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.complaints == []


def test_one_bad_node_among_64_is_on_the_first_screen_of_a_phone(network, visit):
    nodes = [node(f"hall-{number}", "missing" if number == 50 else "locked") for number in range(64)]
    with publishing(report(*nodes)) as fusion:
        page = visit(serve(network, fusion)[1], viewport={"width": 360, "height": 700}, color_scheme="dark")
        expect(page.locator("#problems")).to_contain_text("hall-50 No audio arrives")
        expect(page.locator("#map button").nth(63)).to_be_in_viewport()
        expect(page.locator("tbody tr").first).to_contain_text("hall-50")
        page.get_by_text("Show all 64 nodes").click()
        expect(page.locator("tbody tr")).to_have_count(64)
        page.get_by_title("hall-33: locked").click()
        page.reload()
        expect(page.locator("#chosen")).to_have_text("hall-33")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.complaints == []
