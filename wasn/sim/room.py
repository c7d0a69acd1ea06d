"""A statistical room: a direct path, then noise that dies away (Polack's model of reverberation)."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from wasn.sim.talker import speech

SOUND_SPEED_M_S = 343.0
CRITICAL_DISTANCE_M = 0.9  # where the echoes are as loud as the direct sound, in a living room
PASSBAND = 0.92  # of the Nyquist frequency, as behind a converter's anti-aliasing filter


def response(distance_m: float, t60_s: float, rng: np.random.Generator, rate: int = 16_000) -> NDArray[np.float64]:
    time_s = np.arange(int(t60_s * rate) + 1) / rate
    echoes = rng.standard_normal(len(time_s)) * 10 ** (-3 * time_s / t60_s)
    echoes /= np.linalg.norm(echoes)
    echoes[0] = CRITICAL_DISTANCE_M / distance_m
    return np.concatenate([np.zeros(round(distance_m / SOUND_SPEED_M_S * rate)), echoes])


def sound_field(
    seconds: float,
    microphones: int,
    seed: int,
    *,
    talkers: int = 1,
    turn_s: float | None = None,
    quiet_s: Sequence[tuple[float, float]] = (),
    snr_db: float = 20.0,
    t60_s: float = 0.3,
    rate: int = 16_000,
) -> NDArray[np.float32]:
    """What wired microphones hear, as `[microphone, sample]`.

    The talkers take turns of `turn_s`, or else all talk at once. Nobody talks in the spans of `quiet_s`.
    """
    rng = np.random.default_rng(seed)
    length = round(seconds * rate)
    time_s = np.arange(length) / rate
    field = np.zeros((microphones, length), np.float32)
    for talker in range(talkers):
        dry = speech(seconds, rng, rate).astype(np.float32)
        if turn_s is not None:
            dry *= time_s // turn_s % talkers == talker
        for start_s, end_s in quiet_s:
            dry[round(start_s * rate) : round(end_s * rate)] = 0
        for row in field:
            row += signal.oaconvolve(dry, response(rng.uniform(1, 3), t60_s, rng, rate).astype(np.float32))[:length]
    lowpass = signal.firwin(255, PASSBAND, window=("kaiser", 9)).astype(np.float32)
    for row in field:
        noise = rng.standard_normal(length, np.float32) * 10 ** (-snr_db / 20)
        row[:] = signal.oaconvolve(row / (row.std() or 1) + noise, lowpass, "same")
    return field * np.float32(0.8 / np.abs(field).max())
