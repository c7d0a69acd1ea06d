"""Does a node that sends as fast as it can cost the others a frame? Linux only.

    python -m benchmarks.flood

The fusion's data segment is capped, as a service manager would cap its memory. Eight nodes behave, and one floods.
"""

import multiprocessing
import resource
import sys
import tempfile
import time

import zmq

from benchmarks import load
from benchmarks.watch import watch
from tests.harness import Network
from wasn.service import now_ns
from wasn.wire import messages, topics
from wasn.wire.messages import Block, Hello

NODES, SECONDS, CAP_MIB = 8, 8, 400
FLOODS = {
    "none": None,
    "small blocks": lambda count: messages.encode(Block(1, 16 * count, now_ns(), False, False, bytes(64))),
    "largest blocks": lambda count: messages.encode(Block(1, 65_000 * count, now_ns(), False, False, bytes(260_000))),
    "new streams": lambda count: messages.encode(Hello("flooder", 1, count, 16_000, 1 + count % 2, "", None)),
    "garbage": lambda count: b"\xc1" * 1000,
    "oversized": lambda count: bytes(16 << 20),
}


def flood(endpoint, kind):
    socket = zmq.Context().socket(zmq.DEALER)
    socket.linger, socket.sndhwm, socket.sndtimeo = 0, 16, 100
    socket.connect(endpoint)
    socket.send(messages.encode(Hello("flooder", 1, 1, 16_000, 1, "", None)))
    end_s, count = time.monotonic() + SECONDS + 2, 0
    while FLOODS[kind] and time.monotonic() < end_s:
        try:
            socket.send(FLOODS[kind](count))
            count += 1
        except zmq.Again:
            pass


def main():
    sounds, harmed = load.recordings(30 + (SECONDS + 4) * len(FLOODS), 16_000), False
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        fusion = network.fusion("--reference", "node0")
        resource.prlimit(fusion.pid, resource.RLIMIT_DATA, (CAP_MIB << 20, CAP_MIB << 20))
        tap = network.tap(topics.STFT)
        with load.load(network.listen, NODES, sounds):
            watch(tap, fusion, 25, until=lambda locked: locked == NODES)
            print("| flood | frames lost | valid | latency ms | worst | % of a core | MiB |\n" + "|---" * 7 + "|")
            for kind in FLOODS:
                flooder = multiprocessing.get_context("spawn").Process(target=flood, args=(network.listen, kind))
                flooder.start()
                seen = watch(tap, fusion, SECONDS + 2, watched=lambda name: name != "flooder")
                flooder.kill()
                flooder.join()
                harmed |= seen.frames_lost > 0 or seen.valid < 1
                print(
                    f"| {kind} | {seen.frames_lost} | {seen.valid:.4f} | {seen.latency_ms:.0f} "
                    f"| {seen.latency_max_ms:.0f} | {100 * seen.cores:.0f} | {seen.mib:.0f} |",
                    flush=True,
                )
    sys.exit(harmed)


if __name__ == "__main__":
    main()
