"""Speed and memory of offline `wasn sync`, on synthetic recordings. Each time is the best of three runs.

Two files are timed against soxr (VHQ), which reads, resamples and writes one of them at a known rate. On Linux, eight
files are timed on one core and on two.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import soundfile
import soxr

from wasn.sim.clock import record
from wasn.sim.room import sound_field

RATE = 16_000
SHORT_MINUTES, MANY_FILES, RUNS = 6, 8, 3
PIECE_S = 120  # made in pieces, each in a room of its own, so that making them needs little memory
PPM = 62.5  # a whole number of samples in each piece, so that they join without a slip
# A process that is forked from this one would report this one's peak as its own.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
"""


def write_recordings(folder: Path, minutes: int, count: int) -> list[Path]:
    paths = [folder / f"node{node}.wav" for node in range(count)]
    with ExitStack() as stack:
        files = [stack.enter_context(soundfile.SoundFile(path, "w", RATE, 1, "PCM_24")) for path in paths]
        for piece in range(minutes * 60 // PIECE_S):
            field = sound_field(PIECE_S, count, piece, talkers=2, turn_s=8)
            for node, (file, sound) in enumerate(zip(files, field, strict=True)):
                ppm = node * PPM
                file.write(record(np.pad(sound, (0, 16)), ppm)[: round(len(sound) * (1 + ppm * 1e-6))])
    return paths


def best(job: Callable[[], float | None]) -> tuple[float, float]:
    """The least time of a job, and the most that it returned."""
    runs = []
    for _ in range(RUNS):
        start_s = time.perf_counter()
        runs.append((job() or 0.0, time.perf_counter() - start_s))
    return min(seconds for _, seconds in runs), max(value for value, _ in runs)


def sync(paths: list[Path]) -> float:
    """Returns the peak memory of its largest process, in MiB."""
    outputs = ["-o", paths[0].with_name("out.wav"), "--track", paths[0].with_name("track.csv")]
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "wasn", "sync", *paths, *outputs]
    return float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def resample(path: Path) -> None:
    samples = soxr.resample(soundfile.read(path, dtype="float32")[0], RATE * (1 + PPM * 1e-6), RATE, "VHQ")
    soundfile.write(path.with_name("soxr.wav"), samples, RATE, "FLOAT")


def two_files(long_minutes: int) -> None:
    print("| Minutes | Seconds | Times real time | Times soxr's | Peak MiB |\n|---|---|---|---|---|")
    for minutes in (SHORT_MINUTES, long_minutes):
        with tempfile.TemporaryDirectory() as folder:
            paths = write_recordings(Path(folder), minutes, 2)
            (ours_s, mib), (soxr_s, _) = best(partial(sync, paths)), best(partial(resample, paths[1]))
        print(
            f"| {minutes} | {ours_s:.1f} | {minutes * 60 / ours_s:.0f} | {ours_s / soxr_s:.1f} | {mib:.0f} |",
            flush=True,
        )


def many_files() -> None:
    if sys.platform != "linux" or len(cores := sorted(os.sched_getaffinity(0))) < 2:
        return
    with tempfile.TemporaryDirectory() as folder:
        paths, times_s = write_recordings(Path(folder), SHORT_MINUTES, MANY_FILES), []
        for count in (1, 2):
            os.sched_setaffinity(0, cores[:count])
            times_s.append(best(partial(sync, paths))[0])
    one_s, two_s = times_s
    print(
        f"\n{MANY_FILES} files: {one_s:.1f} s on one core and {two_s:.1f} s on two, {one_s / two_s:.2f} times as fast"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=int, default=60, help="of the long run; an even number")
    long_minutes = parser.parse_args().minutes
    if long_minutes < 2 or long_minutes % 2:
        parser.error("--minutes must be an even number from 2 up")
    print(f"Load {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores\n")
    two_files(long_minutes)
    many_files()


if __name__ == "__main__":
    main()
