"""What the live fusion costs, and how late the frames are.

    python -m benchmarks.speed [CASE ...]

One load process plays all nodes over loopback, in a synthetic room, and this one subscribes to `stft/` and `drift/`.
A floor is the CPU time of the bare FFTs that one second of one channel needs at 16 kHz, measured beside each case.
"""

import argparse
import tempfile
import time
from functools import cache

import numpy as np
from scipy import fft

from benchmarks import load
from benchmarks.watch import watch
from tests.harness import Network
from wasn.wire import topics

LOCK_S = 45  # the most that all nodes may take to lock
SETTLE_S = 10  # a young lock is checked more often
CASES = {
    **{str(nodes): {"nodes": nodes} for nodes in (3, 8, 16, 64, 128)},
    "3-long-blocks": {"nodes": 3, "block_ms": 30},
    "16-long-blocks": {"nodes": 16, "block_ms": 30},
    "16-slow-beat": {"nodes": 16, "flags": ("--batch-ms", 96)},
    "64-slow-beat": {"nodes": 64, "flags": ("--batch-ms", 96)},
    "join": {"nodes": 8, "joining": 32},
    "48k": {"nodes": 16, "rate": 48_000, "size": 3072},
    "low-latency": {"nodes": 3, "size": 256, "block_ms": 4},
}
COLUMNS = [
    "case",
    "nodes",
    "locked",
    "floor ms",
    "% of a core",
    "floors a node",
    "MiB",
    "frames lost",
    "valid",
    "latency ms",
    "p99",
    "worst",
]


def floor_s():
    """Windowed single-precision transforms in cache: 1024 points every 256 samples, and 8192 every 2048.

    It is the least of several measurements, since a busy host only ever adds time.
    """
    np.ones(2**21)  # until glibc has freed a large block, it trims its heap, and page faults would double the time
    total_s = 0.0
    for size in (1024, 8192):
        count = 4 * (4 * 16_000 - size) // size
        frames = np.random.default_rng(0).standard_normal((count, size), np.float32)
        window, times_s = np.hanning(size).astype(np.float32), np.zeros((5, 100))
        for index in np.ndindex(times_s.shape):
            start_s = time.perf_counter()
            fft.rfft(frames * window)
            times_s[index] = time.perf_counter() - start_s
        total_s += np.median(times_s, axis=1).min() / count * 16_000 / (size / 4)
    return total_s


@cache
def sounds(seconds, rate):
    return load.recordings(2 * LOCK_S + SETTLE_S + seconds, rate)


def fusion_case(network, seconds, nodes, joining=0, rate=16_000, size=1024, block_ms=None, flags=()):
    played, floor_before_s = sounds(seconds, rate), floor_s()
    fusion = network.fusion("--reference", "node0", "--rate", rate, "--size", size, *flags)
    tap = network.tap(topics.STFT, topics.DRIFT)
    with load.load(network.listen, nodes, played, rate, block_ms) as orders:
        watch(tap, fusion, LOCK_S, until=lambda locked: locked == nodes)
        if joining:
            orders.nodes = total = nodes + joining
            present = {f"node{index}" for index in range(nodes)}  # a newcomer's first frames begin before its sound
            figures = watch(tap, fusion, LOCK_S, until=lambda locked: locked == total, watched=present.__contains__)
        else:
            watch(tap, fusion, SETTLE_S)
            figures = watch(tap, fusion, seconds)
    floor, total = min(floor_before_s, floor_s()), nodes + joining
    return [
        *(total, figures.locked, f"{1000 * floor:.3f}", f"{100 * figures.cores:.1f}"),
        *(f"{figures.cores / total / floor:.1f}", f"{figures.mib:.0f}", figures.frames_lost, f"{figures.valid:.4f}"),
        *(f"{wait_ms:.0f}" for wait_ms in (figures.latency_ms, figures.latency_p99_ms, figures.latency_max_ms)),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"{', '.join(CASES)}; default: all")
    parser.add_argument("--seconds", type=int, default=15, help="how long each case is measured")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"there is no case {min(unknown)}")
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for case in arguments.cases or CASES:
        with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
            row = fusion_case(network, arguments.seconds, **CASES[case])
            print("|", " | ".join(map(str, [case, *row])), "|", flush=True)


if __name__ == "__main__":
    main()
