"""Reads `--audio-track FILE:N`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from wasn.errors import UsageError
from wasn.files.names import printable


def chosen_tracks(choices: Sequence[str], inputs: Sequence[Path]) -> dict[int, int]:
    """The track for each input that has a choice, by the input's place. FILE is its path, or just its name."""
    tracks: dict[int, int] = {}
    for choice in choices:
        label = f"--audio-track {printable(choice)}"
        if not (match := re.fullmatch(r"(.+):([1-9][0-9]{0,5})", choice, re.DOTALL)):
            raise UsageError(f"{label}: give a file and a number from 1, as in --audio-track camera.mov:2")
        places = [at for at, path in enumerate(inputs) if os.path.abspath(path) == os.path.abspath(match[1])]
        places = places or [at for at, path in enumerate(inputs) if path.name == match[1]]
        if not places:
            raise UsageError(f"{label}: that file is not among the inputs")
        if not (free := [at for at in places if at not in tracks]):
            raise UsageError(f"{label}: that file has a track already; name it twice as an input to take two")
        tracks[free[0]] = int(match[2])
    return tracks
