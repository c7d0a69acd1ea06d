"""A day of the live engine in simulated time, with faults of every kind. It must end locked, with flat memory.

Example: python -m benchmarks.soak --hours 24 --faults 200
"""

import argparse
import json
import sys
from collections import Counter
from itertools import combinations

import numpy as np
import psutil

from tests.engine.simulated_network import Network

RATE = 8000  # the lowest that the engine takes, and so the cheapest
PPM = {"a": 10, "b": 70, "c": -350}
WANDER_PPM = 0.3  # from one fault to the next
SETTLE_S = 30


def lose(network, device, rng):
    device.lose(rng.integers(50, 1500), flagged=rng.random() < 0.5)


def stall_device(network, device, rng):
    device.lose(rng.integers(RATE, 10 * RATE))


def hold_link(network, device, rng):
    device.hold(rng.uniform(0.5, 6))


def cut_link(network, device, rng):
    device.cut(rng.uniform(5, 50))


def restart(network, device, rng):
    device.kill()
    network.run(rng.uniform(1, 60))
    device.restart(first_index=int(rng.choice([0, 2**32 - 10 * RATE])))


def sleep(network, device, rng):
    device.kill()
    network.run(60)
    device.wake(60, new_stream=rng.random() < 0.5)


def mute(network, device, rng):
    device.gains[:] = 0
    network.run(rng.uniform(5, 40))
    device.gains[:] = 1


def send_nan(network, device, rng):
    device.dc = np.nan
    network.run(2)
    device.dc = 0.0


def starve(network, device, rng):
    device.delivery = 0.65
    network.run(20)
    device.delivery = 1.0


def silence(network, device, rng):
    network.quiet = True
    network.run(rng.uniform(10, 60))
    network.quiet = False


FAULTS = (lose, stall_device, hold_link, cut_link, restart, sleep, mute, send_nan, starve, silence)


def soak(seconds, faults, nodes=3, seed=0, progress=None):
    ppm = dict(list(PPM.items())[:nodes])
    network = Network(ppm, rate=RATE, size=1024, hop=512, block=RATE // 4, seed=seed, outputs=["delayed"])
    rng = np.random.default_rng(seed)
    network.run(SETTLE_S)
    stream, start_s = network.engine.status().stream, network.now_s
    first = previous = offsets(network)
    unlocked, moves, memory_mib, events = [], [], [], Counter()
    for number in range(faults):
        fault, device = FAULTS[number % len(FAULTS)], network[rng.choice(list(ppm))]
        device.ppm += rng.normal(0, WANDER_PPM)
        fault(network, device, rng)
        network.run(max(2 * SETTLE_S, start_s + seconds * (number + 1) / faults - network.now_s))
        if any(node.state != "locked" for node in network.engine.status().nodes):
            unlocked.append(fault.__name__)
        moves.append(np.abs(offsets(network) - previous).max())
        previous = offsets(network)
        memory_mib.append(psutil.Process().memory_info().rss / 2**20)
        events.update(event.kind for event in network.events)
        network.events.clear()
        if progress:
            progress(f"{number + 1} {fault.__name__} {device.name}: moved {moves[-1]:.3f}, {memory_mib[-1]:.1f} MiB")
    return {
        "hours": (network.now_s - start_s) / 3600,
        "states": [node.state for node in network.engine.status().nodes],
        "one_stream": network.engine.status().stream == stream,
        "unlocked_after": unlocked,
        "median_move_samples": float(np.median(moves)),
        "worst_move_samples": float(max(moves)),
        "total_move_samples": float(np.abs(previous - first).max()),
        "peak_mib_by_quarter": [max(part) for part in np.array_split(memory_mib, 4)],
        "events": dict(events),
    }


def offsets(network):
    return np.array([network.offset(name, other) for name, other in combinations(network.devices, 2)])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--faults", type=int, default=200)
    parser.add_argument("--nodes", type=int, choices=[2, 3], default=3)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    result = soak(args.hours * 3600, args.faults, args.nodes, args.seed, lambda line: print(line, file=sys.stderr))
    print(json.dumps(result, indent=2))
    sys.exit(set(result["states"]) != {"locked"})
