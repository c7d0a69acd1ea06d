"""What `wasn beamform` gains over the best microphone, live on drifting nodes and on the same microphones wired.

One talker, six microphones, white noise at 0 dB and a T60 of 0.2 s. Both arrays play through a real fusion in real
time: the wired one is a single node with six channels.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile

from benchmarks import rooms
from benchmarks.speech_snr import Snr, speech_snr
from tests.harness import Network, write_wav
from wasn.client.beam.beamformer import METHODS
from wasn.sim.clock import record

SECONDS, SCORED_S = 60, (20, 56)
MICROPHONES, SNR_DB, T60_S, MAX_PPM = 6, 0, 0.2, 100
LEAD_S = 8  # for every process to start


def beams(folder: Path, nodes: dict[str, list[tuple[Path, float]]]) -> dict[tuple[str, str], np.ndarray]:
    """Each method's output for each array, which is a list of files with their clocks' errors in ppm."""
    start = f"--start-at={time.time() + LEAD_S}"
    with Network(tempfile.mkdtemp(dir=folder)) as live, Network(tempfile.mkdtemp(dir=folder)) as wired:
        running = {}
        for network, (array, files) in zip((live, wired), nodes.items(), strict=True):
            network.fusion("--reference", "node0")
            for index, (file, ppm) in enumerate(files):
                network.node(f"node{index}", "--file", file, start, f"--clock-ppm={ppm}")
            for method in METHODS:
                output = network.folder / f"{method}.wav"
                flags = "--fusion", network.publish, "--method", method, "--seconds", SECONDS - 1
                running[array, method] = network.start("beamform", "-o", output, *flags), output
        for process, _ in running.values():
            if process.wait(3 * SECONDS) or "were lost" in process.output:
                raise SystemExit(process.output)
    return {key: soundfile.read(output)[0] for key, (_, output) in running.items()}


def compare(live: list[tuple[Path, float]], wired: Path, dry: np.ndarray) -> list[list[str]]:
    def gain(snr: Snr) -> str:
        return f"{snr.broadband_db - best.broadband_db:+.2f} / {snr.band_mean_db - best.band_mean_db:+.2f}"

    with tempfile.TemporaryDirectory() as folder:
        outputs = beams(Path(folder), {"live": live, "wired": [(wired, 0)]})
    snrs = {key: speech_snr(sound, dry, rooms.RATE, SCORED_S) for key, sound in outputs.items()}
    singles = [speech_snr(sound, dry, rooms.RATE, SCORED_S) for sound in soundfile.read(wired)[0].T]
    best = Snr(max(snr.broadband_db for snr in singles), max(snr.band_mean_db for snr in singles))
    return [[method, gain(snrs["live", method]), gain(snrs["wired", method])] for method in METHODS]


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
