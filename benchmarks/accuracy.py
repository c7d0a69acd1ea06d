"""How well `wasn sync` aligns the scenes of `benchmarks.scenes`, online and offline."""

import argparse
import ast
import warnings
from collections.abc import Iterator
from dataclasses import fields

import numpy as np

import wasn
from benchmarks import rooms, scenes
from benchmarks.rooms import RATE
from wasn.dsp.gcc import correlation_peak, phase_transform
from wasn.engine.estimators.lock.tuning import TUNING

SETTLED_S, ALIGNED, REACH = 20, 0.25, 4000
BEFORE_LOSS_S, AFTER_LOSS_S = 1, 2  # the seconds that begin within these of a loss are left out
BAND = slice(500, 6600)  # 250 to 3300 Hz


def timing(output: np.ndarray, wired: np.ndarray, second: int) -> float:
    """By how many samples the output trails the wired channel in this second."""
    window = np.hanning(RATE)

    def cross(shift: int) -> np.ndarray:
        ours, theirs = (sound[second * RATE + at :][:RATE] * window for sound, at in ((output, shift), (wired, 0)))
        spectrum = np.fft.rfft(ours, 2 * RATE) * np.fft.rfft(theirs, 2 * RATE).conj()
        return phase_transform(spectrum.astype(np.complex64))

    whole = round(correlation_peak(cross(0), 2 * RATE, REACH).lag)
    spectrum, omega, part = cross(whole)[BAND], np.pi * np.arange(BAND.start, BAND.stop) / RATE, 0.0
    for _ in range(3):
        part -= omega @ np.angle(spectrum * np.exp(1j * omega * part)) / (omega @ omega)
    return whole + part


def figures(scene: scenes.Scene, online: bool) -> Iterator[dict[str, float]]:
    """For each node but the reference."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of the troubles that we put there
        result = wasn.synchronize(scene.recordings, RATE, online=online)
    for node in range(1, len(scene.wired)):
        rows = [row for row in result.track if row.node == f"node{node}"]
        losses_s = scene.losses_s[0] + scene.losses_s[node]
        seconds = np.arange(SETTLED_S, scene.wired.shape[1] // RATE - 2)
        seconds = [s for s in seconds if not any(-BEFORE_LOSS_S < s - at_s < AFTER_LOSS_S for at_s in losses_s)]
        errors = np.array([timing(result.samples[node], scene.wired[node], second) for second in seconds])
        errors = np.abs(errors - np.median(errors))
        said = [rows[at] for at in np.searchsorted([row.time_s for row in rows], np.add(seconds, 0.5))]
        claims = np.array(
            [0.02 + 3 * row.delay_std_samples if row.state in ("locked", "holding") else np.inf for row in said]
        )
        yield {
            "wander": np.sqrt(np.mean(errors**2)),
            "aligned": np.mean(errors < ALIGNED),
            "overclaim": np.mean(errors > claims),
            "lock_s": next((row.time_s for row in rows if row.state == "locked"), np.inf),
        }


def table_row(name: str, speakers, seeds: range) -> list[str]:
    online, offline = [], []
    for seed in seeds:
        scene = scenes.render(name, speakers, seed)
        online += figures(scene, online=True)
        offline += figures(scene, online=False)

    def both(key: str, cell) -> list[str]:
        return [cell([pair[key] for pair in pairs]) for pairs in (online, offline)]

    return [
        f"`{name}`: {scenes.KINDS[name].about}",
        *both("wander", lambda values: f"{np.median(values):.2g} ({max(values):.2g})"),
        ", ".join(both("aligned", lambda values: f"{np.mean(values):.0%}")),
        ", ".join(both("overclaim", lambda values: f"{np.mean(values):.1%}")),
        f"{np.median([pair['lock_s'] for pair in online]):.0f}",
    ]


def tune(text: str) -> None:
    name, _, value = text.partition("=")
    if name not in {field.name for field in fields(TUNING)}:
        raise argparse.ArgumentTypeError(f"the lock's Tuning has no {name!r}")
    object.__setattr__(TUNING, name, ast.literal_eval(value))  # it is frozen for everybody else


def main() -> None:
    parser = rooms.parser(__doc__)
    parser.add_argument("--seeds", type=rooms.natural, default=3, help="how many, from --seed on")
    parser.add_argument("--scene", action="append", choices=scenes.KINDS, help="only this one; may be repeated")
    parser.add_argument("--tune", action="append", type=tune, metavar="NAME=VALUE", help="change the lock's tuning")
    arguments = parser.parse_args()
    seeds = range(arguments.seed, arguments.seed + max(arguments.seeds, 1))
    rooms.print_table(
        "Wander in samples: the median over all pairs, and the worst. The shares are online, then offline.",
        ["Scene", "Online", "Offline", "Aligned", "Overclaim", "First lock, s"],
        (table_row(name, arguments.speech, seeds) for name in arguments.scene or scenes.KINDS),
    )


if __name__ == "__main__":
    main()
