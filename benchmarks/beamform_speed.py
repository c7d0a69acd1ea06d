"""What the whole process of `wasn beamform` costs, as a subscriber to a live fusion.

    python -m benchmarks.beamform_speed [CHANNELS ...]

One load process plays a node for each channel over loopback, in a synthetic room. The fusion does not batch.
With `-o -` the beamformer wakes for every frame, and for a file about eight times a second. The floor is that of
`benchmarks.speed`: the least of the measurements beside the cases.
"""

import argparse
import tempfile
import time

from benchmarks import load
from benchmarks.speed import LOCK_S, floor_s
from benchmarks.watch import usage, watch
from tests.harness import Network
from wasn.beamformer.beamformer import METHODS
from wasn.wire import topics

SETTLE_S = 3  # the start's imports are not counted
SLACK_S = 10  # for each process to start and to end
CASES = [(method, output) for method in METHODS for output in ("beam.wav", "-")]
COLUMNS = ["channels", "method", "-o", "floor ms", "% of a core", "floors a channel", "MiB"]


def beam_cost(network, method, output, seconds):
    """Its share of a core, and its resident MiB."""
    path = output if output == "-" else network.folder / output
    beam = network.start("beamform", "--method", method, "-o", path, "--overwrite", "--fusion", network.publish)
    beam.wait_for_output("locked: ")
    time.sleep(SETTLE_S)
    start_s, (start_cpu_s, _) = time.monotonic(), usage(beam.pid)
    time.sleep(seconds)
    cpu_s, mib = usage(beam.pid)
    cores = (cpu_s - start_cpu_s) / (time.monotonic() - start_s)
    if beam.stop() or any(trouble in beam.output for trouble in ("were lost", "searching", "missing")):
        raise SystemExit(f"the run failed, or the machine is too busy: {method}, -o {output}")
    return cores, mib


def rows(network, channels, sounds, seconds):
    fusion = network.fusion("--reference", "node0", "--batch-ms", 0)
    with load.load(network.listen, channels, sounds):
        tap = network.tap(topics.STFT)
        watch(tap, fusion, LOCK_S, until=lambda locked: locked == channels)
        tap.connection.close()
        floor, costs = floor_s(), []
        for case in CASES:
            costs.append(beam_cost(network, *case, seconds))
            floor = min(floor, floor_s())
    for case, (cores, mib) in zip(CASES, costs, strict=True):
        figures = f"{1000 * floor:.3f}", f"{100 * cores:.1f}", f"{cores / channels / floor:.0f}", f"{mib:.0f}"
        yield channels, *case, *figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("channels", nargs="*", type=int, default=[3, 16], metavar="CHANNELS", help="default: 3 16")
    parser.add_argument("--seconds", type=int, default=15, help="how long each case is measured")
    arguments = parser.parse_args()
    sounds = load.recordings(LOCK_S + len(CASES) * (SLACK_S + SETTLE_S + arguments.seconds), 16_000)
    print("|", " | ".join(COLUMNS), "|\n" + "|---" * len(COLUMNS) + "|", flush=True)
    for channels in arguments.channels:
        with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
            for row in rows(network, channels, sounds, arguments.seconds):
                print("|", " | ".join(map(str, row)), "|", flush=True)


if __name__ == "__main__":
    main()
