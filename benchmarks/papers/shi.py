"""Shi, Yang, Chen and Yang (2024), section 5.2: the RMSE and the anomalies of DXCP-PHAT and FS-DXCP against SNR."""

import itertools
from collections import defaultdict

import numpy as np

from benchmarks import rooms
from benchmarks.papers.measures import rms
from benchmarks.rooms import RATE
from wasn.dsp.dxcp import Dxcp
from wasn.dsp.fs_dxcp import FsDxcp
from wasn.sim.clock import record

SECONDS = 60
SETTLING_S = 20  # the paper leaves its settling time unstated
SNRS_DB = (-10, -5, 0, 5, 10)
ROOMS = list(itertools.product((1, 2), (0.2, 0.6)))  # talkers, and T60 in seconds
RATES_PPM = np.arange(-100, 101, 20)
SEARCHED_DRIFT = 200e-6
BABBLE_DB = 20
ANOMALY_PPM = 10
FRAMES_PER_ESTIMATE = 8
METHODS = {
    "DXCP-PHAT": (Dxcp, "phat"),
    "FS-DXCP": (FsDxcp, "phat"),
    "DXCP, noise-aware": (Dxcp, "noise-aware"),
    "FS-DXCP, noise-aware": (FsDxcp, "noise-aware"),
}


def estimates_ppm(estimator: Dxcp, reference: np.ndarray, node: np.ndarray) -> np.ndarray:
    """The bare method, as in the paper: no offset to find, no expected drift, and no estimate is withheld."""
    span = estimator.size + (FRAMES_PER_ESTIMATE - 1) * estimator.hop
    found = []
    for start in range(0, min(len(reference), len(node)) - span, FRAMES_PER_ESTIMATE * estimator.hop):
        estimator.update(reference[start : start + span], node[start : start + span])
        if start + span >= SETTLING_S * RATE:
            found.append(estimator.estimate().drift * 1e6)
    return np.array(found)


def sound_field(speakers, talkers: int, t60_s: float, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The talkers, and the babble. A diffuse field is nearly incoherent at this spacing, so each node gets its own."""
    places = rooms.scatter(2 + talkers, rng)
    dry = rooms.voices(speakers, talkers, SECONDS, rng)
    speech = sum(rooms.heard(voice, place, places[:2], t60_s) for voice, place in zip(dry, places[2:], strict=True))
    babble = np.array([sum(rooms.voices(speakers, rooms.MIN_SPEAKERS, SECONDS, rng)) for _ in speech])
    return speech, babble / babble.std() * speech.std(axis=1, keepdims=True) * np.float32(10 ** (-BABBLE_DB / 20))


def run(speakers, trials: int, seed: int) -> None:
    errors = defaultdict(list)
    for (index, room), trial in itertools.product(enumerate(ROOMS), range(trials)):
        rng = np.random.default_rng([seed, index, trial])
        speech, babble = sound_field(speakers, *room, rng)
        sro_ppm = rng.choice(RATES_PPM)
        clean, noise = speech + babble, rooms.hiss(speech, 0, rng)
        node_clean, node_noise = record(clean[1], sro_ppm), record(noise[1], sro_ppm)
        for snr_db, (name, (method, weighting)) in itertools.product(SNRS_DB, METHODS.items()):
            gain = np.float32(10 ** (-snr_db / 20))
            estimator = method(RATE, SEARCHED_DRIFT, weighting)
            error = estimates_ppm(estimator, clean[0] + gain * noise[0], node_clean + gain * node_noise) - sro_ppm
            errors[snr_db, room, name].append(error)

    def cells(snr_db, chosen_rooms):
        for name in METHODS:
            runs = [error for room in chosen_rooms for error in errors[snr_db, room, name]]
            yield f"{np.mean([rms(error) for error in runs]):.2f}, {np.mean(np.abs(runs) > ANOMALY_PPM):.1%}"

    rooms.print_table(
        f"Shi et al.: mean RMSE in ppm, and anomalies; {trials} trials in each of {len(ROOMS)} rooms",
        ["SNR", *METHODS],
        ([f"{snr_db} dB", *cells(snr_db, ROOMS)] for snr_db in SNRS_DB),
    )
    rooms.print_table(
        "The same at −5 dB, room by room",
        ["Talkers, T60", *METHODS],
        ([f"{talkers}, {t60_s} s", *cells(-5, [(talkers, t60_s)])] for talkers, t60_s in ROOMS),
    )
