"""Measures a running fusion as a plain subscriber would."""

import time
from dataclasses import dataclass

import msgpack
import numpy as np
import psutil

from wasn.wire import topics


@dataclass
class Figures:
    cores: float
    mib: float
    frames_lost: int
    valid: float  # the share of rows, of the watched nodes
    latency_ms: float  # from a frame's last sample until it is here: the median, the 99th percentile, the worst
    latency_p99_ms: float
    latency_max_ms: float
    locked: int  # nodes, at the end


def usage(pid):
    """CPU seconds so far, of all threads, and resident MiB."""
    process = psutil.Process(pid)
    return sum(process.cpu_times()[:2]), process.memory_info().rss / 2**20


def watch(tap, fusion, seconds, until=lambda locked: False, watched=lambda name: True):
    """Reads `stft/` for `seconds`, or until the number of locked nodes will do."""
    numbers, waits_ms, valid, locked = [], [], [], 0
    while tap.connection.receive():  # what waited for us says nothing of the fusion
        pass
    start_s, (start_cpu_s, _) = time.monotonic(), usage(fusion.pid)
    while time.monotonic() < start_s + seconds and not until(locked):
        assert fusion.running, fusion.output
        parts = tap.connection.receive(0.1)
        if parts and parts[0] == topics.STFT:
            seen_ns, header = time.time_ns(), msgpack.unpackb(parts[1])
            rows = [row for row in header["channels"] if watched(row["node"])]
            numbers.append(header["seq"])
            waits_ms.append((seen_ns - header["time_ns"]) / 1e6 - 1000 * header["size"] / header["rate"])
            valid.append(sum(row["valid"] for row in rows) / len(rows))
            locked = sum(row["state"] == "locked" for row in header["channels"])
    cpu_s, mib = usage(fusion.pid)
    cores = (cpu_s - start_cpu_s) / (time.monotonic() - start_s)
    lost = numbers[-1] - numbers[0] + 1 - len(numbers)
    return Figures(cores, mib, lost, float(np.mean(valid)), *np.percentile(waits_ms, [50, 99, 100]), locked)
