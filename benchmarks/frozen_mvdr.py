"""What staying aligned buys: an MVDR beamformer is trained once, frozen, and then left for ten minutes.

Four nodes with wandering clocks hear a talker, a second talker and a fan. Each array's beamformer is trained on that
array's own output, so constant offsets do no harm: only a change of timing does.
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import signal

import wasn
from benchmarks import rooms
from benchmarks.rooms import RATE
from benchmarks.speech_snr import BAND_EDGES_HZ
from tests.sounds import stft_at
from wasn.dsp.gcc import correlation_peak, phase_transform
from wasn.sim.clock import record

NODES = 4
T60_S = 0.3
FAN_DB, HISS_DB = 10, 30  # below the talker
MAX_PPM, MAX_LATE_S = 100, 0.5
TRAINING_S = (20, 80)
PERIOD_S = 20  # each gain is measured over this long
SIZE, HOP = 4096, 2048  # longer than most of the room's response, as a beamformer's frames must be
LOADING = 1e-4
TIMING_BAND_HZ = (250, 3300)
COLOURS = {"wired": "#222222", "auto": "#0072b2", "dxcp": "#e69f00", "none": "#c0392b"}
LABELS = {"wired": "wired array", "auto": "wasn", "dxcp": "DXCP alone", "none": "no drift compensation"}


@dataclass(frozen=True)
class Scene:
    wired: np.ndarray  # [node, sample]
    target: np.ndarray  # the wanted talker alone, at the reference
    recordings: list[np.ndarray]
    late_s: np.ndarray


@dataclass(frozen=True)
class Result:
    gain_db: np.ndarray  # for each period after the training
    timing_samples: np.ndarray  # RMS over the nodes, against the training's timing


def render(speakers, seconds: float, rng: np.random.Generator) -> Scene:
    places = rooms.scatter(NODES + 3, rng)
    talkers = rooms.voices(speakers, 2, seconds, rng)
    fan = signal.lfilter([1], [1, -0.9], rng.standard_normal(len(talkers[0]))).astype(np.float32)
    sources = zip([*talkers, fan / fan.std() * 10 ** (-FAN_DB / 20)], places[NODES:], strict=True)
    target, *others = (rooms.heard(dry, place, places[:NODES], T60_S) for dry, place in sources)
    wired = target + sum(others) + rooms.hiss(target, HISS_DB, rng)
    scale = 0.9 / np.abs(wired).max()
    wired *= scale
    late_s = np.append(0, rng.uniform(-MAX_LATE_S, MAX_LATE_S, NODES - 1))
    nodes = [
        record(row, rooms.wandering_ppm(rng.uniform(-MAX_PPM, MAX_PPM), len(row), rng), late)
        for row, late in zip(wired[1:], late_s[1:], strict=True)
    ]
    return Scene(wired, target[0] * scale, [wired[0], *nodes], late_s)


def array_output(scene: Scene, kind: str) -> np.ndarray:
    if kind == "wired":
        return scene.wired
    if kind == "none":  # it is even told the true starts
        starts = np.rint(scene.late_s * RATE).astype(int)
        padded = [np.pad(recording, RATE) for recording in scene.recordings]
        return np.array([row[RATE - start :][: len(scene.target)] for row, start in zip(padded, starts, strict=True)])
    return wasn.synchronize(scene.recordings, RATE, online=True, estimator=kind).samples


def spectra(sound: np.ndarray, span_s: tuple[float, float]) -> np.ndarray:
    """As `[bin, channel, frame]`."""
    piece = np.atleast_2d(sound)[:, span_s[0] * RATE : span_s[1] * RATE]
    return stft_at(piece, np.arange(0, piece.shape[1] - SIZE, HOP), SIZE).T.astype(complex)


def train(heard: np.ndarray, target: np.ndarray) -> np.ndarray:
    """MVDR weights `[bin, 1, channel]` that pass the talker as the reference hears them. Training knows that sound."""
    steering = heard @ target.conj().mT / np.sum(np.abs(target) ** 2, axis=2, keepdims=True)
    noise = heard - steering * target
    covariance = noise @ noise.conj().mT
    covariance += LOADING * np.trace(covariance, axis1=1, axis2=2)[:, None, None] * np.eye(NODES)
    weights = np.linalg.solve(covariance, steering).conj().mT
    return weights / (weights @ steering)


def gain_db(weights: np.ndarray, heard: np.ndarray, target: np.ndarray) -> float:
    """How much less the beam differs from the talker than the reference does, as a mean over thirds of an octave."""
    before, after = (
        np.histogram(np.fft.rfftfreq(SIZE, 1 / RATE), BAND_EDGES_HZ, weights=np.sum(np.abs(error) ** 2, axis=(1, 2)))[0]
        for error in (heard[:, :1] - target, weights @ heard - target)
    )
    return float(np.mean(10 * np.log10(before / after)))


def lags(heard: np.ndarray, wired: np.ndarray) -> np.ndarray:
    """By how many samples each node trails its wired twin."""
    band = slice(*(hz * SIZE // RATE for hz in TIMING_BAND_HZ))
    omega = 2 * np.pi * np.fft.rfftfreq(SIZE)[band]
    found = []
    for cross in phase_transform(heard * wired.conj())[band, 1:].sum(axis=2).T:
        rough = correlation_peak(cross, SIZE, SIZE / 2).lag
        found.append(rough - omega @ np.angle(cross * np.exp(1j * omega * rough)) / (omega @ omega))
    return np.array(found)


def evaluate(scene: Scene, output: np.ndarray) -> Result:
    heard = spectra(output, TRAINING_S)
    weights = train(heard, spectra(scene.target, TRAINING_S))
    trained_lags = lags(heard, spectra(scene.wired, TRAINING_S))
    gains, timing = [], []
    for start_s in range(TRAINING_S[1], len(scene.target) // RATE - PERIOD_S, PERIOD_S):
        heard, target, wired = (spectra(x, (start_s, start_s + PERIOD_S)) for x in (output, scene.target, scene.wired))
        gains.append(gain_db(weights, heard, target))
        timing.append(np.sqrt(np.mean((lags(heard, wired) - trained_lags) ** 2)))
    return Result(np.array(gains), np.array(timing))


def plot(results: list[dict[str, Result]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.4), layout="constrained")
    timing, gain = figure.subplots(1, 2)
    for kind, colour in COLOURS.items():
        gains = np.mean([room[kind].gain_db for room in results], axis=0)
        minutes = (np.arange(len(gains)) + 0.5) * PERIOD_S / 60
        style = {"linestyle": ":", "zorder": 3} if kind == "wired" else {}
        gain.plot(minutes, gains, color=colour, label=LABELS[kind], linewidth=2, **style)
        if kind != "wired":
            errors = np.mean([room[kind].timing_samples for room in results], axis=0)
            timing.semilogy(minutes, errors, color=colour, linewidth=2)
    timing.set(title="Timing error", ylabel="samples at 16 kHz")
    timing.yaxis.set_major_formatter("{x:g}")
    gain.set(title="Gain of a frozen MVDR beamformer", ylabel="dB")
    for axes in (timing, gain):
        axes.set(xlabel="minutes since training", xlim=(0, None))
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(alpha=0.25)
    figure.legend(loc="outside lower center", ncols=len(COLOURS), frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = rooms.parser(__doc__)
    parser.add_argument("--rooms", type=rooms.natural, default=3)
    parser.add_argument("--minutes", type=rooms.natural, default=10)
    parser.add_argument("--plot", type=Path, help="draw the mean of the rooms into this PNG file")
    arguments = parser.parse_args()
    if not (arguments.rooms and 1 <= arguments.minutes <= 15):
        parser.error("give 1 room or more, and 1 to 15 minutes: after that, raw channels drift beyond the measure")
    results = []
    for room in range(arguments.rooms):
        seconds = TRAINING_S[1] + 60 * arguments.minutes + 2
        scene = render(arguments.speech, seconds, np.random.default_rng([arguments.seed, room]))
        results.append({kind: evaluate(scene, array_output(scene, kind)) for kind in COLOURS})

    def row(number, room, kind):
        result, loss = room[kind], room["wired"].gain_db - room[kind].gain_db
        figures = (result.gain_db.mean(), loss.mean(), loss.max())
        return [number, kind, *(f"{figure:.2f}" for figure in figures), f"{result.timing_samples.max():.3f}"]

    rooms.print_table(
        f"A frozen MVDR beamformer over {arguments.minutes} minutes, in periods of {PERIOD_S} s",
        ["Room", "Array", "Mean gain, dB", "Mean loss, dB", "Worst loss, dB", "Worst timing error, samples"],
        (row(number, room, kind) for number, room in enumerate(results, 1) for kind in room),
    )
    if arguments.plot:
        plot(results, arguments.plot)


if __name__ == "__main__":
    main()
