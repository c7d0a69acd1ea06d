"""The door's process: `python -m wasn.browser.door`, which `wasn.browser.supervisor` runs.

The door serves the page, and relays each page's WebSocket to the fusion's port for nodes. It is a process of its own,
so that no handshake, conversion or flood can delay a frame. It reads its settings from stdin as one line of JSON,
reports on stdout in lines of JSON, and ends when stdin closes.
"""

import asyncio
import errno
import gc
import json
import logging
import os
import socket
import sys
import threading
from contextlib import suppress
from pathlib import Path

import zmq
import zmq.asyncio
from aiohttp import web
from aiohttp.http import HttpProcessingError

from wasn.browser import certificate, connections
from wasn.browser.admission import Admission
from wasn.browser.links import DoorInfo, Offers
from wasn.browser.pages import Pages
from wasn.browser.static_files import COMMON_HEADERS, CONTENT_TYPES
from wasn.browser.supervisor import DoorSettings
from wasn.errors import UsageError, WasnError
from wasn.wire.allowance import Allowance
from wasn.wire.endpoints import Endpoint, parse_web
from wasn.wire.keys import Keyring
from wasn.wire.limits import MAX_MESSAGE_BYTES
from wasn.wire.sockets import FLUSH_MS, listen_tcp, set_client_keys

STATIC = Path(__file__).with_name("static")
HEADERS = COMMON_HEADERS | {"Permissions-Policy": "microphone=(self), camera=()"}
POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self' wss://{};"
    " base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
)
QUEUE_MESSAGES = 512  # towards the fusion: the 5 s that a link may hold back
REFUSALS_PER_S, REFUSALS_AT_ONCE = 1, 32


def report(*fields: object) -> None:
    print(json.dumps(fields), flush=True)


def make_server(admission: Admission, pages: Pages) -> web.Server:
    paths = [*STATIC.iterdir(), STATIC.parents[1] / "dashboard" / "static" / "icon.svg"]
    files = {f"/{p.name}": (p.read_bytes(), CONTENT_TYPES[p.suffix]) for p in paths if p.suffix in CONTENT_TYPES}
    files["/"] = files.pop("/index.html")

    async def answer(request: web.BaseRequest) -> web.StreamResponse:
        is_socket = request.path == "/socket"
        if reason := admission.refusal(request.headers, is_socket):
            response = web.Response(status=403, text=reason, headers=HEADERS)
        elif is_socket and web.WebSocketResponse().can_prepare(request):
            return await pages.serve(request)
        elif request.method in ("GET", "HEAD") and (found := files.get(request.path)):
            headers = HEADERS | {"Content-Security-Policy": POLICY.format(request.host)}
            response = web.Response(body=found[0], content_type=found[1], charset="utf-8", headers=headers)
        else:
            response = web.Response(status=404, text="There is no such page.", headers=HEADERS)
        response.force_close()  # one request for each connection, so that the limit on connections limits requests
        return response

    return web.Server(answer, access_log=None, lingering_time=0)


async def serve(settings: DoorSettings) -> None:
    keyring, asked = Keyring(settings.keys), parse_web(settings.web)
    identity = keyring.ensure_identity()
    if settings.certificate:
        tls = certificate.users_own(Path(settings.certificate), Path(settings.key) if settings.key else None)
    else:
        tls = certificate.self_made(keyring)
    listener = _listen(asked.resolved())
    endpoint = Endpoint(asked.host, listener.getsockname()[1])
    context, refusals = zmq.asyncio.Context(), Allowance(REFUSALS_PER_S, REFUSALS_AT_ONCE)

    def dial() -> zmq.asyncio.Socket:
        fusion = context.socket(zmq.DEALER)
        fusion.linger, fusion.hwm, fusion.maxmsgsize = FLUSH_MS, QUEUE_MESSAGES, MAX_MESSAGE_BYTES
        if settings.needs_key:
            set_client_keys(fusion, identity.public_key, identity.local_secret_key)
        fusion.connect(settings.fusion)
        return fusion

    def tell(name: str | None, text: str) -> None:
        if refusals.afford(1):
            report("refused", name, text)

    names = [*certificate.machine_names(), *tls.names, asked.host.lower()]
    admission = Admission(keyring, Offers.of_door(keyring, endpoint.port), names)
    server = make_server(admission, Pages(admission, settings.rate, dial, tell))
    certified = next((name for name in tls.names if "*" not in name), None)
    info = DoorInfo(endpoint, certified, None) if settings.certificate else DoorInfo(endpoint, None, tls.fingerprint)
    with suppress(WasnError):  # a read-only disk is no reason to stop
        info.save(keyring)
    gc.freeze()  # or each full collection would walk every module, and hold up the pages
    report("ready", str(endpoint))
    await connections.accept(listener, tls.context, server)


def _listen(endpoint: Endpoint) -> socket.socket:
    try:
        return listen_tcp(endpoint, connections.WAITING_CONNECTIONS)
    except OSError as error:
        cause = {
            errno.EADDRINUSE: "the port is in use. Choose another with --web.",
            errno.EADDRNOTAVAIL: "that is not an address of this machine. 0.0.0.0 stands for all of them.",
        }.get(error.errno or 0, f"{os.strerror(error.errno or 0)}.")
        raise WasnError(f"Cannot serve browsers on {str(endpoint).removeprefix('tcp://')}: {cause}") from None


def _is_our_fault(record: logging.LogRecord) -> bool:
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | ConnectionError))


def _end_with_input() -> None:
    sys.stdin.read()
    os._exit(0)


def main() -> None:
    logging.getLogger("aiohttp.server").addFilter(_is_our_fault)
    for logger in ("aiohttp.websocket", "asyncio"):
        logging.getLogger(logger).setLevel(logging.ERROR)  # they warn of what strangers do, and quote it
    settings = DoorSettings(*json.loads(sys.stdin.readline()))
    threading.Thread(target=_end_with_input, name="fusion", daemon=True).start()
    try:
        with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:  # on Windows, ZeroMQ needs this kind
            runner.run(serve(settings))
    except (WasnError, OSError) as error:
        report("failed", isinstance(error, UsageError), str(error))
        os._exit(1)  # a normal exit would wait for stdin


if __name__ == "__main__":
    main()
