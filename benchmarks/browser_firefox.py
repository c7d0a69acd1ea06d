"""Tries the page in Firefox: it must lock, lose nothing in an outage, and obey a revocation. Linux only.

    python -m benchmarks.browser_firefox

It needs firefox-esr, PulseAudio, `unshare` and `ip`. Firefox and an ordinary node each hear a talker through
PulseAudio, in a network namespace of their own. Firefox is driven through WebDriver BiDi.
"""

import asyncio
import itertools
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import aiohttp
import numpy as np

from tests.harness import PATIENCE_S, Network, joined_audio, wait_for
from tests.pulse import microphones
from tests.relay import Relay
from wasn.wire import topics

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
PREFERENCES = {"media.navigator.permission.disabled": True}
SETTLE_S, CUT_S = 20, 12


class Firefox:
    def __init__(self, stack, profile, env):
        profile.mkdir()
        lines = [f"user_pref({json.dumps(key)}, {json.dumps(value)});\n" for key, value in PREFERENCES.items()]
        Path(profile, "user.js").write_text("".join(lines))
        command = [FIREFOX, "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port=0"]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        stack.callback(stack.enter_context(subprocess.Popen(command, env=os.environ | env, **quiet)).terminate)
        self._runner, self._ids = stack.enter_context(asyncio.Runner()), itertools.count()
        self._runner.run(self._connect(wait_for(lambda: self._port(profile), "Firefox")))
        stack.callback(lambda: self._runner.run(self._session.close()))
        started = self.ask("session.new", capabilities={"alwaysMatch": {"acceptInsecureCerts": True}})
        self.version = started["capabilities"]["browserVersion"]
        self.tab = self.ask("browsingContext.create", type="tab")["context"]

    @staticmethod
    def _port(profile):
        with suppress(OSError, ValueError):
            return json.loads(Path(profile, "WebDriverBiDiServer.json").read_text())["ws_port"]

    async def _connect(self, port):
        self._session = aiohttp.ClientSession()
        self._socket = await self._session.ws_connect(f"ws://127.0.0.1:{port}/session")

    def ask(self, method, **params):
        async def exchange(number):
            await self._socket.send_json({"id": number, "method": method, "params": params})
            while (answer := await self._socket.receive_json(timeout=PATIENCE_S)).get("id") != number:
                pass
            assert answer["type"] == "success", answer
            return answer["result"]

        return self._runner.run(exchange(next(self._ids)))

    def evaluate(self, expression):
        where = {"target": {"context": self.tab}, "awaitPromise": False, "userActivation": True}
        return self.ask("script.evaluate", expression=expression, **where)["result"].get("value")

    def wait_for(self, headline):
        wait_for(lambda: self.evaluate("headline.textContent") == headline, headline)
        print(f"The page says: {headline} {self.evaluate('warnings.textContent')}", flush=True)


def inside_namespace():
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    with ExitStack() as stack:
        network = stack.enter_context(Network(stack.enter_context(tempfile.TemporaryDirectory())))
        env = stack.enter_context(microphones())
        # A browser takes no monitor for a microphone.
        remap = "load-module module-remap-source master=b.monitor source_name=m"
        for command in (remap, "set-default-source m"):
            subprocess.run(["pactl", *command.split()], env=os.environ | env, check=True, stdout=subprocess.DEVNULL)
        fusion = network.fusion("--no-memory", "--web", "127.0.0.1:0", "--keys", network.keys, "--reference", "near")
        relay = stack.enter_context(Relay(fusion.wait_for_output(r"browsers on https://(\S+)")[1]))
        network.node("near", "--device", "mic_a", env=env)
        firefox, link = (
            Firefox(stack, network.folder / "profile", env),
            network.link("fox", "--address", relay.endpoint),
        )
        print(f"Firefox {firefox.version}")
        firefox.ask("browsingContext.navigate", context=firefox.tab, url=link, wait="complete")
        firefox.wait_for("Lend your microphone")
        firefox.evaluate("document.getElementById('start').click()")
        firefox.wait_for("Locked")

        time.sleep(SETTLE_S)
        tap = network.tap(topics.DELAYED, topics.DRIFT)
        first = tap.until(topics.Audio).sample
        relay.cut, healed_s = True, time.monotonic() + CUT_S
        while time.monotonic() < healed_s:
            tap.read()
        firefox.wait_for("Reconnecting…")
        relay.cut = False
        tap.until(topics.Audio, lambda block: block.sample > first + (CUT_S + 20) * block.rate)
        firefox.wait_for("Locked")
        lacking = np.count_nonzero(~joined_audio(tap.all(topics.Audio), "fox")[1])
        node = tap.until_node("fox", lambda node: True)
        print(f"After a cut of {CUT_S} s, {node.lost_samples} of the page's samples have not arrived.")
        print(f"Firefox slipped {node.slips} times, and the delayed output lacks {lacking} samples.")

        network.start("invite", "fox", "--revoke", "--keys", network.keys).wait()
        firefox.wait_for("This link was revoked")
        print(fusion.output)
        sys.exit(1 if node.lost_samples else 0)


if __name__ == "__main__":
    if not FIREFOX:
        sys.exit("This needs Firefox; the top of its file names the packages.")
    script = "from benchmarks.browser_firefox import inside_namespace; inside_namespace()"
    sys.exit(subprocess.call(["unshare", "--map-root-user", "--net", sys.executable, "-c", script]))
