"""Turns a source's chunks into blocks at the network's rate."""

import random

import numpy as np

from wasn.node.source import Chunk
from wasn.service import SECOND_NS
from wasn.wire import limits, messages
from wasn.wire.messages import Block


def random_id() -> int:
    return random.SystemRandom().getrandbits(53)  # as many bits as any language reads exactly


class Stream:
    """One unbroken count of samples. The ratio of a conversion is fixed, so the clock's error in ppm is preserved."""

    def __init__(self, first: Chunk, rate: int) -> None:
        self.take = first.take
        self._ratio = rate / first.rate
        self._rate = rate
        self._first_in = first.first_sample
        self._first_out = self._next_out = round(first.first_sample * self._ratio)
        self._overflow = False
        channels = len(first.samples)
        room = messages.MAX_SAMPLE_BYTES - limits.CURVE_OVERHEAD_BYTES  # a fusion of version 0.1.0 counts that too
        self._max_length = room // (channels * messages.SAMPLE_BYTES)
        self._converter = None
        if first.rate != rate:
            import soxr

            self._converter = soxr.ResampleStream(first.rate, rate, channels, "float32", "HQ")

    def blocks(self, chunk: Chunk, stream_id: int) -> list[Block]:
        samples = chunk.samples
        # Where the chunk's stamp falls on our count. A converter holds some samples back, so that is beyond its output.
        stamped = self._first_out + (chunk.first_sample + samples.shape[1] - self._first_in) * self._ratio
        if self._converter is not None:
            samples = self._converter.resample_chunk(np.ascontiguousarray(samples.T), last=chunk.last).T
        self._overflow |= chunk.overflow
        blocks = []
        for start in range(0, samples.shape[1], self._max_length):
            piece = samples[:, start : start + self._max_length]
            first, self._next_out = self._next_out, self._next_out + piece.shape[1]
            node_ns = chunk.node_ns - round((stamped - self._next_out) * SECOND_NS / self._rate)
            blocks.append(Block(stream_id, first, node_ns, self._overflow, False, messages.pack_samples(piece)))
            self._overflow = False
        return blocks
