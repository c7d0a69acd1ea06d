"""A real fusion's door, with pages that behave and pages that do not."""

import asyncio
import http.client
import re
import socket
import ssl
from contextlib import ExitStack, suppress

import numpy as np
import psutil
import pytest

from tests.browser.pages import answer, block, dialed, hello, join, send
from tests.harness import PATIENCE_S, Network, wait_for
from wasn.browser.connections import MAX_STRANGERS
from wasn.browser.links import new_link
from wasn.wire import topics
from wasn.wire.endpoints import parse_web
from wasn.wire.keys import Keyring


class Door:
    def __init__(self, network):
        self.network = network
        self.fusion = network.fusion("--web", "127.0.0.1:0", "--keys", network.keys)
        self.endpoint = parse_web(self.fusion.wait_for_output(r"browsers on (\S+)")[1])

    def link(self, name):
        link, key = new_link(self.endpoint)
        Keyring(self.network.keys).admit_key(key, name, "node", browser_host=self.endpoint.host)
        return link

    def get(self, path="/", **headers):
        context = ssl.create_default_context(cafile=self.network.keys / "web-certificate.pem")
        connection = http.client.HTTPSConnection("127.0.0.1", self.endpoint.port, context=context, timeout=PATIENCE_S)
        connection.request("GET", path, headers=headers)
        with connection.getresponse() as response:
            return response


@pytest.fixture(scope="module")
def door(tmp_path_factory):
    with Network(tmp_path_factory.mktemp("door")) as network:
        yield (opened := Door(network))
        assert "Traceback" not in opened.fusion.output


def outcome(link, first, *messages, awaited="refusal"):
    async def visit():
        with suppress(ConnectionError):
            async with dialed(link, first) as socket:
                if messages:
                    await answer(socket, "joined")
                    await send(socket, *messages)
                return await answer(socket, awaited, "refusal")

    return asyncio.run(visit())


def test_only_the_right_secret_opens_and_none_reaches_the_log(door):
    link = door.link("phone")
    for first in (hello(), b"sound", join(link, secret=None), join(link, secret=[]), join(link + "x")):
        assert outcome(link, first)["cause"] == "secret"
    assert outcome(link, join(link, v=2))["cause"] == "version"
    assert outcome(link, join(link), awaited="joined")["name"] == "phone"
    door.fusion.wait_for_output("refused a browser at 127.0.0.1: its link is wrong")
    stored = [path.read_text() for path in door.network.keys.rglob("*") if path.is_file()]
    assert not any(link.partition("#")[2] in text for text in [door.fusion.output, *stored])


def test_host_and_origin_are_checked(door):
    own = f"https://127.0.0.1:{door.endpoint.port}"
    upgrade = {"Connection": "Upgrade", "Upgrade": "websocket", "Sec-WebSocket-Version": "13"}
    upgrade["Sec-WebSocket-Key"] = "A" * 22 + "=="
    assert door.get().getheader("Referrer-Policy") == "no-referrer"
    assert door.get("/socket", Origin=own, **upgrade).status == 101
    for origin in ({}, {"Origin": "null"}, {"Origin": "https://127.0.0.1:1"}, {"Origin": own.replace("https", "http")}):
        assert door.get("/socket", **origin, **upgrade).status == 403
    assert [door.get(Host=host).status for host in ("localhost", "room.example", "a;b", "")] == [200, 403, 403, 403]
    assert [door.get(path).status for path in ("/socket", "/../door.py", "/app.js")] == [403, 404, 200]
    assert door.network.link("tablet", "--address", "room.example").startswith(f"https://room.example:{own[18:]}/#")
    wait_for(lambda: door.get(Host="room.example").status == 200)


def test_bad_pages_and_idle_connections_cost_a_node_no_frame(door):
    tap = door.network.tap(topics.STFT)
    door.network.play("good", np.random.default_rng(0).normal(0, 0.1, 16_000), "--loop")
    tap.until(topics.Frame)
    link = door.link("bad")
    assert outcome(link, join(link), "{")["cause"] == "malformed"
    for oversized in ([bytes(1 << 20)], [join(link), bytes(1 << 20)]):
        assert (outcome(link, *oversized) or {"cause": "malformed"})["cause"] == "malformed"
    flood = [block(48_000 * count, np.zeros(48_000), 1000 * count) for count in range(40)]
    assert (outcome(link, join(link), hello(), *flood) or {"cause": "busy"})["cause"] == "busy"
    door.fusion.wait_for_output("refused bad at 127.0.0.1: it sends too fast")

    with ExitStack() as stack:
        address = ("127.0.0.1", door.endpoint.port)
        idle = [stack.enter_context(socket.create_connection(address, PATIENCE_S)) for _ in range(MAX_STRANGERS + 100)]
        idle[-1].sendall(b"GET / HTTP/1.1\r\n\r\n")
        link = door.link("late")
        assert outcome(link, join(link), hello(), awaited="welcome") == {"kind": "welcome", "stream": 1}
        assert [connection.recv(1) for connection in idle[:100]] == [b""] * 100
    while tap.read(0):
        pass
    frames = tap.all(topics.Frame)
    assert [frame.seq for frame in frames] == list(range(frames[0].seq, frames[-1].seq + 1))
    assert all(row.valid for frame in frames[8:] for row in frame.channels if row.node == "good")


@pytest.mark.posix("a process's own children, without a launcher between")
def test_a_door_that_dies_comes_back_and_none_outlives_its_fusion(door):
    (process,) = psutil.Process(door.fusion.pid).children()
    link, certificate = door.link("patient"), (door.network.keys / "web-certificate.pem").read_text()
    process.kill()
    door.fusion.wait_for_output("Starting it again")

    def answers():
        with suppress(OSError):
            return outcome(link, join(link), hello(), awaited="welcome")

    assert wait_for(answers)["kind"] == "welcome"
    assert (door.network.keys / "web-certificate.pem").read_text() == certificate
    second = door.network.start("fusion", "--listen=127.0.0.1:0", "--publish=127.0.0.1:0", "--web", door.endpoint)
    assert second.wait() == 1
    assert re.fullmatch(r"wasn: Cannot serve browsers on 127.0.0.1:\d+: the port is in use.*\n", second.output)

    (process,) = psutil.Process(door.fusion.pid).children()
    door.fusion.kill()
    with suppress(psutil.NoSuchProcess):
        wait_for(lambda: process.status() == psutil.STATUS_ZOMBIE)
