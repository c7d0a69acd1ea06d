"""How evenly a node stamps what it captures through PulseAudio, while another program plays.

    python -m benchmarks.stamps [A NODE'S CHANNELS...]

A block's lateness is its stamp less its place in the count of samples. The fusion goes by the lower envelope of that,
here the least in each half second, so the envelope's range is what could be mistaken for lost samples.
"""

import os
import sys
import time

import numpy as np

from tests import pulse
from wasn.node.card_source import CardSource
from wasn.node.settings import NodeSettings
from wasn.service import now_ns

SETTLING_S, SECONDS = 4, 40


def main():
    with pulse.array(["front-left", "front-right"]) as env:
        os.environ.update(env)
        source = CardSource(NodeSettings(device="array", channels=tuple(map(int, sys.argv[1:])) or None), lambda: None)
        ends_s, stamps_s = [], []
        while not ends_s or ends_s[-1] < SETTLING_S + SECONDS:
            time.sleep(0.1)
            for chunk in source.read(now_ns()):
                ends_s.append((chunk.first_sample + chunk.samples.shape[1]) / chunk.rate)
                stamps_s.append(chunk.node_ns / 1e9)
        source.close()
    late_ms, halves = 1000 * np.subtract(stamps_s, ends_s), (2 * np.array(ends_s)).astype(int)
    envelope = [late_ms[halves == half].min() for half in np.unique(halves)[2 * SETTLING_S : -1]]
    print(f"The lower envelope spans {np.ptp(envelope):.1f} ms, with a deviation of {np.std(envelope):.1f} ms.")


if __name__ == "__main__":
    main()
