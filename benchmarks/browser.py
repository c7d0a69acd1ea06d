"""A page in real Chromium beside an ordinary node: wander, latency and bandwidth. Linux only; it needs `ss`.

    python -m benchmarks.browser [--seconds 120]

Both play the same 16-bit file: the second microphone of a simulated room. The reference plays the first, on a clock
60 ppm slow. Wander is the standard deviation of a published channel's lag, in each half second, against what a wired
microphone would give. The page's samples are looked up in the file, which shows where Chromium itself slipped. The
seconds after each such slip are left out for both nodes.
"""

import argparse
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import soundfile
from scipy.signal import correlate

from benchmarks.watch import usage, watch
from tests.browser.chromium import DEVICE_RATE, chromium, open_link, press, write_microphone
from tests.harness import Network, joined_audio, lag_samples
from wasn.sim.clock import record
from wasn.sim.room import sound_field
from wasn.wire import topics

RATE, REFERENCE_PPM, WINDOW = 16_000, -60, 8000
SETTLE_S, AFTER_SLIP_S, LATENCY_S, FORGET_JITTER_S = 15, 5, 10, 22
NOTE_BLOCKS = """{
    window.blocks = [];
    const send = WebSocket.prototype.send;
    WebSocket.prototype.send = function (data) {
        if (data instanceof ArrayBuffer) {
            const [, first, ms] = new Float64Array(data, 0, 3), samples = new Float32Array(data, 28);
            blocks.push([first + samples.length, (performance.timeOrigin + ms) / 1000, ...samples.slice(-4)]);
        }
        send.call(this, data);
    };
}"""


def places_in_file(page, file):
    """For each block whose last samples are, bit for bit, in the file: its stamp, its end there, and its own end."""
    keys = np.lib.stride_tricks.sliding_window_view(file, 4).copy().view(np.int64)[:, 0]
    blocks = np.array(page.evaluate("blocks"))
    tails = blocks[:, 2:] * np.where(blocks[:, 2:] < 0, 32_768, 32_767)
    wanted, order = np.ascontiguousarray(tails.round().astype(np.int16)).view(np.int64)[:, 0], keys.argsort()
    low, high = (np.searchsorted(keys[order], wanted, side) for side in ("left", "right"))
    found = high - low == 1
    return blocks[found, 1], order[low[found]] + 4, blocks[found, 0], found.mean()


def bytes_so_far(port):
    report = subprocess.check_output(["ss", "-tinH", f"sport = :{port}"], text=True)
    return np.array([sum(map(int, re.findall(rf"bytes_{way}:(\d+)", report))) for way in ("received", "sent")])


def lags(blocks, played, wired):
    """The Unix time of each window, and each node's lag in it."""
    near = joined_audio(blocks, "near")[0]
    wired = wired[correlate(played[: 60 * RATE], near[: 4 * RATE], "valid").argmax() :]
    starts = np.arange(0, len(near) - WINDOW, WINDOW)
    found = {}
    for name in ("plain", "page"):
        heard, valid = joined_audio(blocks, name)
        print(f"The channel {name} lacks {np.count_nonzero(~valid)} samples.")
        found[name] = np.array([lag_samples(wired[at:][:WINDOW], heard[at:][:WINDOW]) for at in starts])
    return blocks[0].time_ns / 1e9 + starts / RATE, found


def main(seconds):
    room = sound_field(SETTLE_S + seconds + 2 * LATENCY_S + FORGET_JITTER_S + 20, 2, seed=0)
    played, wired = (record(sound, REFERENCE_PPM) for sound in room)
    with tempfile.TemporaryDirectory() as folder, Network(folder) as network:
        path = write_microphone(Path(folder, "heard.wav"), room[1])
        file = soundfile.read(path, dtype="int16")[0]
        fusion = network.fusion("--no-memory", "--web", "127.0.0.1:0", "--keys", network.keys, "--reference", "near")
        port, (door,) = fusion.wait_for_output(r"https://\S+:(\d+)")[1], psutil.Process(fusion.pid).children()
        with chromium(microphone=path) as browser:
            page = open_link(browser, network.link("page"), NOTE_BLOCKS)
            press(page, "Start")
            time.sleep(2)
            stamps_s, ends, *_ = places_in_file(page, file[: 10 * DEVICE_RATE])
            start_s = np.min(stamps_s - ends / DEVICE_RATE)
            network.play("near", played, "--start-at", start_s, "--clock-ppm", REFERENCE_PPM)
            network.node("plain", "--file", path, "--start-at", start_s)
            time.sleep(start_s + SETTLE_S - time.time())

            frames = network.tap(topics.STFT)
            with_page = watch(frames, fusion, LATENCY_S)
            frames.connection.close()
            tap, bytes_before, (cpu_before_s, _) = network.tap(topics.DELAYED), bytes_so_far(port), usage(door.pid)
            begun_s, first = time.monotonic(), tap.until(topics.Audio).sample
            tap.until(topics.Audio, lambda block: block.sample > first + seconds * RATE, 2 * seconds)
            taken_s, (cpu_s, mib) = time.monotonic() - begun_s, usage(door.pid)
            up, down = (bytes_so_far(port) - bytes_before) * 8 / 1000 / taken_s
            press(page, "Stop")
            stamps_s, ends, counts, exact = places_in_file(page, file)
        time.sleep(FORGET_JITTER_S)
        without = watch(network.tap(topics.STFT), fusion, LATENCY_S)

    times_s, found = lags(tap.all(topics.Audio), played, wired)
    slips_s = stamps_s[1:][np.diff(counts - ends) != 0]
    slips_s = slips_s[(slips_s > times_s[0] - AFTER_SLIP_S) & (slips_s < times_s[-1] + 1)]
    kept = np.array([not any((at_s + 1 > slips_s) & (at_s < slips_s + AFTER_SLIP_S)) for at_s in times_s])
    print(f"Of the page's blocks, {exact:.2%} end in the file's very samples. Chromium slipped {len(slips_s)} times.")
    print(f"That leaves {kept.sum()} of {len(kept)} half seconds.\n")
    print("| | wander, samples | worst | with the slips |\n" + "|---" * 4 + "|")
    for name, lag in found.items():
        worst = np.abs(lag[kept] - np.median(lag[kept])).max()
        print(f"| {name} | {lag[kept].std():.4f} | {worst:.3f} | {np.nanstd(lag):.4f} |")
    ratio = found["page"][kept].std() / found["plain"][kept].std()
    print(f"\nThe page wanders {ratio:.2f} times as much as the ordinary node.")
    for label, seen in (("With", with_page), ("Without", without)):
        print(f"{label} the page, latency is {seen.latency_ms:.0f} ms, and {seen.latency_p99_ms:.0f} ms at 99%.")
    print(f"The page sends {up:.0f} kbit/s at {DEVICE_RATE} Hz, and receives {down:.1f}.")
    print(f"The door takes {(cpu_s - cpu_before_s) / taken_s:.1%} of a core, and {mib:.0f} MiB.")
    return 0 if ratio <= 2 else 1


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seconds", type=int, default=120)
    sys.exit(main(parser.parse_args().seconds))
