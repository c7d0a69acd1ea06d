"""De Fréin and Rickard (2011), section VI-A: DUET's estimates with the synchronized STFT and with the plain one."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

import wasn
from benchmarks import rooms
from benchmarks.papers.measures import separation_db
from examples import duet

SECONDS = 10
SIZE = 1024
WINDOW = "hamming"
DELAYS = (0.01, 0.5, 1, 3)
SNRS_DB = (np.inf, 50, 30, 10)
SEPARATION_DELAYS = (1.3, 20.3, 120.3)  # the talkers lie at plus and minus this: microphones 3 cm to 2.6 m apart
OMEGA = 2 * np.pi * fft.rfftfreq(SIZE)


def plain_stft(sound: np.ndarray) -> np.ndarray:
    """A window of the full size, on the same frames as `wasn.sstft`."""
    hop = SIZE // 4
    padded = np.pad(sound, (SIZE - hop, SIZE - hop + -len(sound) % hop))
    return fft.rfft(sliding_window_view(padded, SIZE)[::hop] * signal.get_window(WINDOW, SIZE))


def bin_errors(first: np.ndarray, second: np.ndarray, delay: float) -> np.ndarray:
    """The errors of each bin's attenuation and delay, as `[2, bin]`. Bins whose phase wraps around are left out."""
    usable = (OMEGA > 0) & (OMEGA * max(delay, 1) < 0.9 * np.pi)
    ratio = (second / first)[4:-4, usable]
    return np.abs([np.abs(ratio) - 1, -np.angle(ratio) / OMEGA[usable] - delay]).reshape(2, -1)


def estimation_row(voices, delay: float, snr_db: float, rng: np.random.Generator) -> list[str]:
    plain, synchronized = [], []
    for voice in voices:
        pair = np.stack([voice, duet.delayed(voice, delay)])
        pair += rng.normal(0, voice.std() * 10 ** (-snr_db / 20), pair.shape)
        plain.append(bin_errors(*map(plain_stft, pair), delay))
        synchronized.append(bin_errors(*wasn.sstft(pair, [0, delay], SIZE, WINDOW), delay))
    plain, synchronized = np.hstack(plain), np.hstack(synchronized)
    medians = np.stack([np.median(errors, axis=1) for errors in (plain, synchronized)], axis=1)
    return [
        f"{delay:g}",
        "none" if np.isinf(snr_db) else f"{snr_db} dB",
        *(f"{before:.1e}, {after:.1e}" for before, after in medians),
        ", ".join(f"{share:.0%}" for share in np.mean(synchronized < plain, axis=1)),
    ]


def separation_row(pairs, delay: float) -> list[str]:
    truth = [duet.Path(0.8, -delay), duet.Path(1.25, delay)]
    figures = []
    for synchronized in (False, True):
        runs = []
        for voices in pairs:
            talkers, paths = duet.separate(duet.mix(voices, truth), synchronized)
            runs.append([*np.abs(np.subtract(paths, truth)).mean(axis=0), separation_db(talkers, voices)])
        figures.append(np.mean(runs, axis=0))
    formats = (".4f", ".4f", ".1f")
    return [f"±{delay:g}", *(f"{a:{form}}, {b:{form}}" for a, b, form in zip(*figures, formats, strict=True))]


def run(speakers, trials: int, seed: int) -> None:
    rng = np.random.default_rng(seed)
    pairs = [np.array(rooms.voices(speakers, 2, SECONDS, rng), float) for _ in range(trials)]
    # A faint floor, so that a recording with digital silence has no empty bin to divide by.
    voices = [voice + rng.normal(0, 1e-6, len(voice)) for voice, _ in pairs]
    rooms.print_table(
        f"De Fréin and Rickard: median errors of single bins, plain and synchronized; {trials} talkers",
        ["Delay", "Noise", "Attenuation error", "Delay error", "Bins improved: attenuation, delay"],
        (estimation_row(voices, delay, snr_db, rng) for snr_db, delay in itertools.product(SNRS_DB, DELAYS)),
    )
    rooms.print_table(
        f"examples/duet.py on two talkers, with the window still and synchronized; {trials} pairs",
        ["Delays", "Attenuation error", "Delay error", "SDR in dB"],
        (separation_row(pairs, delay) for delay in SEPARATION_DELAYS),
    )
