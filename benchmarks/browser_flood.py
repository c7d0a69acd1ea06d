"""Does abuse of the door for browsers cost the other nodes a frame?

    python -m benchmarks.browser_flood

Three ordinary nodes and one page behave. The page is played from Python, so that no browser's own slips count.
"""

import asyncio
import itertools
import logging
import multiprocessing
import os
import socket
import sys
import tempfile
import time
from contextlib import suppress

import aiohttp
import numpy as np
import psutil

from benchmarks.watch import usage, watch
from tests.browser.pages import answer, block, dialed, hello, join, send
from tests.harness import Network
from wasn.sim.room import sound_field
from wasn.wire import topics
from wasn.wire.endpoints import parse_web

RATE, BLOCK, SECONDS, SETTLE_S = 16_000, 160, 12, 15
IDLE_CONNECTIONS, FLOODERS = 900, 8
FLOODS = {
    "wrong secrets": lambda link: [join(link + "x")],
    "garbage": lambda link: [join(link), "{" * 1000],
    "oversized": lambda link: [join(link), bytes(8 << 20)],
    "small blocks": lambda link: [join(link), hello(), *(block(count, [0], count / 48) for count in range(5000))],
    "large blocks": lambda link: [
        join(link),
        hello(),
        *(block(48_000 * s, np.zeros(48_000), 1000 * s) for s in range(30)),
    ],
    "new streams": lambda link: [join(link), *(hello(stream=count) for count in range(1000))],
}


async def behave(link, sound, start_s):
    async def echo():
        while probe := await answer(page, "probe"):
            await page.send_json({"kind": "echo", "probe": probe["probe"], "ms": 1000 * time.monotonic()})

    async with dialed(link, join(link), hello(rate=RATE)) as page, asyncio.TaskGroup() as tasks:
        await answer(page, "welcome")
        tasks.create_task(echo())
        for first in itertools.count(int((time.time() - start_s) * RATE), BLOCK):
            await asyncio.sleep(start_s + (first + BLOCK) / RATE - time.time())
            await send(page, block(first, sound[first : first + BLOCK], 1000 * time.monotonic()))


async def flood(link, kind):
    async def again_and_again(first, *rest):
        while True:
            with suppress(OSError, aiohttp.ClientError):
                async with dialed(link, first) as page:
                    if (await answer(page, "joined", "refusal") or {}).get("name"):
                        await send(page, *rest)
                        await answer(page, "refusal")

    os.nice(19)  # it stands for another machine, and should not take this one's cores
    logging.disable()
    if kind in FLOODS:
        messages = FLOODS[kind](link)
        await asyncio.gather(*(again_and_again(*messages) for _ in range(FLOODERS)))
    door = parse_web(link.partition("#")[0])
    idle = [socket.create_connection((door.host, door.port)) for _ in range(IDLE_CONNECTIONS * (kind != "none"))]
    await asyncio.sleep(SECONDS + len(idle))


def run(job, *arguments):
    asyncio.run(job(*arguments))


def spawn(*job):
    process = multiprocessing.get_context("spawn").Process(target=run, args=job, daemon=True)
    process.start()
    return process


def main():
    kinds, harmed = ["none", "idle connections", *FLOODS], False
    room = sound_field(2 * SETTLE_S + (SECONDS + 1) * len(kinds), 4, seed=0)
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        fusion = network.fusion("--no-memory", "--web", "127.0.0.1:0", "--keys", network.keys, "--reference", "node0")
        (door,), good, bad = psutil.Process(fusion.pid).children(), network.link("page"), network.link("flooder")
        start_s = time.time()
        for number in range(3):
            network.play(f"node{number}", room[number], "--start-at", start_s)
        page = spawn(behave, good, room[3], start_s)
        time.sleep(SETTLE_S)
        tap = network.tap(topics.STFT)
        print(
            "| flood | frames lost | valid | latency ms | worst | the door's % of a core | its MiB |\n"
            + "|---" * 7
            + "|"
        )
        for kind in kinds:
            flooder, (before_s, _) = spawn(flood, bad, kind), usage(door.pid)
            seen = watch(tap, fusion, SECONDS, watched=lambda name: name != "flooder")
            assert (flooder.is_alive(), page.is_alive()) == (True, True)
            flooder.kill()
            after_s, mib = usage(door.pid)
            harmed |= seen.frames_lost > 0 or seen.valid < 1
            print(
                f"| {kind} | {seen.frames_lost} | {seen.valid:.4f} | {seen.latency_ms:.0f} | {seen.latency_max_ms:.0f} "
                f"| {100 * (after_s - before_s) / SECONDS:.0f} | {mib:.0f} |",
                flush=True,
            )
        page.kill()
        assert "Traceback" not in fusion.output
    sys.exit(harmed)


if __name__ == "__main__":
    main()
