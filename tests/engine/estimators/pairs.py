"""Plays two recordings to an estimator, as the engine would."""

import math

import numpy as np

from wasn.engine.estimators.factory import estimator_maker
from wasn.engine.pair import Alignment

RATE = 16_000
TRAVEL_SAMPLES = 150  # the synthetic talkers are 1 to 3 m from each microphone


class Tape:
    """A signal of which only the last `kept` samples can be read. Without `kept`, all of it is there at once."""

    channel = 0

    def __init__(self, samples, kept=None):
        self.samples, self.kept = samples, kept
        self.start, self.end = 0, 0 if kept else len(samples)

    def play_until(self, sample):
        self.end = min(sample, len(self.samples))
        self.start = max(0, self.end - self.kept)

    def read(self, start, length):
        out = np.zeros(length, np.float32)
        first, last = max(start, self.start), min(start + length, self.end)
        if first < last:
            out[first - start : last - start] = self.samples[first:last]
        return out


class Pair:
    def __init__(self, reference, node, kind, delay=0.0, rate=RATE, kept_s=12):
        self.rate, self.tapes = rate, (Tape(reference, kept_s * rate), Tape(node, kept_s * rate))
        self.estimator = estimator_maker(kind)(rate)(*self.tapes)
        self.estimator.hint(Alignment(0, delay, 0, math.inf, math.inf))
        self.now, self.states, self.slips = 0, set(), []

    def play_until(self, seconds):
        while self.now < seconds * self.rate:
            self.now += self.rate // 4
            for tape in self.tapes:
                tape.play_until(self.now)
            while self.estimator.due():
                self.slips += filter(None, [self.estimator.step()])
            self.states.add(self.estimator.state)
        return self.estimator.alignment


def true_delay(sample, sro_ppm, late_s=0.0, rate=RATE):
    """`sro_ppm` is a number, or a value for each sample, as for `wasn.sim.clock.record`."""
    if np.ndim(sro_ppm):
        return np.interp(sample, np.arange(len(sro_ppm)), np.cumsum(sro_ppm) * 1e-6) - late_s * rate
    return (sample - late_s * rate) * (1 + sro_ppm * 1e-6) - sample
