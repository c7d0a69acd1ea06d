"""Separates two talkers with two microphones, by DUET (Yilmaz and Rickard 2004) on the synchronized STFT.

    python examples/duet.py                 # a made-up mixture
    python examples/duet.py aligned.wav     # the first two channels of a file from `wasn sync` or `wasn record`

Each talker reaches the second microphone with an attenuation and a delay of their own, and each bin goes to the talker
whose path explains it best. That needs a room with little echo. The second channel is analysed once for each talker,
with the window moved by that talker's delay.
"""

import argparse
import pathlib
from typing import NamedTuple

import numpy as np
import soundfile

import wasn
from wasn.sim.talker import speech

SIZE = 1024
OMEGA = 2 * np.pi * np.fft.rfftfreq(SIZE)
DELAYS = np.arange(-250, 250, 0.125)  # the window can move by less than SIZE / 4 samples: 5 m at 16 kHz
EXPLAINED_RADIANS = 0.8
ROUNDS = 5


class Path(NamedTuple):
    """How a talker sounds at the second microphone, against the first."""

    attenuation: float
    delay: float


def rough_paths(first, second):
    """The delay that most bins vote for, and then the same among the bins that it does not explain."""
    cross = second * first.conj()
    votes = cross / (np.abs(cross) + np.abs(cross).mean())
    paths = []
    for _ in range(2):
        delay = DELAYS[(np.exp(1j * np.outer(DELAYS, OMEGA)) @ votes.sum(axis=0)).real.argmax()]
        error = np.abs(np.angle(votes * np.exp(1j * OMEGA * delay)))
        # Bins of opposite phase go too, or those that are left would vote against this delay's neighbours.
        votes = votes * (np.abs(error - np.pi / 2) < np.pi / 2 - EXPLAINED_RADIANS)
        paths.append(Path(1.0, delay))
    return sorted(paths, key=lambda path: path.delay)


def refined(path, first, aligned):
    """The path that fits one talker's bins, given those of the second channel with `path.delay` taken out."""
    cross = aligned * first.conj()
    if not cross.any():
        return path
    step = -np.sum(np.abs(cross) * OMEGA * np.angle(cross)) / np.sum(np.abs(cross) * OMEGA**2)
    attenuation = np.linalg.norm(aligned) / np.linalg.norm(first)
    return Path(attenuation, np.clip(path.delay + step, DELAYS[0], DELAYS[-1]))


def separate(mixture, synchronized=True):
    """From `[2, sample]`, the two talkers as the first microphone hears them, and their paths."""
    first, second = wasn.sstft(mixture, size=SIZE)
    paths = rough_paths(first, second)
    for _ in range(ROUNDS):
        attenuations, delays = np.array(paths).T[..., None, None]
        moved = wasn.sstft(mixture[1], delays.ravel(), SIZE) if synchronized else second
        aligned = moved * np.exp(1j * OMEGA * delays)
        owner = (np.abs(attenuations * first - aligned) ** 2 / (1 + attenuations**2)).argmin(axis=0)
        masks = np.array([owner == 0, owner == 1])
        paths = list(map(refined, paths, first * masks, aligned * masks))
    combined = (first + attenuations * aligned) / (1 + attenuations**2)
    return wasn.isstft(combined * masks, length=mixture.shape[1]), paths


def delayed(sound, samples):
    size = len(sound) + SIZE
    turn = np.exp(-2j * np.pi * np.fft.rfftfreq(size) * samples)
    return np.fft.irfft(np.fft.rfft(sound, size) * turn, size)[: len(sound)]


def mix(talkers, paths):
    far = [path.attenuation * delayed(talker, path.delay) for talker, path in zip(talkers, paths, strict=True)]
    return np.array([sum(talkers), sum(far)])


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file", nargs="?", help="at most a few minutes long: it is held in memory many times over")
    parser.add_argument("-o", "--output", type=pathlib.Path, default="duet", help="the folder to write to")
    arguments = parser.parse_args()
    try:
        if arguments.file:
            sound, rate = soundfile.read(arguments.file, always_2d=True)
            mixture = sound.T[:2]
            if len(mixture) < 2 or not np.isfinite(mixture).all() or not mixture.any(axis=1).all():
                parser.exit(1, f"{arguments.file} needs sound in each of its first two channels.\n")
        else:
            rng, rate, truth = np.random.default_rng(0), 16_000, [Path(0.8, -40.3), Path(1.2, 75.6)]
            mixture = mix([0.03 * speech(10, rng) for _ in truth], truth)
            print("Made up:", "; ".join(f"attenuation {gain}, delay {delay} samples" for gain, delay in truth))
        talkers, paths = separate(mixture)
        arguments.output.mkdir(parents=True, exist_ok=True)
        for number, (talker, path) in enumerate(zip(talkers, paths, strict=True), 1):
            name = arguments.output / f"talker{number}.wav"
            soundfile.write(name, talker, rate, "FLOAT")
            print(f"{name}: attenuation {path.attenuation:.2f}, delay {path.delay:.2f} samples")
    except (OSError, soundfile.SoundFileError) as error:
        parser.exit(1, f"{error}\n")


if __name__ == "__main__":
    main()
