"""How well the beam follows three talkers who take turns, on wired microphones and without a network.

SNR: each talker's, over all of that talker's turns but the first, against the mean of the microphones' SNRs. A beam
that changes counts as noise here, so in a quiet room the gain is below 0. It serves to compare versions and methods.
Level: the beam's in the first moments of a turn, against the microphones' mean power then. It is low for as long as
the beam still points at the last talker. Half of the turns begin without a pause.
"""

from dataclasses import astuple

import numpy as np

from benchmarks import rooms
from benchmarks.speech_snr import speech_snr
from tests.sounds import stft_at
from wasn.beamformer.beamformer import METHODS
from wasn.beamformer.stream import BeamStream
from wasn.wire.topics import Channel, Frame

RATE, SIZE, HOP = rooms.RATE, 1024, 256
TALKERS, TURNS, TURN_S, PAUSE_S, LEAD_S = 3, 15, 3.0, 0.4, 2.0
SECONDS = 2 * LEAD_S + TURNS * TURN_S
ROOMS = {"3, 0.3 s, 20 dB": (3, 0.3, 20), "6, 0.2 s, 10 dB": (6, 0.2, 10), "4, 0.5 s, 5 dB, fan": (4, 0.5, 5, True)}
MOMENTS_S = ((0, 0.1), (0.1, 0.3), (0.3, 1))
STARTS = np.rint((LEAD_S + TURN_S * np.arange(TURNS + 1)) * RATE).astype(int)


def conversation(speakers, rng, microphones, t60_s, snr_db, fan=False):
    """Each talker's dry speech, and what the microphones hear."""
    dry, voices = np.zeros((TALKERS, round(SECONDS * RATE)), np.float32), rooms.voices(speakers, TALKERS, 60, rng)
    for turn in range(TURNS):
        voice, length = voices[turn % TALKERS], round((TURN_S - PAUSE_S * (turn % 2)) * RATE)
        voice = voice[turn // TALKERS * 10 * RATE :]
        first = np.argmax(np.abs(voice) > 2)  # a turn begins with a syllable
        dry[turn % TALKERS, STARTS[turn] :][:length] = voice[first:][:length]
    places = rooms.scatter(TALKERS + 1 + microphones, rng)
    array = places[TALKERS + 1 :]
    field = sum(rooms.heard(sound, place, array, t60_s) for sound, place in zip(dry, places, strict=False))
    field /= field.std(axis=1, keepdims=True)
    noise = rooms.hiss(field, snr_db, rng)
    if fan:
        hum = rooms.heard(rng.standard_normal(field.shape[1], np.float32), places[TALKERS], array, t60_s)
        noise = 0.3 * noise + hum * noise.std() / hum.std()
    return dry, 0.02 * (field + noise)


def beam(field, method):
    channels = tuple(Channel(f"node{row}", 0, "locked", True) for row in range(len(field)))
    stream, pieces = BeamStream(method), []
    for seq, spectra in enumerate(stft_at(field, np.arange(0, field.shape[1], HOP), SIZE)):
        pieces += stream.push(Frame("", seq, seq * HOP, 0, RATE, SIZE, HOP, "hann", channels, spectra))
    return np.concatenate([piece.samples[0] for piece in pieces])[: field.shape[1]]


def snr_db(sound, dry):
    """Broadband and as the mean of bands, each as the mean over the talkers."""
    scores = []
    for talker in range(TALKERS):
        turns = [slice(*STARTS[turn : turn + 2]) for turn in range(talker + TALKERS, TURNS, TALKERS)]
        heard, said = (np.pad(np.concatenate([whole[turn] for turn in turns]), RATE) for whole in (sound, dry[talker]))
        scores.append(astuple(speech_snr(heard, said, RATE, (1, len(said) / RATE - 0.4))))
    return np.mean(scores, axis=0)


def levels_db(sound, field):
    """For each moment: the mean over the talkers' first turns, and then over their later ones."""
    levels = np.zeros((TURNS, len(MOMENTS_S)))
    for turn, moment in np.ndindex(levels.shape):
        span = slice(*(STARTS[turn] + round(time_s * RATE) for time_s in MOMENTS_S[moment]))
        levels[turn, moment] = 10 * np.log10(np.mean(sound[span] ** 2) / np.mean(field[:, span] ** 2))
    return [*levels[:TALKERS].mean(axis=0), *levels[TALKERS:].mean(axis=0)]


def rows(speakers, seeds):
    for name, room in ROOMS.items():
        scores = {method: [] for method in METHODS}
        for seed in seeds:
            dry, field = conversation(speakers, np.random.default_rng(seed), *room)
            single_db = np.mean([snr_db(sound, dry) for sound in field], axis=0)
            for method, scored in scores.items():
                sound = beam(field, method)
                scored.append([*(snr_db(sound, dry) - single_db), *levels_db(sound, field)])
        for method, scored in scores.items():
            yield name, method, *(f"{score:+.2f}" for score in np.mean(scored, axis=0))


def main():
    parser = rooms.parser(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="how many, from --seed on")
    arguments = parser.parse_args()
    moments = [f"{turns} turns, {start} to {end} s" for turns in ("First", "Later") for start, end in MOMENTS_S]
    header = ["Microphones, T60, SNR", "Method", "SNR gain", "by bands", *moments]
    seeds = range(arguments.seed, arguments.seed + arguments.seeds)
    rooms.print_table(
        "The gain in SNR, and the level at the start of a turn, in dB", header, rows(arguments.speech, seeds)
    )


if __name__ == "__main__":
    main()
