"""Miyabe, Ono and Makino (2015), section 7: the ML estimate's error against length, and what it does for AuxIVA."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import pyroomacoustics as pra
from scipy import signal

import wasn
from benchmarks import rooms
from benchmarks.papers.measures import rms, separation_db
from benchmarks.rooms import RATE
from wasn.dsp import ml
from wasn.sim.clock import record

LENGTHS_S = (3, 5, 10, 20, 30, 60, 180, 300, 1800)
HARDER_UP_TO_S = 300  # noise and moving talkers; the longest recording alone takes most of the time
SHORT_S, SHORT_TRIALS_FACTOR = 60, 4  # short recordings are cheap, and their errors scatter widely
SEPARATION_LENGTHS_S = (10, 30, 120)
RATES_PPM = (31.25, -62.5, 93.75, -31.25, 62.5, -93.75)
SEARCHED_DRIFT = 500e-6
T60_S = 0.13
CENTRE_M = np.array([2.4, 1.7, 1.3])  # off the room's axes, where echoes would arrive in pairs
MICROPHONES_M = CENTRE_M + np.outer([-0.5, 0.5], [0.0215, 0, 0])
DISTANCE_M = 1.5
DIRECTIONS_DEG = ((-50, 30), (-60, -10))
AUXIVA_FRAMES = signal.ShortTimeFFT(signal.get_window("hann", 4096), 2048, RATE)
AUXIVA_ITERATIONS = 30  # now and then too few to converge, which the table of losses shows


@dataclass(frozen=True)
class Trial:
    talkers: np.ndarray  # [talker, microphone, sample]
    sro_ppm: float

    @classmethod
    def render(cls, speakers, seconds: float, number: int, seed: int, moved: bool = False) -> "Trial":
        """Trials go through the paper's rates and places. `moved` gives the same talkers in the other places."""
        dry = rooms.voices(speakers, 2, seconds, np.random.default_rng([seed, number]))
        angles = np.radians(DIRECTIONS_DEG[(number + number // len(RATES_PPM) + moved) % 2])
        places = CENTRE_M + DISTANCE_M * np.stack([np.sin(angles), np.cos(angles), 0 * angles], axis=1)
        talkers = np.array([rooms.heard(*talker, MICROPHONES_M, T60_S) for talker in zip(dry, places, strict=True)])
        talkers *= 0.4 / np.abs(talkers).max()
        return cls(talkers, RATES_PPM[number % len(RATES_PPM)])

    def wired(self, seconds: float) -> np.ndarray:
        return self.talkers[..., : round(seconds * RATE)].sum(axis=0)

    def recorded(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return field[0], record(field[1], self.sro_ppm)

    def error_ppm(self, field: np.ndarray) -> float:
        return ml.estimate(*self.recorded(field), reach=SEARCHED_DRIFT).line.drift * 1e6 - self.sro_ppm


def run(speakers, trials: int, seed: int, lengths_s=LENGTHS_S) -> None:
    errors = defaultdict(list)
    for number in range(trials * SHORT_TRIALS_FACTOR):
        tried_s = [seconds for seconds in lengths_s if seconds <= SHORT_S or number < trials]
        trial = Trial.render(speakers, max(tried_s), number, seed)
        elsewhere = Trial.render(speakers, min(max(tried_s), HARDER_UP_TO_S), number, seed, moved=True)
        rng = np.random.default_rng([seed, number])
        for seconds in tried_s:
            field = trial.wired(seconds)
            errors[seconds, "Clean"].append(trial.error_ppm(field))
            if seconds <= HARDER_UP_TO_S:
                errors[seconds, "0 dB SNR"].append(trial.error_ppm(field + rooms.hiss(field, 0, rng)))
                half = field.shape[1] // 2
                field[:, half:] = elsewhere.wired(seconds)[:, half:]
                errors[seconds, "Talkers move halfway"].append(trial.error_ppm(field))
    columns = list(dict.fromkeys(column for _, column in errors))

    def row(seconds):
        figures = (f"{rms(errors[seconds, column]):.2g}" if errors[seconds, column] else "" for column in columns)
        return [f"{seconds} s", len(errors[seconds, "Clean"]), *figures]

    title = "Miyabe et al.: RMSE of the ML estimate in ppm"
    rooms.print_table(title, ["Length", "Trials", *columns], map(row, lengths_s))


def auxiva(mixture: np.ndarray, iterations: int) -> np.ndarray:
    """Two talkers as the first microphone hears them."""
    spectra = AUXIVA_FRAMES.stft(mixture.astype(float)).T
    return AUXIVA_FRAMES.istft(pra.bss.auxiva(spectra, n_iter=iterations).T, k1=mixture.shape[1])


def run_separation(
    speakers, trials: int, seed: int, lengths_s=SEPARATION_LENGTHS_S, iterations=AUXIVA_ITERATIONS
) -> None:
    scores = defaultdict(lambda: defaultdict(list))
    for number in range(trials):
        trial = Trial.render(speakers, max(lengths_s) + 1, number, seed)
        _, node = trial.recorded(trial.wired(max(lengths_s) + 1))
        for seconds in lengths_s:
            wired = trial.wired(seconds)
            length = wired.shape[1]
            recordings = [wired[0], node[: round(length * (1 + trial.sro_ppm * 1e-6))]]
            mixtures = {
                "Synchronous": wired,
                "Raw": np.stack([wired[0], node[:length]]),
                "`ml`": wasn.synchronize(recordings, RATE, estimator="ml").samples,
                "`auto`": wasn.synchronize(recordings, RATE).samples,
            }
            for name, mixture in mixtures.items():
                scores[seconds][name].append(separation_db(auxiva(mixture, iterations), trial.talkers[:, 0, :length]))
    rooms.print_table(
        f"Miyabe et al.: mean SDR of AuxIVA in dB; {trials} trials",
        ["Length", *mixtures],
        ([f"{seconds} s", *(f"{np.mean(sdrs):.2f}" for sdrs in row.values())] for seconds, row in scores.items()),
    )

    def worst_losses(row):
        return (f"{np.subtract(row['Synchronous'], row[name]).max():.2f}" for name in ("`ml`", "`auto`"))

    rooms.print_table(
        "The largest loss in one trial against its synchronous recording, in dB",
        ["Length", "`ml`", "`auto`"],
        ([f"{seconds} s", *worst_losses(row)] for seconds, row in scores.items()),
    )
