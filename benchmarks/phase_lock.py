"""The timing error through a meeting that has all the trouble: changes of talker, a long silence and a slip."""

import warnings
from pathlib import Path

import numpy as np

import wasn
from benchmarks import rooms
from benchmarks.frozen_mvdr import lags, spectra
from benchmarks.rooms import RATE
from wasn.sim.clock import record

SECONDS, SETTLED_S, PERIOD_S = 480, 20, 2
TALKERS, TURN_S, PAUSE_S = 4, (3, 12), (0.2, 2)
SILENCE_S = (180, 240)
SLIP_S, SLIP_SAMPLES, RECOVERY_S = 360, 733, 6
T60_S, SNR_DB = 0.3, 20
METHODS = {
    "DXCP alone": ("#e69f00", {"online": True, "estimator": "dxcp"}),
    "phase lock, online": ("#0072b2", {"online": True}),
    "phase lock, offline": ("#009e73", {}),
}


def meeting(speakers, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """What two wired microphones hear, and what the second records on its own clock."""
    places = rooms.scatter(2 + TALKERS, rng)
    talks, at_s = np.zeros((TALKERS, SECONDS * RATE), bool), 0.0
    while at_s < SECONDS:
        turn_s = rng.uniform(*TURN_S)
        talks[rng.integers(TALKERS), int(at_s * RATE) : int((at_s + turn_s) * RATE)] = True
        at_s += turn_s + rng.uniform(*PAUSE_S)
    talks[:, SILENCE_S[0] * RATE : SILENCE_S[1] * RATE] = False
    sources = zip(rooms.voices(speakers, TALKERS, SECONDS, rng), talks, places[2:], strict=True)
    wired = sum(rooms.heard(dry * talking, place, places[:2], T60_S) for dry, talking, place in sources)
    wired += rooms.hiss(wired, SNR_DB, rng)
    wired *= 0.9 / np.abs(wired).max()
    node = record(wired[1], rooms.wandering_ppm(rng.uniform(-100, 100), wired.shape[1], rng))
    return wired, np.delete(node, slice(SLIP_S * RATE, SLIP_S * RATE + SLIP_SAMPLES))


def plot(times_s: np.ndarray, errors: dict[str, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.2), layout="constrained")
    axes = figure.subplots()
    for name, error in errors.items():
        axes.plot(times_s / 60, error, color=METHODS[name][0], label=name, linewidth=1.5)
    axes.axvspan(SILENCE_S[0] / 60, SILENCE_S[1] / 60, color="0.92", zorder=0)
    axes.axvline(SLIP_S / 60, color="0.6", linestyle=":")
    for at_s, text in ((np.mean(SILENCE_S), "silence"), (SLIP_S, f"{SLIP_SAMPLES} samples lost")):
        axes.annotate(text, (at_s / 60, 1.02), xycoords=("data", "axes fraction"), ha="center")
    axes.set_yscale("symlog", linthresh=0.1)
    axes.yaxis.set_major_formatter("{x:g}")
    axes.set(xlabel="minutes", ylabel="timing error, samples", xlim=(0, SECONDS / 60))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=len(errors), frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = rooms.parser(__doc__)
    parser.add_argument("--plot", type=Path, help="draw the errors into this PNG file")
    arguments = parser.parse_args()
    wired, node = meeting(arguments.speech, np.random.default_rng(arguments.seed))
    starts_s = np.arange(SETTLED_S, SECONDS - 2 * PERIOD_S, PERIOD_S)
    errors = {}
    warnings.simplefilter("ignore", UserWarning)  # of the silence and the slip that we put there
    for name, (_, options) in METHODS.items():
        output = wasn.synchronize([wired[0], node], RATE, **options).samples
        error = np.array([lags(*(spectra(x, (at, at + PERIOD_S)) for x in (output, wired)))[0] for at in starts_s])
        errors[name] = error - np.median(error[starts_s < SILENCE_S[0]])
        errors[name][(starts_s >= SLIP_S - PERIOD_S) & (starts_s < SLIP_S + RECOVERY_S)] = np.nan
    spans = {"Talk": (0, SILENCE_S[0]), "Silence": SILENCE_S, "After it": (SILENCE_S[1] + RECOVERY_S, SLIP_S)}
    spans["After the slip"] = (SLIP_S, SECONDS)
    masks = [(starts_s >= first) & (starts_s < last) for first, last in spans.values()]
    rooms.print_table(
        f"RMS timing error in samples, without the {RECOVERY_S} s after the silence and the slip",
        ["Method", *spans],
        ([name, *(f"{np.sqrt(np.nanmean(error[mask] ** 2)):.3f}" for mask in masks)] for name, error in errors.items()),
    )
    if arguments.plot:
        plot(starts_s + PERIOD_S / 2, errors, arguments.plot)


if __name__ == "__main__":
    main()
