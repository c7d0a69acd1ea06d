"""Recordings with known clocks, and a judge of how well they were aligned."""

import csv
from functools import cache

import numpy as np
import soundfile
from scipy import signal

from tests.harness import lag_samples
from wasn.sim.clock import record
from wasn.sim.room import response, sound_field

RATE = 16_000
PPM, LATE_S = 62.5, 0.25
TRAVEL_S = 0.012  # the most that the simulated rooms add to an offset


@cache
def wired(seconds=14, seed=0, **options):
    """Three microphones on one clock."""
    field = sound_field(seconds, 3, seed, **options)
    field.flags.writeable = False
    return field


@cache
def pair():
    return wired()[0], record(wired()[1], PPM, LATE_S)


def in_a_room(dry, seed=0):
    rng = np.random.default_rng(seed)
    field = np.array([signal.oaconvolve(dry, response(distance_m, 0.3, rng))[: len(dry)] for distance_m in (1, 2)])
    field += 0.03 * field.std() * rng.standard_normal(field.shape)
    field = signal.oaconvolve(field, signal.firwin(255, 0.9)[None], "same", axes=1)
    return (0.8 * field / np.abs(field).max()).astype(np.float32)


def music(seconds, seed):
    """Plucked chords on one scale and on a strict beat, so that any two tunes have much in common."""
    rng, time_s = np.random.default_rng(seed), np.arange(RATE // 2) / RATE
    sound = np.zeros((seconds + 1) * RATE)
    for start in range(0, seconds * RATE, RATE // 4):
        for pitch_hz in 220 * 2 ** (rng.choice([0, 2, 4, 7, 9, 12, 14, 16], 2) / 12):
            partials = np.arange(1, 9)[:, None]
            note = (np.sin(2 * np.pi * (pitch_hz * partials * time_s + rng.random((8, 1)))) / partials).sum(axis=0)
            sound[start : start + len(note)] += note * np.exp(-10 * time_s) * np.minimum(time_s / 0.005, 1)
    return sound[: seconds * RATE]


def household(seconds, seed):
    """A fan, and dishes that clatter now and then."""
    rng = np.random.default_rng(seed)
    knocks = (rng.random(seconds * RATE) < 1 / RATE) * 30.0
    clatter = signal.oaconvolve(knocks, rng.standard_normal(800) * np.exp(-np.arange(800) / 150))[: len(knocks)]
    return signal.lfilter([1], [1, -0.9], rng.standard_normal(len(knocks))) + clatter


def lags(truth, aligned, from_s=1, until_s=None, rate=RATE):
    """The timing error of each second, in samples."""
    seconds = range(from_s, until_s or len(truth) // rate - 1)
    return np.array([lag_samples(*(one[at * rate : (at + 1) * rate] for one in (truth, aligned))) for at in seconds])


def assert_aligned(truth, aligned, from_s=1, until_s=None, within=0.05, rate=RATE, links=1):
    errors = lags(truth, aligned, from_s, until_s, rate) * RATE / rate
    assert abs(errors[0]) < links * TRAVEL_S * RATE
    assert np.abs(errors - np.median(errors)).max() < within


def read_audio(path):
    samples, rate = soundfile.read(path, dtype="float32", always_2d=True)
    return samples.T, rate


def read_track(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))
