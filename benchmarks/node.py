"""What a real `wasn node` costs, from a file and through PortAudio, and how fast the daemons start and end.

    python -m benchmarks.node

The sound card is a PulseAudio null sink, whose client library runs inside the node and is counted with it.
"""

import argparse
import tempfile
import time

import numpy as np

from benchmarks.watch import usage
from tests import pulse
from tests.harness import Network, write_wav
from wasn.wire import topics


def measure(label, seconds, *source, env=None):
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        fusion = network.fusion()
        tap = network.tap(topics.STFT, topics.DRIFT)
        tap.until(topics.Drift)
        start_s = time.monotonic()
        node = network.node("a", *source, env=env)
        tap.until(topics.Frame)
        first_s, (start_cpu_s, _) = time.monotonic() - start_s, usage(node.pid)
        time.sleep(seconds)
        cpu_s, mib = usage(node.pid)
        row = [label, f"{100 * (cpu_s - start_cpu_s) / seconds:.2f}", f"{mib:.1f}", f"{first_s:.2f}"]
        for daemon in (node, fusion):
            start_s = time.monotonic()
            daemon.stop()
            row.append(f"{time.monotonic() - start_s:.2f}")
        print("|", " | ".join(row), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=20, help="how long each source is measured")
    seconds = parser.parse_args().seconds
    print(
        "| source | % of a core | MiB | first frame, s | SIGTERM ends it, s | and the fusion, s |\n" + "|---" * 6 + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = write_wav(f"{folder}/a.wav", np.random.default_rng(0).uniform(-0.5, 0.5, 160_000))
        measure("a file", seconds, "--file", path, "--loop")
    if pulse.LACKING:
        print(f"Capture is not measured: it needs {', '.join(pulse.LACKING)}.")
        return
    for rate in (16_000, 48_000):
        with pulse.microphones() as env:
            measure(f"PulseAudio at {rate // 1000} kHz", seconds, "--device", "mic_a", "--device-rate", rate, env=env)


if __name__ == "__main__":
    main()
