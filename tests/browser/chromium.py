"""Real Chromium, with a file as its microphone."""

import shutil
from contextlib import contextmanager, suppress

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import Error, sync_playwright

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
PHONE = {"width": 360, "height": 640}
DEVICE_RATE = 44_100  # that of Chromium's fake device, so that it passes the file's samples on as they are
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")


def write_microphone(path, samples, rate=16_000):
    soundfile.write(path, soxr.resample(np.asarray(samples), rate, DEVICE_RATE), DEVICE_RATE, subtype="PCM_16")
    return path


@contextmanager
def chromium(*flags, microphone=None, env=None):
    """The file `microphone` plays from its start whenever a page begins to capture."""
    if microphone:
        flags += ("--use-fake-device-for-media-stream", f"--use-file-for-fake-audio-capture={microphone}")
    with sync_playwright() as playwright:
        arguments = [*QUIET, "--no-first-run", "--disable-sync", *flags]
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=arguments, env=env)


def open_link(browser, link, script="", **options):
    """As a guest does: through the warning about the certificate. The page's `errors` are its uncaught ones."""
    page = browser.new_page(**{"viewport": PHONE, "permissions": ["microphone", "screen-wake-lock"]} | options)
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(error))
    page.add_init_script(script)
    with suppress(Error):
        page.goto(link)
        return page
    page.click("#details-button")
    page.click("#proceed-link")
    page.wait_for_selector("#card")
    return page


def press(page, name):
    page.get_by_role("button", name=name).click()
