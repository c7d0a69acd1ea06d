"""What a page sends, for tests that play one without a browser."""

import json
from contextlib import asynccontextmanager

import aiohttp
import numpy as np

from tests.harness import PATIENCE_S
from wasn.browser.bridge import HEADER


def hello(**changes):
    return json.dumps({"kind": "hello", "instance": 1, "stream": 1, "rate": 48_000, "device": "made up"} | changes)


def block(first, samples, ms, asked_for=False, stream=1):
    return HEADER.pack(stream, first, ms, asked_for) + np.asarray(samples, "<f4").tobytes()


def join(link, **changes):
    return json.dumps({"kind": "join", "v": 1, "secret": link.partition("#")[2]} | changes)


@asynccontextmanager
async def dialed(link, *messages):
    """A WebSocket to the link's door, on which these messages have been sent."""
    origin = link.partition("/#")[0]
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(f"{origin}/socket", origin=origin, ssl=False) as socket,
    ):
        await send(socket, *messages)
        yield socket


async def send(socket, *messages):
    for message in messages:
        await (socket.send_str(message) if isinstance(message, str) else socket.send_bytes(message))


async def answer(socket, *kinds):
    """The door's next message of one of these kinds, or None if it hangs up."""
    while (message := await socket.receive(PATIENCE_S)).type is aiohttp.WSMsgType.TEXT:
        if message.json()["kind"] in kinds:
            return message.json()
    return None
