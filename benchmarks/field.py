"""What wasn makes of real recordings, which have no true clock to compare with.

Each subfolder of FOLDER is one session, with a file for each device. Two things need no truth. The two halves of a
session should give the same rate. And where the room has a steady sound, plain correlation should find that sound at
the same lag in every part of the output.
"""

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import soxr
from scipy import signal

import wasn
from benchmarks.rooms import RATE, print_table
from wasn.files.audio import AudioFile

PART, REACH = 2 * RATE, 2400  # samples
CLEAR = 7.0  # deviations by which a part must match the others, to count
TOLERANCE = RATE // 1000


def read(path: Path) -> np.ndarray:
    file = AudioFile(path)
    return soxr.resample(np.concatenate([block[0] for block in file.blocks()]), file.rate, RATE)


def steadiness(reference: np.ndarray, node: np.ndarray) -> str:
    """In how many parts the correlation of the two has the lag that it has in most."""
    cells = [signal.stft(sound, nperseg=1024)[2] for sound in (reference, node)]
    hertz = np.linspace(0, RATE / 2, 513)[:, None]
    useful = (hertz > 100) & (hertz < 4000) & (np.abs(hertz - np.round(hertz, -3)) > 40)  # Pis whine at every kHz
    ours, theirs = (signal.istft(useful * np.exp(1j * np.angle(one)) * (one != 0))[1] for one in cells)
    starts = range(REACH, len(reference) - PART - REACH, PART)
    patterns = np.array(
        [signal.correlate(theirs[at - REACH : at + PART + REACH], ours[at : at + PART], "valid") for at in starts]
    )
    matches = [signal.correlate(pattern, patterns.sum(axis=0) - pattern, "same") for pattern in patterns]
    lags = [match.argmax() - REACH for match in matches if match.max() > CLEAR * match.std()]
    return f"{np.sum(np.abs(lags) <= TOLERANCE)} of {len(lags)}" if lags else "no steady sound"


def rate(recordings: list[np.ndarray]) -> str:
    (clock,) = wasn.calibrate(recordings, RATE).nodes
    return "not measured" if clock.sro_ppm is None else f"{clock.sro_ppm:+.1f} ± {clock.sro_std_ppm:.1f}"


def rows(session: Path) -> Iterator[list[str]]:
    paths = sorted(path for path in session.iterdir() if not path.name.startswith("."))
    recordings = [read(path) for path in paths]
    result, clocks = wasn.synchronize(recordings, RATE), wasn.calibrate(recordings, RATE).nodes
    for node, clock in enumerate(clocks, 1):
        name = f"{session.name}/{paths[node].name}"
        if clock.offset_s is None:
            yield [name, "not placed", *[""] * 5]
            continue
        late = round(clock.offset_s * RATE)
        shared = recordings[0][max(late, 0) :], recordings[node][max(-late, 0) :]
        half = min(map(len, shared)) // 2
        halves = [rate([sound[at : at + half] for sound in shared]) if half > PART else "" for at in (0, half)]
        locked = np.mean([row.state == "locked" for row in result.track if row.node == f"node{node}"])
        whole = rate([recordings[0], recordings[node]])
        yield [name, f"{clock.offset_s:+.2f}", whole, *halves, f"{locked:.0%}", steadiness(*result.samples[[0, node]])]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    if not (sessions := sorted(path for path in folder.glob("*") if path.is_dir())):
        parser.error(f"{folder} has no subfolders")
    warnings.simplefilter("ignore", UserWarning)  # the table shows what they say
    header = ["File", "Began later, s", "Rate, ppm", "First half", "Second half", "Locked", "Parts within 1 ms"]
    try:
        print_table("Against each session's first file", header, (row for one in sessions for row in rows(one)))
    except wasn.WasnError as error:
        raise SystemExit(str(error)) from None


if __name__ == "__main__":
    main()
