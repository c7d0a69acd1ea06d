"""Speed and memory of reading the sound of a video, for six minutes and for an hour.

Usage: python -m benchmarks.video [--minutes 60]

The floor is the CPU time in which PyAV decodes the same track and does nothing with it. The video is read as a
reference is, fitted to its picture. Each figure is the best of three runs in a process of its own.
"""

import argparse
import subprocess
import sys
import tempfile
from fractions import Fraction
from pathlib import Path

import av
import numpy as np

from benchmarks.offline import MEASURE, SHORT_MINUTES
from wasn.sim.talker import speech

RATE, PICTURES = 48_000, 25
PIECE_S = 8  # a whole number of AAC packets; it is encoded once, and its packets are repeated
RUNS = 3
FLOOR = "import av, sys\nfor frame in av.open(sys.argv[1]).decode(audio=0): pass"
READ = """
import sys
from wasn.files.audio import AudioFile
file = AudioFile(sys.argv[1], fit_picture=True)
assert abs(sum(block.shape[1] for block in file.blocks()) / file.rate - float(sys.argv[2])) < 0.1
"""


def write_video(path: Path, minutes: int, gaps: bool) -> None:
    """Stereo AAC and 2 Mbit/s of picture. With `gaps`, the sound lacks every 50th packet."""
    rng = np.random.default_rng(0)
    with av.open(str(path), "w") as container:
        pictures = container.add_stream("mpeg4", rate=PICTURES, width=160, height=120, bit_rate=2_000_000)
        sound = container.add_stream("aac", rate=RATE, layout="stereo")
        talk = np.tile(speech(PIECE_S, rng, RATE), (2, 1))
        frame = av.AudioFrame.from_ndarray((talk / np.abs(talk).max() / 2).astype(np.float32), "fltp", "stereo")
        frame.sample_rate, frame.pts, frame.time_base = RATE, 0, Fraction(1, RATE)
        packets = [packet for packet in [*sound.encode(frame), *sound.encode()] if packet.pts >= 0]
        packets = [packet for number, packet in enumerate(packets) if not gaps or number % 50 != 25]
        for number in range(PIECE_S * PICTURES):
            picture = av.VideoFrame.from_ndarray(rng.integers(0, 256, (180, 160), np.uint8), "yuv420p")
            picture.pts = number
            packets += pictures.encode(picture)
        packets += pictures.encode()
        packets.sort(key=lambda packet: packet.pts * packet.time_base)
        for start_s in range(0, 60 * minutes, PIECE_S):
            for packet in packets:
                copy = av.Packet(bytes(packet))
                copy.stream, copy.time_base, copy.duration = packet.stream, packet.time_base, packet.duration
                copy.pts = copy.dts = packet.pts + int(start_s / packet.time_base)
                copy.is_keyframe = packet.is_keyframe
                container.mux(copy)


def measure(program: str, *arguments: object) -> tuple[float, float]:
    """Seconds of CPU, and the peak memory in MiB."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-c", program, *map(str, arguments)]
    runs = [tuple(map(float, subprocess.check_output(command).split())) for _ in range(RUNS)]
    return min(run[0] for run in runs), min(run[1] for run in runs)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=int, default=60, help="of the long run; an even number")
    long_minutes = parser.parse_args().minutes
    if long_minutes < 2 or long_minutes % 2:
        parser.error("--minutes must be an even number from 2 up")
    print("| Video | Minutes | Times real time | Floors | Peak MiB | Against the first |\n|---|---|---|---|---|---|")
    for suffix, gaps in (("mp4", False), ("mkv", False), ("mkv", True)):
        first_mib = None
        for minutes in (SHORT_MINUTES, long_minutes):
            with tempfile.TemporaryDirectory() as folder:
                write_video(path := Path(folder, f"video.{suffix}"), minutes, gaps)
                (floor_s, _), (cpu_s, peak_mib) = measure(FLOOR, path), measure(READ, path, 60 * minutes)
            first_mib = first_mib or peak_mib
            cells = f"{60 * minutes / cpu_s:.0f} | {cpu_s / floor_s:.2f} | {peak_mib:.0f} | {peak_mib / first_mib:.2f}"
            print(f"| {suffix}{', with gaps' * gaps} | {minutes} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
