"""A beam on the loudest sound, into beam.wav until Ctrl+C. Usage: python own_beamformer.py [ENDPOINT]"""

import sys
from contextlib import suppress

import numpy as np
import soundfile
from scipy.signal import get_window

import wasn

with wasn.Subscriber(*sys.argv[1:2], timeout_s=30) as frames, suppress(KeyboardInterrupt):
    first = frames.receive()
    window, tail, rows = get_window(first.window, first.size), np.zeros(first.size), None
    with soundfile.SoundFile("beam.wav", "w", first.rate, 1, "FLOAT") as file:
        for frame in frames:
            trusted = [row.valid and row.state in ("locked", "holding") for row in frame.channels]
            x = frame.spectra.T * trusted  # [bin, channel]
            if rows != (rows := [(row.node, row.channel) for row in frame.channels]):  # a node came or went
                covariance, steering = 0, np.ones_like(x)
            covariance = 0.995 * covariance + x[:, :, None] * x[:, None, :].conj()  # a memory of 3 s
            steering = np.einsum("fij,fj->fi", covariance, steering) + 1e-12  # towards the principal eigenvector
            steering /= np.linalg.norm(steering, axis=1, keepdims=True)
            beam = (steering.conj() * x).sum(axis=1) * steering[:, 0]  # as the first channel hears that sound
            tail += np.fft.irfft(beam) * window * frame.hop / (window**2).sum()  # overlap-add
            file.write(tail[: frame.hop])
            tail = np.append(tail[frame.hop :], np.zeros(frame.hop))
