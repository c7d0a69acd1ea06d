"""From the browser's rate to the network's, such that pieces which are converted apart fit together.

Output sample `n` lies at input sample `n * rate_in / rate_out` of the stream, wherever a conversion began.
"""

import math

import numpy as np
import soxr
from numpy.typing import NDArray

MARGIN_SAMPLES = 128  # at the lower rate: the filter reaches no further than this to either side

Samples = NDArray[np.float32]


class Rates:
    """A page's rate and the network's."""

    def __init__(self, rate_in: int, rate_out: int) -> None:
        self.rate_in, self.rate_out = rate_in, rate_out
        self.margin = 0 if rate_in == rate_out else math.ceil(MARGIN_SAMPLES * max(1, rate_in / rate_out))

    def needed_for(self, start: int, end: int) -> tuple[int, int]:
        """The span of input that `piece` needs, to return this span of the output."""
        first, last = start * self.rate_in // self.rate_out, -(-end * self.rate_in // self.rate_out)
        return max(0, first - self.margin), last + self.margin

    def piece(self, first: int, samples: Samples) -> tuple[int, Samples]:
        """The place of the output's first sample, and the output, without the edges that lack their neighbours."""
        start, converted = Converter(self, first).add(samples, last=True)
        end = (first + len(samples) - self.margin) * self.rate_out // self.rate_in
        return start, converted[: max(0, end - start)]


class Converter:
    """Converts unbroken input that begins at the sample `first`."""

    def __init__(self, rates: Rates, first: int) -> None:
        self.next_in = first
        rate_in, rate_out = rates.rate_in, rates.rate_out
        # The input is padded with zeros, back to the last instant at which both rates have a sample.
        self._lead = first % (rate_in // math.gcd(rate_in, rate_out))
        self._next_out = (first - self._lead) * rate_out // rate_in
        self._valid_from = -(-(first + rates.margin) * rate_out // rate_in)
        self._resampler = soxr.ResampleStream(rate_in, rate_out, 1, "float32", "HQ") if rates.margin else None

    def add(self, samples: Samples, last: bool = False) -> tuple[int, Samples]:
        """The place of the output's first sample, and the output, which may be empty."""
        self.next_in += len(samples)
        if self._resampler is not None:
            samples = self._resampler.resample_chunk(np.concatenate([np.zeros(self._lead, np.float32), samples]), last)
        start, self._next_out, self._lead = self._next_out, self._next_out + len(samples), 0
        skipped = max(0, self._valid_from - start)
        return start + skipped, samples[skipped:]
