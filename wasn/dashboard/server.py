"""The dashboard's web server: the page, the routes that it polls, and the metrics."""

import asyncio
import contextlib
import errno
import logging
import os
import time
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

from aiohttp import web
from aiohttp.http import HttpProcessingError, HttpVersion11
from aiohttp.typedefs import Handler

from wasn import AsyncSubscriber, Drift, Event, Refused, Timeout
from wasn.browser.links import Offers
from wasn.browser.static_files import COMMON_HEADERS, CONTENT_TYPES
from wasn.dashboard import metrics
from wasn.dashboard.access import Access
from wasn.dashboard.history import HISTORY_S
from wasn.dashboard.monitor import Monitor
from wasn.dashboard.sound import LiveSound, Subscribe, is_keyed
from wasn.dashboard.sound_routes import sound_routes, whole_number
from wasn.dashboard.verdict import GONE_AFTER_S
from wasn.errors import WasnError
from wasn.service import Service
from wasn.wire.topics import Message

CHART_POINTS = 360  # about one for each pixel or two
TURN_S = 0.2  # how soon a signal is noticed
SHUTDOWN_S = 0.2  # aiohttp waits twice this for a listener's endless request
WILDCARDS = {"0.0.0.0": "127.0.0.1", "::": "::1"}
HEADERS = COMMON_HEADERS | {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self';"
    " connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none';"
    " require-trusted-types-for 'script'",
}


def _static_files() -> list[Path]:
    uplot = find_spec("uplot")  # not imported, because that would load IPython
    assert uplot
    assert uplot.origin
    library = Path(uplot.origin).with_name("static")
    ours = [path for path in Path(__file__).with_name("static").iterdir() if path.suffix in CONTENT_TYPES]
    return [*ours, library / "uPlot.iife.js", library / "uPlot.min.css"]


def _compressed(response: web.Response) -> web.Response:
    response.enable_compression()
    return response


def build_app(
    monitor: Monitor,
    access: Access,
    sound: LiveSound,
    sound_refusal: Callable[[web.Request], str | None],
    offers: Path | None = None,
) -> web.Application:
    files = {path.name: (path.read_bytes(), CONTENT_TYPES[path.suffix]) for path in _static_files()}

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if refusal := access.refusal(request.headers):
            challenge = {"WWW-Authenticate": 'Basic realm="wasn"'} if refusal.status == 401 else None
            return web.Response(status=refusal.status, text=refusal.reason, headers=challenge)
        return await handler(request)

    async def add_headers(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    async def file(request: web.Request) -> web.Response:
        if not (found := files.get(request.match_info.get("name", "index.html"))):
            raise web.HTTPNotFound
        return _compressed(web.Response(body=found[0], content_type=found[1], charset="utf-8"))

    async def overview(request: web.Request) -> web.Response:
        about_sound = {"sound_refusal": sound_refusal(request), "sound_trouble": sound.trouble}
        return _compressed(web.json_response(monitor.overview(time.monotonic()) | about_sound | invitation(request)))

    def invitation(request: web.Request) -> dict[str, object]:
        """A link lets its reader into the array, so it is only for those who may hear the room."""
        if offers is None or sound_refusal(request) or not (offer := Offers(offers).shown()):
            return {}
        from wasn.browser import qr

        return {"invitation": {"link": offer.link, "qr": qr.modules(offer.link)}}

    async def history(request: web.Request) -> web.Response:
        span_s = whole_number(request, "span", 1, HISTORY_S)
        curves = monitor.history.curves(request.query.get("node", ""), time.monotonic(), span_s, CHART_POINTS)
        return _compressed(web.json_response(curves))

    async def exposition(_: web.Request) -> web.Response:
        body = metrics.exposition(monitor, time.monotonic())
        return _compressed(web.Response(body=body, headers={"Content-Type": metrics.CONTENT_TYPE}))

    app = web.Application(middlewares=[guard])
    app.on_response_prepare.append(add_headers)
    app.router.add_get("/", file)
    app.router.add_get("/static/{name}", file)
    app.router.add_get("/api/overview", overview)
    app.router.add_get("/api/history", history)
    app.router.add_get("/metrics", exposition)
    app.add_routes(sound_routes(sound, sound_refusal))
    return app


async def _follow(subscriber: AsyncSubscriber[Message], monitor: Monitor) -> None:
    while True:
        try:
            message = await subscriber.receive(GONE_AFTER_S)
        except (Timeout, Refused) as error:
            monitor.lose_contact(str(error))
        else:
            if isinstance(message, Drift | Event):
                monitor.take(message, time.monotonic())


async def _listen(runner: web.AppRunner, host: str, port: int) -> str:
    try:
        await web.TCPSite(runner, host, port).start()
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        if number == errno.EADDRINUSE:
            raise WasnError(
                f"Port {port} is in use. Is a dashboard already running? Or choose another --port."
            ) from None
        cause = os.strerror(number) if number in errno.errorcode else "No such host"
        raise WasnError(f"Cannot serve on {host!r}, port {port}: {cause}. Check --host and --port.") from None
    shown = WILDCARDS.get(host, host)
    return f"http://{f'[{shown}]' if ':' in shown else shown}:{runner.addresses[0][1]}/"


@dataclass(frozen=True, slots=True)
class RunningDashboard:
    address: str  # of the page, as a browser on this machine reaches it
    tasks: list[asyncio.Task[None]]

    def check(self) -> None:
        """Raises what ended a task: a dashboard that no longer hears the fusion must not stay up."""
        for task in self.tasks:
            if task.done():
                task.result()


@contextlib.asynccontextmanager
async def running(
    subscribe: Subscribe, min_nodes: int, host: str, port: int, access: Access, offers: Path | None = None
) -> AsyncIterator[RunningDashboard]:
    """Serves until the `async with` ends. It prints nothing and takes no signals, so any thread can run it."""
    logging.getLogger("aiohttp.server").addFilter(_is_worth_logging)
    async with subscribe(["drift", "event"]) as subscriber, contextlib.AsyncExitStack() as stack:
        monitor, sound = Monitor(subscriber.endpoint, min_nodes), LiveSound(subscribe)

        def sound_refusal(request: web.Request) -> str | None:
            # nginx with its default settings shows itself only by speaking HTTP/1.0, which no browser does.
            local = request.version >= HttpVersion11 and access.is_local(request.remote or "", request.headers)
            return access.sound_refusal(local=local, fusion_has_keys=is_keyed(subscriber) or sound.keyed)

        app = build_app(monitor, access, sound, sound_refusal, offers)
        runner = web.AppRunner(app, access_log=None, shutdown_timeout=SHUTDOWN_S)
        await runner.setup()
        stack.push_async_callback(runner.cleanup)
        address = await _listen(runner, host, port)
        tasks = [asyncio.create_task(_follow(subscriber, monitor)), asyncio.create_task(sound.run())]
        try:
            yield RunningDashboard(address, tasks)
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks)


def _is_worth_logging(record: logging.LogRecord) -> bool:
    """A malformed request, such as https:// on this port, gets its 400 and needs no traceback in the log."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))


def serve(
    subscribe: Subscribe, min_nodes: int, host: str, port: int, access: Access, offers: Path | None = None
) -> None:
    """Prints the page's address, and runs until SIGINT or SIGTERM."""

    async def until_stopped(service: Service) -> None:
        async with running(subscribe, min_nodes, host, port, access, offers) as dashboard:
            others = " and at this machine's other addresses" if host in WILDCARDS else ""
            print(f"dashboard at {dashboard.address}{others}", flush=True)
            service.ready()
            while not service.stopping:
                service.alive(time.monotonic_ns())
                await asyncio.sleep(TURN_S)
                dashboard.check()

    with Service() as service:
        asyncio.run(until_stopped(service))
