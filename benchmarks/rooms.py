"""Real speech in simulated rooms, for the benchmarks. Clocks come from `wasn.sim.clock`."""

import argparse
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np
import pyroomacoustics as pra
import soundfile
import soxr
from scipy import signal

RATE = 16_000
ROOM_M = np.array([5.0, 4.0, 3.0])
WALL_GAP_M = 0.5
SPACING_M = 0.9  # beyond the critical distance, so that echoes are louder than the direct sound
MAX_REFLECTIONS = 50  # later ones are below −35 dB even at a T60 of 0.6 s, and the cost grows with the cube
SUFFIXES = {".flac", ".wav", ".ogg", ".mp3"}
MIN_SPEAKERS, MAX_SPEAKERS = 4, 20
MIN_SPEECH_S, MAX_SPEECH_S = 20, 300
PIECE_S = (5, 15)
ANTI_ALIASING = signal.firwin(255, 7400, fs=RATE, window=("kaiser", 9)).astype(np.float32)


def parser(description: str) -> argparse.ArgumentParser:
    """A command line whose `speech` argument arrives as a list of speakers."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("speech", type=speakers_in, help="a folder with a file or a subfolder for each speaker")
    arguments.add_argument("--seed", type=natural, default=0)
    return arguments


def natural(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")
    return int(text)


def speakers_in(folder: str) -> list[np.ndarray]:
    """The speech of each speaker at 16 kHz, with a standard deviation of 1."""
    if not Path(folder).is_dir():
        raise argparse.ArgumentTypeError(f"{folder} is not a folder")
    speakers = []
    for entry in sorted(Path(folder).iterdir()):
        speech = _joined(sorted(entry.rglob("*")) if entry.is_dir() else [entry])
        if len(speech) >= MIN_SPEECH_S * RATE and speech.std() > 0:
            speakers.append((speech - speech.mean()) / speech.std())
        if len(speakers) == MAX_SPEAKERS:
            break
    if len(speakers) < MIN_SPEAKERS:
        raise argparse.ArgumentTypeError(
            f"{folder} has {len(speakers)} speakers with {MIN_SPEECH_S} s of speech, and {MIN_SPEAKERS} are needed"
        )
    return speakers


def _joined(paths: Iterable[Path]) -> np.ndarray:
    speech = np.zeros(0, np.float32)
    for path in paths:
        if path.suffix.lower() in SUFFIXES and not path.name.startswith(".") and len(speech) < MAX_SPEECH_S * RATE:
            try:
                with soundfile.SoundFile(path) as file:
                    sound = file.read(MAX_SPEECH_S * file.samplerate, "float32", always_2d=True)[:, 0]
                    speech = np.concatenate([speech, soxr.resample(sound, file.samplerate, RATE)])
            except soundfile.SoundFileError as error:
                raise argparse.ArgumentTypeError(str(error)) from error
    return speech


def voices(speakers: Sequence[np.ndarray], count: int, seconds: float, rng: np.random.Generator) -> list[np.ndarray]:
    """`count` different speakers who talk without end, in pieces drawn at random so that there is no period."""
    length = round(seconds * RATE)
    sounds = []
    for index in rng.choice(len(speakers), count, replace=False):
        speech, pieces = speakers[index], []
        while sum(map(len, pieces)) < length:
            size = int(rng.uniform(*PIECE_S) * RATE)
            fade = signal.windows.tukey(size, 0.02 * RATE / size).astype(np.float32)
            pieces.append(speech[rng.integers(len(speech) - size) :][:size] * fade)
        sounds.append(np.concatenate(pieces)[:length])
    return sounds


def scatter(count: int, rng: np.random.Generator) -> np.ndarray:
    """Places in the room, clear of the walls and of each other, as `[place, axis]`."""
    places: list[np.ndarray] = []
    while len(places) < count:
        place = rng.uniform(WALL_GAP_M, ROOM_M - WALL_GAP_M)
        if all(np.linalg.norm(place - other) > SPACING_M for other in places):
            places.append(place)
    return np.array(places)


def heard(dry: np.ndarray, source: np.ndarray, microphones: np.ndarray, t60_s: float) -> np.ndarray:
    """One source at each microphone, by the image method, as `[microphone, sample]` and band-limited."""
    absorption, reflections = pra.inverse_sabine(t60_s, ROOM_M)
    room = pra.ShoeBox(ROOM_M, fs=RATE, materials=pra.Material(absorption), max_order=min(reflections, MAX_REFLECTIONS))
    room.add_source(source)
    room.add_microphone_array(microphones.T)
    room.compute_rir()
    responses = [np.convolve(response, ANTI_ALIASING).astype(np.float32) for (response,) in room.rir]
    return np.array([signal.oaconvolve(dry, response)[: len(dry)] for response in responses])


def hiss(like: np.ndarray, snr_db: float, rng: np.random.Generator) -> np.ndarray:
    """White noise that differs at each microphone, `snr_db` below what that microphone hears in `like`."""
    noise = signal.oaconvolve(rng.standard_normal(like.shape, np.float32), ANTI_ALIASING[None], "same", axes=1)
    return noise * np.float32(10 ** (-snr_db / 20)) * like.std(axis=1, keepdims=True) / noise.std()


def wandering_ppm(mean_ppm: float, length: int, rng: np.random.Generator) -> np.ndarray:
    """A rate for each sample, by the Ornstein-Uhlenbeck model of Gburrek et al., ICASSP 2022."""
    step, kick_ppm, pull, start_ppm = 2048, 0.05, 0.001, 10
    kicks = np.append(rng.uniform(-start_ppm, start_ppm), rng.normal(0, kick_ppm, length // step))
    return np.repeat(mean_ppm + signal.lfilter([1], [1, pull - 1], kicks), step)[:length]


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """As Markdown, row by row."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
