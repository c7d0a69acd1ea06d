"""What `wasn beamform` gains over the best microphone, live on drifting nodes and on the same microphones wired.

One talker, six microphones, white noise at 0 dB and a T60 of 0.2 s. Both arrays play through a real fusion in real
time: the wired one is a single node with six channels.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import rooms
from benchmarks.speech_snr import Snr, speech_snr
from tests.harness import Network, write_wav
from wasn.beamformer.beamformer import METHODS
from wasn.sim.clock import record

SECONDS, SCORED_S = 60, (20, 56)
MICROPHONES, SNR_DB, T60_S, MAX_PPM = 6, 0, 0.2, 100
LEAD_S = 8  # for every process to start


def beams(files: list[tuple[Path, float]]) -> dict[str, np.ndarray]:
    """Each method's output, for nodes that play these files with these errors of their clocks in ppm."""
    start = f"--start-at={time.time() + LEAD_S}"
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        network.fusion("--reference", "node0")
        for index, (file, ppm) in enumerate(files):
            network.node(f"node{index}", "--file", file, start, f"--clock-ppm={ppm}")
        outputs = {method: Path(folder, f"{method}.wav") for method in METHODS}
        flags = "--fusion", network.publish, "--seconds", SECONDS - 2
        running = [network.start("beamform", "--method", method, "-o", outputs[method], *flags) for method in METHODS]
        for process in running:
            if process.wait(3 * SECONDS) or "were lost" in process.output:
                raise SystemExit("the run failed, or the machine is too busy")
        print(running[0].output, file=sys.stderr)
        return {method: soundfile.read(output)[0] for method, output in outputs.items()}


def compare(live: list[tuple[Path, float]], wired: Path, dry: np.ndarray) -> list[list[str]]:
    singles = [speech_snr(sound, dry, rooms.RATE, SCORED_S) for sound in soundfile.read(wired)[0].T]
    best = Snr(max(snr.broadband_db for snr in singles), max(snr.band_mean_db for snr in singles))

    def gain(sound: np.ndarray) -> str:
        snr = speech_snr(sound, dry, rooms.RATE, SCORED_S)
        return f"{snr.broadband_db - best.broadband_db:+.2f} / {snr.band_mean_db - best.band_mean_db:+.2f}"

    arrays = beams(live), beams([(wired, 0)])
    return [[method, *(gain(array[method]) for array in arrays)] for method in METHODS]


def main() -> None:
    arguments = rooms.parser(__doc__).parse_args()
    rng = np.random.default_rng(arguments.seed)
    (dry,), places = rooms.voices(arguments.speech, 1, SECONDS, rng), rooms.scatter(MICROPHONES + 1, rng)
    field = rooms.heard(dry, places[0], places[1:], T60_S)
    field /= field.std(axis=1, keepdims=True)
    field += rooms.hiss(field, SNR_DB, rng)
    field *= 0.9 / np.abs(field).max()
    errors_ppm = [0, *rng.uniform(-MAX_PPM, MAX_PPM, MICROPHONES - 1)]
    with tempfile.TemporaryDirectory() as folder:
        live = [
            (write_wav(Path(folder, f"{index}.wav"), record(field[index], ppm)), ppm)
            for index, ppm in enumerate(errors_ppm)
        ]
        rows = compare(live, write_wav(Path(folder, "wired.wav"), field), dry)
    rooms.print_table(
        "SNR over the best microphone's in dB: broadband / mean of bands", ["Method", "Live", "Wired"], rows
    )


if __name__ == "__main__":
    main()
