"""`wasn record` across a node's outage, with real processes. The test is short, and the benchmark long."""

import json
import time
from typing import NamedTuple

import numpy as np
import soundfile
from scipy import signal

from tests.harness import lag_samples, wait_for
from tests.relay import Relay
from wasn.sim.clock import record
from wasn.wire import topics

RATE = 16_000
PIECE = 2048
SRO_PPM = 60


class Outcome(NamedTuple):
    seconds: float
    gaps: list
    worst_fidelity_db: float  # over pieces of 128 ms, each with its lag taken out
    worst_lag_samples: float


def record_across_outage(network, outage_s, after_s):
    """Node b's link is cut. Its channel is judged against node a's, which hears the very same noise."""
    rng = np.random.default_rng(0)
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal(120 * RATE))[: 50 * RATE], 120 * RATE)
    sound = (0.1 * noise * np.repeat(rng.uniform(0.05, 1, 960) ** 2, RATE // 8)).astype(np.float32)
    output = network.folder / "outage.wav"
    network.fusion("--reference", "a")
    tap = network.tap(topics.DRIFT)
    with Relay(network.listen) as relay:
        heard_by_b = record(sound, SRO_PPM)
        start = f"--start-at={time.time()}"
        network.play("a", sound, start)
        network.play("b", heard_by_b, start, f"--clock-ppm={SRO_PPM}", fusion=relay.endpoint)
        tap.until_node("b", lambda node: node.state == "locked")
        recorder = network.start("record", "--fusion", network.publish, "-o", output)
        wait_for(lambda: output.exists() and output.stat().st_size > 8 * RATE // 2, "half a second")
        relay.cut = True
        time.sleep(outage_s)
        tap.until_node("b", lambda node: node.state == "missing")
        relay.cut = False
        wanted_bytes = output.stat().st_size + 8 * RATE * (outage_s + after_s)
        wait_for(lambda: output.stat().st_size > wanted_bytes, "the back-fill")
        assert recorder.stop() == 0
    samples = soundfile.read(output)[0]
    a, b = np.lib.stride_tricks.sliding_window_view(samples.T, PIECE, axis=1)[:, :: PIECE // 2]
    channels = json.loads(output.with_suffix(".wav.json").read_text())["channels"]
    gaps = [gap for channel in channels for gap in channel["gaps"]]
    lags = np.array([lag_samples(*pair) for pair in zip(a, b, strict=True)])
    spectra_a, spectra_b = (np.fft.rfft(pieces * signal.windows.tukey(PIECE, 0.25)) for pieces in (a, b))
    errors = spectra_b - spectra_a * np.exp(-2j * np.pi * np.outer(lags, np.fft.rfftfreq(PIECE)))
    fidelity_db = 20 * np.log10(np.linalg.norm(spectra_a, axis=1) / np.linalg.norm(errors, axis=1))
    return Outcome(len(samples) / RATE, gaps, float(fidelity_db.min()), float(np.abs(lags).max()))
