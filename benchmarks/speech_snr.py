"""An SNR that a beamformer cannot improve by distorting the speech.

Speech is what one fixed linear filter makes of the talker's dry signal, as in BSS Eval (Vincent, Gribonval and
Févotte 2006). All the rest counts as noise: a post-filter's artefacts and a beam that wavers, too. A fixed filter
could still raise that SNR by muting the noisy bands, so it is also given band by band, where no filter changes it.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

TAPS = 8192  # half a second at 16 kHz: longer than the room's response and the beamformer's together
LEAD = 1024  # of those taps, before the direct sound
BAND_EDGES_HZ = 125 * 2 ** (np.arange(18) / 3)  # thirds of an octave, from 125 Hz to 6.3 kHz


@dataclass(frozen=True)
class Snr:
    broadband_db: float
    band_mean_db: float


def speech_snr(sound: np.ndarray, dry: np.ndarray, rate: int, span_s: tuple[float, float]) -> Snr:
    """The SNR of `sound` within `span_s` of the dry signal's time. The two may start at different times."""
    sound, dry = sound.astype(float), dry.astype(float)
    lag = int(np.abs(signal.correlate(np.diff(sound), np.diff(dry))).argmax()) - (len(dry) - 2)
    first, last = (round(time_s * rate) for time_s in span_s)
    heard, source = sound[first + lag - LEAD : last + lag - LEAD], dry[first - TAPS + 1 : last]
    if len(heard) != last - first or len(source) != last - first + TAPS - 1:
        raise ValueError("the signals do not cover the span")
    autocorrelation = signal.correlate(source[TAPS - 1 :], source[TAPS - 1 :])[len(heard) - 1 :][:TAPS]
    autocorrelation[0] *= 1 + 1e-6
    speech = np.zeros_like(heard)
    for _ in range(3):  # the normal equations are Toeplitz but for the span's ends, which the later rounds put right
        taps = linalg.solve_toeplitz(autocorrelation, signal.correlate(source, heard - speech, "valid")[::-1])
        speech += signal.oaconvolve(source, taps, "valid")
    frequencies_hz = np.fft.rfftfreq(len(heard), 1 / rate)
    powers = [np.abs(np.fft.rfft(part)) ** 2 for part in (speech, heard - speech)]
    bands = [np.histogram(frequencies_hz, BAND_EDGES_HZ, weights=power)[0] for power in powers]
    return Snr(10 * np.log10(powers[0].sum() / powers[1].sum()), np.mean(10 * np.log10(bands[0] / bands[1])))
