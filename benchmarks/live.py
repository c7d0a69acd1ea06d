"""What the fusion costs with a real process for each node, on real speech in a simulated room.

    python -m benchmarks.live SPEECH

Each node plays a file. As in `benchmarks.speed`, the latency runs from a frame's last sample at the reference. So it
includes the time that the sound needs to reach the furthest microphone.
"""

import tempfile
import time
from dataclasses import replace

from benchmarks import rooms, scenes
from benchmarks.speed import floor_s
from benchmarks.watch import watch
from tests.harness import Network
from wasn.wire import topics

CASES = (("office", 3), ("meeting", 16))
SETTLE_S, MEASURED_S = 20, 30
START_S, START_FOR_A_NODE_S = 3, 0.4  # for the processes to load
COLUMNS = ["Scene", "Nodes", "Locked", "Floor ms", "% of a core", "Floors a node", "Frames lost", "Latency ms", "p99"]


def table_row(name, nodes, arguments):
    kind = replace(scenes.KINDS[name], nodes=nodes, seconds=SETTLE_S + MEASURED_S + 10, table=nodes < 6)
    scene, floor_before_s = scenes.render(name, arguments.speech, arguments.seed, kind), floor_s()
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        fusion = network.fusion("--reference", "node0")
        tap, start_s = network.tap(topics.STFT, topics.DRIFT), time.time() + START_S + START_FOR_A_NODE_S * nodes
        for node, (samples, late_s, ppm) in enumerate(zip(scene.recordings, scene.late_s, scene.ppm, strict=True)):
            network.play(f"node{node}", samples, f"--start-at={start_s + late_s}", f"--clock-ppm={ppm.mean()}")
        watch(tap, fusion, start_s + SETTLE_S - time.time())
        figures = watch(tap, fusion, MEASURED_S)
    floor = min(floor_before_s, floor_s())
    costs = f"{1000 * floor:.3f}", f"{100 * figures.cores:.1f}", f"{figures.cores / nodes / floor:.0f}"
    latencies = f"{figures.latency_ms:.0f}", f"{figures.latency_p99_ms:.0f}"
    return name, nodes, figures.locked, *costs, figures.frames_lost, *latencies


def main():
    arguments = rooms.parser(__doc__).parse_args()
    rooms.print_table("The fusion, with real nodes", COLUMNS, (table_row(*case, arguments) for case in CASES))


if __name__ == "__main__":
    main()
