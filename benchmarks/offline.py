"""Speed and memory of offline `wasn sync`, for six minutes and for an hour of two synthetic recordings.

Usage: python -m benchmarks.offline [--minutes 60]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from wasn.sim.clock import record
from wasn.sim.room import sound_field

RATE = 16_000
SHORT_MINUTES = 6
PIECE_S = 120  # made in pieces, each in a room of its own, so that making them needs little memory
PPM = 62.5  # a whole number of samples in each piece, so that they join without a slip
# A process that is forked from this one would report this one's peak as its own.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def write_recordings(folder: Path, minutes: int) -> list[Path]:
    paths = [folder / "a.wav", folder / "b.wav"]
    node_length = round(PIECE_S * RATE * (1 + PPM * 1e-6))
    with (
        soundfile.SoundFile(paths[0], "w", RATE, 1, "PCM_24") as reference,
        soundfile.SoundFile(paths[1], "w", RATE, 1, "PCM_24") as node,
    ):
        for piece in range(minutes * 60 // PIECE_S):
            field = sound_field(PIECE_S, 2, piece, talkers=2, turn_s=8)
            reference.write(field[0])
            node.write(record(np.pad(field[1], (0, 16)), PPM)[:node_length])
    return paths


def measure(paths: list[Path]) -> tuple[float, float, float]:
    """Seconds on the wall and of CPU, and the peak memory in MiB."""
    outputs = ["-o", paths[0].with_name("out.wav"), "--track", paths[0].with_name("track.csv")]
    start_s = time.perf_counter()
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "wasn", "sync", *paths, *outputs]
    cpu_s, peak_mib = map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split())
    return time.perf_counter() - start_s, cpu_s, peak_mib


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="of the long run; an even number")
    long_minutes = parser.parse_args().minutes
    if long_minutes < 2 or long_minutes % 2:
        parser.error("--minutes must be an even number from 2 up")
    print(f"Load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
    print("| Minutes | Times real time | By CPU time | Peak MiB | Against the first |\n|---|---|---|---|---|")
    first_mib = None
    for minutes in (SHORT_MINUTES, long_minutes):
        with tempfile.TemporaryDirectory() as folder:
            wall_s, cpu_s, peak_mib = measure(write_recordings(Path(folder), minutes))
        first_mib = first_mib or peak_mib
        speeds = f"{minutes * 60 / wall_s:.0f} | {minutes * 60 / cpu_s:.0f}"
        print(f"| {minutes} | {speeds} | {peak_mib:.0f} | {peak_mib / first_mib:.2f} |", flush=True)


if __name__ == "__main__":
    main()
