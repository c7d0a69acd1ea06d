"""Containers made to measure: each packet can be left out, moved in time or spoiled."""

from fractions import Fraction
from functools import cache

import av
import numpy as np
from scipy import signal

from wasn.files.audio import AudioFile

RATE, SECONDS, PICTURES = 16_000, 4, 25
SOUND = signal.lfilter(*signal.butter(4, 0.3), np.random.default_rng(0).normal(0, 0.2, SECONDS * RATE)).astype("f4")


def track(sound=SOUND, codec="aac", rate=RATE, stamp=lambda at: at, spoil=()):
    """`stamp` maps a packet's first sample to where the container puts it, or to None. `spoil` has packets' numbers."""
    return np.atleast_2d(sound), codec, rate, stamp, spoil


def contained(path, *tracks, picture_s=None, options=None, **tags):
    with av.open(str(path), "w", container_options=options) as container:
        container.metadata.update(tags)
        packets = []
        if picture_s:
            pictures = container.add_stream("mpeg4", rate=PICTURES, width=16, height=16)
        streams = [container.add_stream(codec, rate=rate, layout=f"{len(sound)}c") for sound, codec, rate, *_ in tracks]
        for stream, (sound, _, rate, stamp, spoil) in zip(streams, tracks, strict=True):
            frame = av.AudioFrame.from_ndarray(sound.T.reshape(1, -1).copy(), "flt", f"{len(sound)}c")
            frame.sample_rate, frame.pts, frame.time_base = rate, 0, Fraction(1, rate)
            for number, packet in enumerate([*stream.encode(frame), *stream.encode()]):
                if number in spoil:
                    packet.update(np.random.default_rng(number).bytes(packet.size))
                if (at := stamp(packet.pts or 0)) is not None:
                    packet.pts = packet.dts = at
                    packets.append(packet)
        if picture_s:
            picture = av.VideoFrame.from_ndarray(np.zeros((24, 16), np.uint8), "yuv420p")
            for number in range(round(picture_s * PICTURES)):
                picture.pts = number
                packets += pictures.encode(picture)
            packets += pictures.encode()
        container.mux(sorted(packets, key=lambda packet: packet.dts * packet.time_base))
    return path


def without(*spans):
    return lambda at: None if any(start <= at < end for start, end in spans) else at


def read(path, **options):
    file = AudioFile(path, **options)
    for _ in range(2):  # as `sync` does, and it must not double the messages
        samples = np.concatenate(list(file.blocks()), axis=1)
    return samples, [problem.removeprefix(f"{path}: ") for problem in file.problems]


@cache
def _spectrum():
    return np.fft.rfft(SOUND, 4 * len(SOUND)).conj()


def lag(channel, at_s):
    """How many samples later than in SOUND this moment of the channel lies."""
    piece = np.zeros(4 * len(SOUND))
    span = slice(round(at_s * RATE), round(at_s * RATE) + 2000)
    piece[span] = channel[span]
    peak = int(np.fft.irfft(np.fft.rfft(piece) * _spectrum()).argmax())
    return peak if peak < 2 * len(SOUND) else peak - 4 * len(SOUND)
