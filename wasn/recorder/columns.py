"""An output's channels are fixed, while the rows of the blocks come and go."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from wasn.files.description import Description, StartTime
from wasn.recorder.side_file import Key
from wasn.wire.topics import Audio


def keys_of(audio: Audio) -> list[Key]:
    return list(dict.fromkeys((row.node, row.channel) for row in audio.channels))


def arrange(audio: Audio, keys: Sequence[Key]) -> NDArray[np.float32]:
    """A row for each key, of zeros where the block has none."""
    rows = {(row.node, row.channel): index for index, row in enumerate(audio.channels)}
    present = [column for column, key in enumerate(keys) if key in rows]
    samples = np.zeros((len(keys), audio.length), np.float32)
    samples[present] = audio.samples[[rows[keys[column]] for column in present]]
    return samples


def describe(keys: Sequence[Key], time_ns: int) -> Description:
    widths = Counter(node for node, _ in keys)
    names = [f"{node}:{channel}" if channel or widths[node] > 1 else node for node, channel in keys]
    return Description(names, StartTime.from_unix(time_ns))
