"""What real rooms and devices add to speech. Each function gives `[microphone, sample]` at 16 kHz."""

import numpy as np
from scipy import signal

from wasn.dsp.stft import Stft
from wasn.sim.room import response

RATE = 16_000


def heard(dry, seed, microphones=2, distance_m=2.0):
    rng = np.random.default_rng(seed)
    paths = (response(distance_m + rng.random(), 0.3, rng) for _ in range(microphones))
    wet = np.array([signal.oaconvolve(dry, path)[: len(dry)] for path in paths])
    return signal.oaconvolve(wet, signal.firwin(255, 0.9)[None], "same", axes=1).astype(np.float32)


def fan(seconds, seed, microphones=2, level=0.01):
    dry = signal.lfilter([1], [1, -0.7], np.random.default_rng([seed, 1]).standard_normal(seconds * RATE))
    return heard(level * dry / dry.std(), seed, microphones)


def hiss(seconds, seed, microphones=2, level=0.003):
    return level * np.random.default_rng([seed, 2]).standard_normal((microphones, seconds * RATE), np.float32)


def whine(samples, level):
    """A Raspberry Pi's tone at every kHz."""
    phases = 2 * np.pi * 1000 * np.arange(samples) / RATE
    return (level * sum(np.sin(number * phases + number**2) for number in range(1, 8))).astype(np.float32)


def clap(seconds, at_s, seed):
    rng, dry = np.random.default_rng([seed, 3]), np.zeros(seconds * RATE)
    dry[at_s * RATE :][:300] = 0.3 * rng.standard_normal(300) * np.exp(-np.arange(300) / 60)
    return heard(dry, seed, distance_m=1.0) + hiss(seconds, seed, level=1e-3)


def timecode(samples):
    """Biphase marks at 2,000 bits a second, as linear timecode has them."""
    flips = np.ones((samples // 8 + 1, 2), int)
    flips[:, 1] = np.random.default_rng(0).integers(2, size=len(flips))
    return (0.5 - np.repeat(np.cumsum(flips) % 2, 4)[:samples]).astype(np.float32)


def without(samples, losses):
    """`losses` maps seconds to how many samples are lost there."""
    return np.delete(samples, [int(at_s * RATE) + n for at_s, count in losses.items() for n in range(count)], axis=-1)


def stft_at(sound, positions, size=1024):
    """Frames of `sound[channel, sample]` that begin at `positions`, as `[frame, channel, bin]`. Beyond it are zeros."""
    positions = np.asarray(positions, float)
    starts = np.rint(positions).astype(int)
    padded = np.pad(np.asarray(sound, np.float32), ((0, 0), (size, size)))
    every = np.lib.stride_tricks.sliding_window_view(padded, size, axis=1).swapaxes(0, 1)
    cuts = every[np.clip(starts + size, 0, len(every) - 1)]
    return Stft(size).transform(cuts, np.repeat(positions - starts, len(padded)).tolist())
