"""Serves the pages' WebSockets: checks the secret, then relays. Each page has its own connection to the fusion."""

import asyncio
import json
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import zmq
import zmq.asyncio
from aiohttp import WSMsgType, web

from wasn.browser import bridge
from wasn.browser.admission import Admission, NotAdmitted
from wasn.browser.connections import CountedConnection
from wasn.service import now_ns
from wasn.wire import limits
from wasn.wire.allowance import Allowance
from wasn.wire.keys import KeyringMember
from wasn.wire.messages import MessageError

SILENT_S = 5.0
REVIEW_S = 0.25  # how soon a revocation takes hold
CLOSE_S = 1.0
MAX_CONNECTIONS_PER_LINK = 4  # a page that dials again leaves dead ones behind
CONNECTION_S = 0.5  # what a new connection counts against a page's rate limit, in seconds of audio
MAX_WAITING_FOR_PAGE = 64


class Pages:
    """`dial` connects to the fusion. `tell(name, text)` is called for each refusal."""

    def __init__(
        self,
        admission: Admission,
        rate: int,
        dial: Callable[[], zmq.asyncio.Socket],
        tell: Callable[[str | None, str], None],
    ) -> None:
        self._admission, self._rate, self._dial, self._tell = admission, rate, dial, tell
        # By name, so that dialing again brings no new allowance.
        self._allowances: dict[str, Allowance] = defaultdict(lambda: Allowance(limits.MAX_SPEED, limits.MAX_BURST_S))
        self._connections: dict[str, list[CountedConnection]] = defaultdict(list)

    async def serve(self, request: web.BaseRequest) -> web.WebSocketResponse:
        connection = request.transport and request.transport.get_protocol()
        page = web.WebSocketResponse(
            timeout=CLOSE_S, autoping=False, compress=False, max_msg_size=limits.MAX_MESSAGE_BYTES
        )
        if not isinstance(connection, CountedConnection):
            raise web.HTTPBadRequest  # it has already hung up
        name = None
        with suppress(ConnectionError, TimeoutError):
            await page.prepare(request)
            try:
                member = self._identify(await _receive(page))
                name = member.name
                await self._serve_member(page, connection, member)
            except (NotAdmitted, MessageError, bridge.TooFast) as error:
                refusal = _as_refusal(error)
                self._tell(name, f"refused {name or 'a browser'} at {connection.host}: {refusal}")
                # The error names the keys' folder, which a guest should not see.
                reason = "the fusion cannot read its keys" if refusal.cause == "keys" else str(refusal)
                await page.send_json({"kind": "refusal", "cause": refusal.cause, "reason": reason})
                async with asyncio.timeout(CLOSE_S):
                    await page.close()
        connection.drop()
        return page

    def _identify(self, data: str | bytes) -> KeyringMember:
        join = bridge.read_text(data) if isinstance(data, str) else {}
        if join.get("kind") == "join" and join.get("v") != bridge.VERSION:
            raise NotAdmitted("version", "its page is of another version")
        return self._admission.identify(join.get("secret"))

    async def _serve_member(
        self, page: web.WebSocketResponse, connection: CountedConnection, member: KeyringMember
    ) -> None:
        self._admission.check(member)
        if not self._allowances[member.name].afford(CONNECTION_S):
            raise bridge.TooFast
        connection.admit()
        connections = self._connections[member.name]
        connections.append(connection)
        for oldest in connections[:-MAX_CONNECTIONS_PER_LINK]:
            oldest.drop()
        try:
            await page.send_json({"kind": "joined", "name": member.name, "backlog_s": bridge.BACKLOG_S})
            with self._dial() as fusion:
                await self._relay(page, fusion, member)
        except zmq.ZMQError as error:
            raise NotAdmitted("busy", f"the door cannot open another connection: {error.strerror}") from None
        finally:
            connections.remove(connection)

    async def _relay(self, page: web.WebSocketResponse, fusion: zmq.asyncio.Socket, member: KeyringMember) -> None:
        for_page: asyncio.Queue[dict[str, Any]] = asyncio.Queue(MAX_WAITING_FOR_PAGE)

        def to_page(message: dict[str, Any]) -> None:
            with suppress(asyncio.QueueFull):
                for_page.put_nowait(message)

        def to_fusion(data: bytes) -> None:
            # The send completes at once. A block that does not fit the queue is dropped, and back-filled later.
            asyncio.ensure_future(fusion.send(data, zmq.NOBLOCK)).exception()

        translator = bridge.Bridge(member.name, self._rate, to_fusion, to_page, self._allowances[member.name].afford)

        async def hear_page() -> None:
            while True:
                translator.from_page(await _receive(page), now_ns())
                await asyncio.sleep(0)  # a burst takes turns with the other pages

        async def hear_fusion() -> None:
            while True:
                translator.from_fusion(await fusion.recv())
                await asyncio.sleep(0)

        async def tell_page() -> None:
            while True:
                await page.send_str(json.dumps(await for_page.get()))

        async def review() -> None:
            while True:
                await asyncio.sleep(REVIEW_S)
                self._admission.check(member)

        tasks = [asyncio.create_task(job()) for job in (review, hear_page, hear_fusion, tell_page)]
        try:
            await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for task in tasks:
                task.cancel()
            outcomes = await asyncio.gather(*tasks, return_exceptions=True)
        error = next(outcome for outcome in outcomes if isinstance(outcome, Exception))
        if isinstance(error, NotAdmitted):
            to_fusion(bridge.goodbye(str(error)))
        raise error


async def _receive(page: web.WebSocketResponse) -> str | bytes:
    message = await page.receive(SILENT_S)
    if message.type in (WSMsgType.TEXT, WSMsgType.BINARY):
        return message.data
    if message.type in (WSMsgType.ERROR, WSMsgType.PING, WSMsgType.PONG):
        raise MessageError("too large, or neither text nor a block")
    raise ConnectionResetError


def _as_refusal(error: Exception) -> NotAdmitted:
    if isinstance(error, bridge.TooFast):
        return NotAdmitted("busy", "it sends too fast")
    return error if isinstance(error, NotAdmitted) else NotAdmitted("malformed", f"its message is malformed: {error}")
