"""The two routes that carry sound. They take POST, for which a browser always names the page's origin."""

import asyncio
import contextlib
from collections.abc import Callable

from aiohttp import web

from wasn.client.reception import MAX_RATE
from wasn.dashboard.sound import LiveSound
from wasn.dashboard.waveforms import MAX_SPAN_S, mix, waveforms

MAX_LISTENERS = 8
SILENCE_S = 5.0  # a stream ends after so long without sound, or without its listener reading


def whole_number(request: web.Request, key: str, least: int, most: int) -> int:
    text = request.query.get(key, "")
    if not (text.isdecimal() and len(text) < 10 and least <= int(text) <= most):
        raise web.HTTPBadRequest(text=f"{key} must be a whole number from {least} to {most}.")
    return int(text)


def sound_routes(sound: LiveSound, refusal: Callable[[web.Request], str | None]) -> list[web.RouteDef]:
    def admit(request: web.Request) -> None:
        if reason := refusal(request):
            raise web.HTTPForbidden(text=reason)

    async def draw(request: web.Request) -> web.Response:
        admit(request)
        span_s = whole_number(request, "span_ms", 1, round(1000 * MAX_SPAN_S)) / 1000
        response = web.json_response(waveforms(sound.recent(), request.query.getall("node", []), span_s))
        response.enable_compression()
        return response

    async def listen(request: web.Request) -> web.StreamResponse:
        """Streams little-endian float32 at `rate`, and ends when the array has another."""
        admit(request)
        rate = whole_number(request, "rate", 1, MAX_RATE)
        chosen = (request.query["node"], whole_number(request, "channel", 0, 4096)) if "node" in request.query else None
        if len(sound.listeners) >= MAX_LISTENERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_LISTENERS} others are listening, which is the limit.")
        headers = {"Content-Type": "application/octet-stream", "X-Accel-Buffering": "no"}  # the second is for nginx
        response = web.StreamResponse(headers=headers)
        with sound.listening() as blocks, contextlib.suppress(TimeoutError, ConnectionError):
            await response.prepare(request)
            while True:
                async with asyncio.timeout(SILENCE_S):
                    block = await blocks.get()
                    if block.rate != rate or refusal(request):  # the fusion may have been started anew
                        break
                    await response.write(mix(block, chosen).astype("<f4").tobytes())
        return response

    return [web.post("/api/waveforms", draw), web.post("/api/sound", listen)]
