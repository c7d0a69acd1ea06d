"""The live fusion's memory, before, through and after the longest outage that back-fill repairs.

    python -m benchmarks.memory [NODES ...]

All nodes but the reference lose their link at once, and one process subscribes to every topic.
Each row takes five minutes. The budget is 150 MiB, and 8 MiB for each node.
"""

import argparse
import tempfile
import time

import msgpack

from benchmarks import load
from benchmarks.watch import usage
from tests.harness import Network
from wasn.wire import topics

FILL_S = 90  # by then the fusion's history is full
OUTAGE_S, REPAIR_S, AFTER_S = 60, 60, 80
JOIN_S = 20  # rows that lack samples before this belong to nodes that were still joining
LOOKS_PER_S = 10


class Gauge:
    def __init__(self, tap, fusion):
        self.peak_mib = self.delayed_s = self.lacking_s = 0.0
        self._tap, self._fusion = tap, fusion

    def follow(self, seconds):
        """Reads all topics for this long, and returns the resident MiB at the end."""
        start_s = time.monotonic()
        for look in range(1, LOOKS_PER_S * seconds + 1):
            while time.monotonic() < start_s + look / LOOKS_PER_S:
                parts = self._tap.connection.receive(0.01)
                if parts and parts[0] == topics.DELAYED:
                    self._count(msgpack.unpackb(parts[1]), len(parts[2]))
            assert self._fusion.running, self._fusion.output
            _, mib = usage(self._fusion.pid)
            self.peak_mib = max(self.peak_mib, mib)
        return mib

    def _count(self, header, size):
        seconds = size / 4 / len(header["channels"]) / header["rate"]
        self.delayed_s += seconds
        if self.delayed_s > JOIN_S and not all(row["valid"] for row in header["channels"]):
            self.lacking_s += seconds


def measure(nodes, sounds):
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        fusion = network.fusion("--reference", "node0")
        gauge = Gauge(network.tap(*topics.TOPICS), fusion)
        with load.load(network.listen, nodes, sounds) as orders:
            before = gauge.follow(FILL_S)
            orders.cut_off = nodes - 1
            gauge.follow(OUTAGE_S)
            orders.cut_off = 0
            repaired, end = gauge.follow(REPAIR_S), gauge.follow(AFTER_S)
    mibs = [150 + 8 * nodes, before, gauge.peak_mib, repaired, end]
    return [nodes, *(f"{mib:.0f}" for mib in mibs), f"{gauge.delayed_s:.0f}", f"{gauge.lacking_s:.2f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("nodes", nargs="*", type=int, default=[16, 64], metavar="NODES")
    counts = parser.parse_args().nodes
    sounds = load.recordings(FILL_S + OUTAGE_S + REPAIR_S + AFTER_S + JOIN_S, 16_000)
    print("| nodes | budget, MiB | before | peak | repaired | at the end | delayed/, s | of which lack a row |")
    print("|---" * 8 + "|", flush=True)
    for nodes in counts:
        print("|", " | ".join(map(str, measure(nodes, sounds))), "|", flush=True)


if __name__ == "__main__":
    main()
