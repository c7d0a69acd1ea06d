"""Synthetic speech-like sound: pitched and hissed syllables with formants, and pauses between phrases."""

import numpy as np
from numpy.typing import NDArray
from scipy import signal

FORMANT_RANGES_HZ = ((300, 850), (900, 2300), (2400, 3400))


def _syllable(length: int, pitch_hz: float, rate: int, rng: np.random.Generator) -> NDArray[np.float64]:
    sound = rng.standard_normal(length)
    if rng.random() < 0.25:
        sound = 0.4 * signal.sosfilt(signal.butter(2, 2000, "highpass", fs=rate, output="sos"), sound)
    else:
        first_hz, last_hz = pitch_hz * rng.uniform(0.8, 1.25, 2)
        cycles = np.cumsum(np.linspace(first_hz, last_hz, length)) / rate
        source = np.diff(np.floor(cycles), prepend=0.0) + 0.02 * sound
        formants = (signal.iirpeak(rng.uniform(*band), 6, fs=rate) for band in FORMANT_RANGES_HZ)
        sound = sum((signal.lfilter(b, a, source) / (1 + i) for i, (b, a) in enumerate(formants)), 0.05 * source)
        sound /= sound.std()
    return sound * signal.windows.tukey(length, 0.5) * rng.uniform(0.4, 1)


def speech(seconds: float, rng: np.random.Generator, rate: int = 16_000) -> NDArray[np.float64]:
    """One synthetic talker, with a standard deviation of 1."""
    length = round(seconds * rate)
    pitch_hz = rng.uniform(95, 230)
    sound = np.zeros(length + rate)
    at = 0
    while at < length:
        size = int(rng.uniform(0.08, 0.3) * rate)
        sound[at : at + size] = _syllable(size, pitch_hz, rate, rng)
        pause_s = rng.uniform(0.2, 0.6) if rng.random() < 0.1 else rng.uniform(0, 0.04)
        at += size + int(pause_s * rate)
    return sound[:length] / sound[:length].std()
