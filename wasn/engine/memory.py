"""The room's memory: what outlasts a restart, and its versioned form as bytes. It holds no audio.

The bytes are `MAGIC`, a CRC-32 of the rest as four bytes, big-endian, and a msgpack map:

    version  1
    rate     the network's rate in Hz
    rows     the nodes' names, in the order of the output's rows
    rates    each name's ppm, against any one clock
    pairs    [first name, second name, patterns], for the pairs through which nodes were aligned
    pattern  [matched filter as int8, real and imaginary in turn; lag; variance; hops; steady]
"""

import math
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

import msgpack
import numpy as np

from wasn.engine.estimators.lock.spectra import BINS
from wasn.engine.pair import Pattern
from wasn.errors import WasnError

MAGIC, VERSION = b"wasn memory\n", 1
MAX_NAMES = 1024  # more than a fusion takes
MAX_BYTES = 32 << 20
PATTERNS_IN_ALL, LEAST_PATTERNS = 256, 4  # of 3.7 kB each: a small array keeps all it offers, a large one a few a pair
MAX_PPM = 10_000.0
MAX_LAG = 1e6


class DamagedError(WasnError):
    """The bytes were a memory once, or were meant to become one."""


class Memory:
    def __init__(self, rate: int) -> None:
        self.rate = rate
        self.rows: list[str] = []
        self.rates_ppm: dict[str, float] = {}
        self.pairs: dict[tuple[str, str], list[Pattern]] = {}  # a forest, oldest first

    def patterns(self, first: str, second: str) -> list[Pattern]:
        if (second, first) in self.pairs:
            return [pattern.reversed() for pattern in self.pairs[second, first]]
        return self.pairs.get((first, second), [])

    def note_rows(self, names: Iterable[str]) -> None:
        """Names that are new come last. Past the limit, those go that are absent."""
        names = list(names)
        known, present = set(self.rows), set(names)
        self.rows += [name for name in names if name not in known]
        for name in [name for name in self.rows if name not in present][: max(len(self.rows) - MAX_NAMES, 0)]:
            self.rows.remove(name)
            self.rates_ppm.pop(name, None)
            self.pairs = {pair: patterns for pair, patterns in self.pairs.items() if name not in pair}

    def note_rate(self, name: str, ppm: float) -> None:
        self.rates_ppm[name] = ppm

    def note_pair(self, first: str, second: str, patterns: Sequence[Pattern]) -> None:
        """If the pair closes a loop, the oldest pair of that loop goes."""
        self.drop_pair(first, second)
        self.pairs[first, second] = list(patterns)
        groups: dict[str, str] = {}

        def group(name: str) -> str:
            while name in groups:
                name = groups[name]
            return name

        for pair in reversed(list(self.pairs)):
            one, other = map(group, pair)
            if one == other:
                del self.pairs[pair]
            else:
                groups[other] = one

    def drop_pair(self, first: str, second: str) -> None:
        self.pairs.pop((first, second), None)
        self.pairs.pop((second, first), None)

    def encode(self) -> bytes:
        most = max(PATTERNS_IN_ALL // max(len(self.pairs), 1), LEAST_PATTERNS)
        pairs = [[*pair, [_pack(pattern) for pattern in patterns[:most]]] for pair, patterns in self.pairs.items()]
        body = msgpack.packb(
            {"version": VERSION, "rate": self.rate, "rows": self.rows, "rates": self.rates_ppm, "pairs": pairs}
        )
        return MAGIC + zlib.crc32(body).to_bytes(4) + body


def decode(data: bytes, rate: int) -> Memory:
    """A `WasnError` says what is wrong with `data`. Landmarks from another network rate are left out."""
    head = data[: len(MAGIC)].rstrip(b"\0")  # a power cut can leave a file empty, or full of zeros
    if not MAGIC.startswith(head) or len(data) > MAX_BYTES:
        raise WasnError("it is not a room's memory")
    checksum, body = data[len(MAGIC) :][:4], data[len(MAGIC) + 4 :]
    if not body or checksum != zlib.crc32(body).to_bytes(4):
        raise DamagedError("it is damaged")
    try:
        document = msgpack.unpackb(body, max_array_len=MAX_NAMES, max_map_len=MAX_NAMES)
        if document["version"] != VERSION:
            raise WasnError(f"it has version {document['version']!r:.20}, and this wasn reads {VERSION}")
        memory = Memory(rate)
        memory.rows = list(dict.fromkeys(map(_name, document["rows"])))
        memory.rates_ppm = {_name(name): _number(ppm, MAX_PPM) for name, ppm in document["rates"].items()}
        if document["rate"] == rate:
            memory.pairs = {
                (_name(first), _name(second)): [_unpack(*pattern) for pattern in patterns]
                for first, second, patterns in document["pairs"]
                if first != second
            }
    except (ValueError, TypeError, LookupError, AttributeError, msgpack.UnpackException):
        raise DamagedError("it is damaged") from None
    return memory


def _pack(pattern: Pattern) -> list[Any]:
    parts = pattern.matched_filter.view(np.float32)
    levels = np.rint(parts * (127 / (np.abs(parts).max() + 1e-30))).astype(np.int8)
    return [levels.tobytes(), float(pattern.lag), float(pattern.variance), pattern.hops, pattern.steady]


def _unpack(levels: bytes, lag: float, variance: float, hops: int, steady: bool) -> Pattern:
    parts = np.frombuffer(levels, np.int8).reshape(2 * BINS).astype(np.float32) / 127
    return Pattern(
        parts.view(np.complex64),
        _number(lag, MAX_LAG),
        abs(_number(variance, MAX_LAG)),
        int(_number(hops, 8)),
        bool(steady),
    )


def _name(value: object) -> str:
    if not isinstance(value, str):
        raise TypeError
    return value


def _number(value: float, most: float) -> float:
    if not math.fabs(value) <= most:
        raise ValueError
    return float(value)
