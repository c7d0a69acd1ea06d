"""The routes that carry sound, on a server that is started from Python."""

import asyncio
import contextlib
from functools import partial

import aiohttp
import numpy as np
import pytest

from tests.dashboard.reports import node, publishing, report, tones
from tests.harness import PATIENCE_S
from wasn import AsyncSubscriber, Refused
from wasn.dashboard import sound, sound_routes
from wasn.dashboard.access import Access
from wasn.dashboard.server import running

TOKEN = "a-long-enough-token"
WAVEFORMS, SUM = "/api/waveforms?span_ms=20&node=a", "/api/sound?rate=16000"
BEARER, PROXIED = {"Authorization": f"Bearer {TOKEN}"}, {"X-Forwarded-For": "192.0.2.7"}


@pytest.fixture(scope="module")
def fusion():
    with publishing(report(node("a"), node("b")), tones(a=500, b=2000)) as endpoint:
        yield endpoint


@contextlib.asynccontextmanager
async def visiting(subscribe, token=None, allow_sound=False, **options):
    async with (
        asyncio.timeout(PATIENCE_S),
        running(subscribe, 2, "127.0.0.1", 0, Access("127.0.0.1", token, (), allow_sound)) as dashboard,
        aiohttp.ClientSession(dashboard.address, **options) as session,
    ):
        yield session
        dashboard.check()


async def status(session, route, headers=None):
    async with session.post(route, headers=headers) as response:
        return response.status


@pytest.mark.parametrize(
    ("token", "flag", "headers", "expected"),
    [
        (None, False, {}, 200),
        (None, False, {"Origin": "http://other.example"}, 403),
        (None, True, PROXIED, 403),
        (TOKEN, False, PROXIED | BEARER, 403),
        (TOKEN, True, PROXIED, 401),
        (TOKEN, True, PROXIED | BEARER, 200),
    ],
)
def test_both_routes_are_guarded(fusion, token, flag, headers, expected):
    async def visit():
        async with visiting(partial(AsyncSubscriber, fusion), token, flag) as session:
            return [await status(session, route, headers) for route in (WAVEFORMS, SUM)]

    assert asyncio.run(visit()) == [expected] * 2


def test_a_proxy_that_adds_no_header_is_known_by_its_old_http(fusion):
    async def visit():
        async with visiting(partial(AsyncSubscriber, fusion), version=aiohttp.HttpVersion10) as session:
            return await status(session, WAVEFORMS)

    assert asyncio.run(visit()) == 403


def test_a_page_without_a_token_does_not_undo_the_keys_of_a_real_fusion(network):
    network.fusion("--require-keys")

    async def visit():
        async with visiting(partial(AsyncSubscriber, network.publish)) as session:
            while (await (await session.get("/api/overview")).json())["age_s"] is None:
                await asyncio.sleep(0.05)
            return [await status(session, route) for route in (WAVEFORMS, SUM)]

    assert asyncio.run(visit()) == [403, 403]


def test_a_fusion_that_refuses_only_its_sound_is_quoted_and_the_page_goes_on(fusion):
    def subscribe(topics):
        if "audio" in topics:
            raise Refused("This machine may not listen.")
        return AsyncSubscriber(fusion, topics)

    async def visit():
        async with visiting(subscribe) as session:
            while True:
                assert await (await session.post(WAVEFORMS)).json() == []
                state = await (await session.get("/api/overview")).json()
                if state["sound_trouble"] and state["nodes"]:
                    return state["sound_trouble"]

    assert asyncio.run(visit()) == "This machine may not listen."


def test_audio_is_subscribed_to_only_while_somebody_listens(fusion, monkeypatch):
    monkeypatch.setattr(sound, "LINGER_S", 0.1)
    monkeypatch.setattr(sound_routes, "MAX_LISTENERS", 1)
    subscribed = []

    class Watched(AsyncSubscriber):
        def __init__(self, topics):
            super().__init__(fusion, topics)
            self.names = topics
            subscribed.extend(topics)

        async def close(self):
            for name in self.names:
                subscribed.remove(name)
            await super().close()

    async def visit():
        async with visiting(Watched) as session:
            await session.get("/api/overview")
            bad = ["/api/sound", f"{SUM}&node=a", f"{SUM}&node=a&channel=-1", "/api/waveforms?span_ms=2001"]
            assert [await status(session, route) for route in bad] == [400] * 4
            assert "audio" not in subscribed
            async with session.post(f"{SUM}&node=b&channel=0") as stream:
                samples = np.frombuffer(await stream.content.readexactly(4 * 1600), "<f4")
                assert "audio" in subscribed
                assert await status(session, SUM) == 503
            while "audio" in subscribed:
                await asyncio.sleep(0.02)
            return samples

    assert 10 * np.abs(np.fft.rfft(asyncio.run(visit()))).argmax() == 2000
