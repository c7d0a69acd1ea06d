"""TRACK.csv: each node's clock over time."""

import csv
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import NamedTuple

from wasn.files.atomic import replacing
from wasn.files.names import spreadsheet_text


class TrackRow(NamedTuple):
    """The sound at the output's sample `n` is at the node's sample `n + delay_samples`. None means unknown."""

    time_s: float
    node: str
    state: str
    sro_ppm: float | None = None
    delay_samples: float | None = None
    sro_std_ppm: float | None = None
    delay_std_samples: float | None = None


@contextmanager
def writing_track(path: Path) -> Iterator[Callable[[TrackRow], None]]:
    """Gives a function that appends a row. The file appears only if the block ends well."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(TrackRow._fields)
        cell_of = cache(spreadsheet_text)

        def append(row: TrackRow) -> None:
            numbers = ("" if value is None or not math.isfinite(value) else f"{value:.5f}" for value in row[3:])
            table.writerow([f"{row.time_s:.3f}", cell_of(row.node), row.state, *numbers])

        yield append
