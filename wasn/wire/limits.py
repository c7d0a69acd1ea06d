"""The limits that nodes and the fusion agree on. docs/protocol.md lists them."""

from wasn.errors import UsageError

DEFAULT_RATE = 16_000
MIN_RATE, MAX_RATE = 8_000, 96_000
MAX_NODE_CHANNELS = 64  # the largest arrays that are sold as one sound card
MAX_MESSAGE_BYTES = 256 * 1024  # holds 30 ms of 40 channels at 48 kHz; a node splits a larger block
CURVE_OVERHEAD_BYTES = 33  # what encryption adds to each part of a message
MIN_BLOCK_MS, MAX_BLOCK_MS = 4, 200
MAX_BATCH_MS = 100  # with a block on top, still within the least that a frame waits
MAX_BACKLOG_S = 600
MAX_SPANS = 32  # in one acknowledgement

BACKFILL_SPEED = 4  # a node sends its backlog at most this many times faster than real time
MAX_SPEED = 8  # the fusion takes this many seconds of audio from a node in each second...
MAX_BURST_S = 15  # ...and this many at once, as when a link lets go of what it held


def check_range(name: str, value: float, low: float, high: float) -> None:
    if not low <= value <= high:  # NaN fails too
        raise UsageError(f"{name} is {value}, but must be from {low} to {high}.")
