"""Why two recordings that share sound cannot be aligned: one of them plays at another speed."""

import io

import numpy as np
import soxr

from wasn.dsp.gcc import vertex
from wasn.engine.pair import MAX_DRIFT
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.contours import Correlator
from wasn.offline.placing.locate import STRONG, locate

COMMON_RATES = (8000, 11025, 16000, 22050, 24000, 32000, 44100, 48000, 88200, 96000)
MAX_FACTOR = 6.1  # between a header's rate and the true one
STRETCHES = np.arange(-0.052, 0.0521, 0.001)  # covers film played as PAL video, at 4.2%
EXCERPT = 48 * RATE
PROMISING = 6.0
TRIED = 2
LEAD = 1.5  # over the match at the usual speed, where no fit confirms another


def other_speed(reference: Analysis, node: Analysis, rates: tuple[int, int]) -> float | None:
    """How many samples the node has for each of the reference's, if that is more than clocks explain.

    `rates` are those in the two files' headers.
    """
    if reference.silent or node.silent:
        return None
    if len(node) > len(reference):
        speed = other_speed(node, reference, (rates[1], rates[0]))
        return speed and 1 / speed
    start = max(0, len(node) - EXCERPT) // 2
    excerpt = node.excerpt(start, min(len(node), start + EXCERPT))
    factors = {factor for rate in COMMON_RATES for factor in (rate / rates[1], rates[0] / rate)} - {1.0}
    found = [_best_stretch(reference, excerpt)]
    for factor in sorted(factor for factor in factors if 1 / MAX_FACTOR < factor < MAX_FACTOR):
        if len(slowed := _slowed(excerpt, factor)) > 2 * RATE:
            found.append((Correlator(reference.contours, slowed.contours, 0.0).best(0.0), factor))
    least = max(STRONG, LEAD * Correlator(reference.contours, excerpt.contours, 0.0).best(0.0))
    for strength, factor in sorted(found, reverse=True)[:TRIED]:
        if strength > PROMISING and (match := locate(reference, _slowed(excerpt, factor))):
            speed = factor * (1 + match.line.drift) if match.fit else factor
            if abs(speed - 1) > MAX_DRIFT and (match.fit or strength > least):
                return speed
    return None


def _best_stretch(reference: Analysis, node: Analysis) -> tuple[float, float]:
    correlator = Correlator(reference.contours, node.contours, float(STRETCHES[-1]))
    strengths = np.convolve([correlator.best(stretch) for stretch in STRETCHES.tolist()], [0.25, 0.5, 0.25], "same")
    best = int(strengths[1:-1].argmax()) + 1
    return float(strengths[best]), 1 + float(STRETCHES[best] + 0.001 * vertex(*strengths[best - 1 : best + 2]))


def _slowed(sound: Analysis, factor: float) -> Analysis:
    samples = soxr.resample(sound[:], factor * RATE, RATE, "MQ")
    return Analysis(sound.label, False, io.BytesIO(samples.tobytes()), len(samples))


def speed_complaint(label: str, other: str, speed: float, rates: tuple[int, int]) -> str:
    """`rates` are those in the headers of `other` and of `label`."""
    for name, stated, true in ((label, rates[1], rates[1] * speed), (other, rates[0], rates[0] / speed)):
        for rate in COMMON_RATES:
            if abs(true / rate - 1) < MAX_DRIFT:
                return (
                    f"{label}: shares sound with {other}, but at another speed: {name} seems to be sampled at {rate}"
                    f" Hz, though its header says {stated} Hz. Correct that with ffmpeg's -af asetrate={rate}"
                )
    return (
        f"{label}: shares sound with {other}, but at another speed: it has {abs(speed - 1):.2%}"
        f" {'more' if speed > 1 else 'fewer'} samples for the same sound, and the limit is 0.1%."
        f" Correct that with ffmpeg's -af asetrate={round(rates[1] * speed)},aresample={rates[1]}"
    )
