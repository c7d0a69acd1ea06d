"""Maps the rows of published blocks, which come and go, to columns: the fixed channels of an output."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wasn.files.description import Description, StartTime
from wasn.wire.topics import Audio

Column = tuple[str, int]  # a node, and one of its channels


def columns_of(audio: Audio) -> list[Column]:
    return list(dict.fromkeys((row.node, row.channel) for row in audio.channels))


def arrange(audio: Audio, columns: Sequence[Column]) -> NDArray[np.float32]:
    """A row for each column, of zeros where the block has none."""
    rows = {(row.node, row.channel): index for index, row in enumerate(audio.channels)}
    present = [index for index, column in enumerate(columns) if column in rows]
    samples = np.zeros((len(columns), audio.length), np.float32)
    samples[present] = audio.samples[[rows[columns[index]] for index in present]]
    return samples


def describe(columns: Sequence[Column], time_ns: int) -> Description:
    widths = Counter(node for node, _ in columns)
    names = [f"{node}:{channel}" if channel or widths[node] > 1 else node for node, channel in columns]
    return Description(names, StartTime.from_unix(time_ns))
