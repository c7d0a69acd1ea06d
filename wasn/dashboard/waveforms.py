"""From blocks of aligned audio to what the page draws and plays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from wasn.wire.names import one_line
from wasn.wire.topics import Audio

MAX_SPAN_S = 2.0
SEARCH_S = 0.5  # a shorter span is the loudest part of this much recent sound, since a pause would show nothing
MAX_ROWS = 16
COLUMNS = 400
HEIGHT = 100  # of a row's peak


def waveforms(blocks: Sequence[Audio], nodes: Sequence[str], span_s: float) -> list[dict[str, Any]]:
    """The same span of these nodes' channels. A row has the least and the greatest value of each column, or None."""
    if not blocks:
        return []
    channels, rate = blocks[-1].channels, blocks[-1].rate
    rows = [row for name in dict.fromkeys(nodes) for row, channel in enumerate(channels) if channel.node == name]
    fitting = set(sorted(rows, key=lambda row: channels[row].channel)[:MAX_ROWS])  # every node's first channels
    rows = [row for row in rows if row in fitting]
    length, searched = max(2, round(span_s * rate)), max(2, round(max(span_s, SEARCH_S) * rate))
    samples = _newest([block.samples[rows] for block in blocks], searched).astype(float)
    valid = _newest([_validity(block, rows) for block in blocks], searched)
    samples = _normalized(samples, valid)
    energy = np.concatenate([[0], np.cumsum((samples**2).sum(axis=0))])
    start = searched - length - int((energy[length:] - energy[:-length])[::-1].argmax())  # of equals, the newest
    samples, valid = samples[:, start : start + length], valid[:, start : start + length]
    samples = HEIGHT * _normalized(samples, valid)
    edges = np.linspace(0, length, min(length, COLUMNS), endpoint=False).astype(int)
    lows, highs = (reduction.reduceat(samples, edges, axis=1) for reduction in (np.minimum, np.maximum))
    whole = np.logical_and.reduceat(valid, edges, axis=1)
    return [
        {
            "node": one_line(channels[row].node),
            "channel": channels[row].channel,
            "low": _listed(low, known),
            "high": _listed(high, known),
        }
        for row, low, high, known in zip(rows, lows, highs, whole, strict=True)
    ]


def mix(block: Audio, chosen: tuple[str, int] | None) -> NDArray[np.float32]:
    """One node's channel, or else the mean of all that have sound. Silence where there is none."""
    rows = [row for row, channel in enumerate(block.channels) if channel.valid and chosen in (None, channel[:2])]
    return (block.samples[rows] / (len(rows) or 1)).sum(axis=0)


def _validity(block: Audio, rows: list[int]) -> NDArray[np.bool_]:
    return np.array([block.channels[row].valid for row in rows], bool)[:, None].repeat(block.length, axis=1)


def _newest(pieces: list[NDArray[Any]], length: int) -> NDArray[Any]:
    joined = np.concatenate(pieces, axis=1)[:, -length:]
    return np.pad(joined, ((0, 0), (length - joined.shape[1], 0)))


def _normalized(samples: NDArray[np.float64], valid: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Each row without its DC and with a peak of 1, since microphones differ widely in both."""
    mean = (samples * valid).sum(axis=1, keepdims=True) / np.maximum(valid.sum(axis=1, keepdims=True), 1)
    swings = (samples - mean) * valid
    return swings / np.maximum(np.abs(swings).max(axis=1, keepdims=True), 1e-9)


def _listed(values: NDArray[np.float64], known: NDArray[np.bool_]) -> list[int | None]:
    return [round(value) if is_known else None for value, is_known in zip(values.tolist(), known, strict=True)]
