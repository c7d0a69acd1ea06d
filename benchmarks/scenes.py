"""Meetings with known clocks: real speech in simulated rooms, with the troubles that real devices add."""

import io
import zlib
from dataclasses import dataclass

import numpy as np
import soundfile
from scipy import ndimage, signal

from benchmarks import rooms
from benchmarks.motion import POSE_RATE, Paths, seated_poses
from benchmarks.rooms import RATE
from wasn.sim.clock import record

TURN_S, GAP_S = (2, 12), (0.1, 1.5)
MAX_LATE_S = 0.5


@dataclass(frozen=True)
class Kind:
    about: str
    seconds: int = 180
    nodes: int = 3
    talkers: int = 4
    people: bool = True  # or else loudspeakers
    size_m: tuple[float, float, float] = (7, 5, 3)
    t60_s: float = 0.45
    snr_db: float = 35
    vents_db: float | None = None  # against the speech
    silence_s: tuple[int, int] = (0, 0)
    table: bool = True  # nodes on it and talkers around it, or else all anywhere
    next_rooms: bool = False  # each node shares a room with its neighbours only
    pushes_s: tuple[int, ...] = ()  # at which one node after the other is pushed by 20 cm
    processed: bool = False
    losers: tuple[int, ...] = ()
    loss_every_s: float = 20
    loss_samples: tuple[int, int] = (160, 1920)
    whine: bool = False
    max_ppm: float = 100


KINDS = {
    "office": Kind("People, two vents, and a minute without talk", vents_db=-22, silence_s=(70, 130)),
    "phones": Kind("People and vents, through noise suppression, gain control and Opus", vents_db=-22, processed=True),
    "empty": Kind("Only the vents", seconds=120, vents_db=-25, silence_s=(0, 130)),
    "bumped": Kind("People and vents; two nodes are pushed by 20 cm", vents_db=-22, pushes_s=(60, 120)),
    "people": Kind("People, and no other sound"),
    "pis": Kind(
        "Four Pis metres apart, which whine, and each lose 10 to 120 ms every 20 s",
        nodes=4, size_m=(12, 10, 3), t60_s=0.6, vents_db=-15, table=False, losers=(0, 1, 2, 3), whine=True,
    ),
    "dropouts": Kind(
        "Loudspeakers; one node loses 1 to 512 samples every 15 s",
        people=False, losers=(2,), loss_every_s=15, loss_samples=(1, 512),
    ),
    "hall": Kind(
        "Six nodes and six people in 24 × 14 m",
        nodes=6, talkers=6, size_m=(24, 14, 5), t60_s=1.1, snr_db=25, table=False,
    ),
    "corridor": Kind(
        "Loudspeakers in three rooms in a row", seconds=120, nodes=4, talkers=2, people=False, next_rooms=True
    ),
    "meeting": Kind("Four loudspeakers take turns", people=False, t60_s=0.3, snr_db=20),
    "noisy": Kind("The same at −5 dB, T60 0.6 s", seconds=120, people=False, t60_s=0.6, snr_db=-5),
    "cheap": Kind("The same at 20 dB, with clocks within ±900 ppm", seconds=120, people=False, snr_db=20, max_ppm=900),
    "pause": Kind("The same, with two minutes of silence", seconds=240, people=False, snr_db=20, silence_s=(60, 180)),
}  # fmt: skip


@dataclass(frozen=True)
class Scene:
    wired: np.ndarray  # what all microphones would have recorded on the first one's clock
    recordings: list[np.ndarray]
    losses_s: list[list[float]]  # of each node, on that clock
    ppm: np.ndarray  # [node, second]
    late_s: list[float]  # by which each node began after the first


def render(name: str, speakers, seed: int, kind: Kind | None = None) -> Scene:
    kind, rng = kind or KINDS[name], np.random.default_rng([seed, zlib.crc32(name.encode())])
    field = np.zeros((kind.nodes, kind.seconds * RATE), np.float32)
    hearers = [slice(n, n + 2) for n in range(kind.nodes - 1)] if kind.next_rooms else [slice(None)]
    for room, rows in enumerate(hearers):  # each has its own voices, or two rooms would share sentences
        field[rows] += _room(kind, len(field[rows]), speakers[room :: len(hearers)], rng)
    field += 10 ** (-kind.snr_db / 20) * rng.standard_normal(field.shape, np.float32)
    field *= 0.5 / np.abs(field).max()
    field = np.array([_as_a_phone(row) for row in field]) if kind.processed else field
    field = signal.oaconvolve(field, rooms.ANTI_ALIASING[None], "same", axes=1).astype(np.float32)

    recordings, losses, starts_s, ppm = [], [], [], np.zeros((kind.nodes, kind.seconds))
    for node, row in enumerate(field):
        late_s = rng.uniform(-MAX_LATE_S, MAX_LATE_S) if node else 0.0
        if node:
            rates = rooms.wandering_ppm(rng.uniform(-kind.max_ppm, kind.max_ppm), len(row), rng)
            row, ppm[node] = record(row, rates, late_s), rates[RATE // 2 :: RATE]
        if kind.whine:  # on the USB clock, which is neither the card's nor the reference's
            phases = 2 * np.pi * 1000 * (1 + rng.uniform(-50e-6, 50e-6)) * np.arange(len(row)) / RATE
            row = row + (0.03 * row.std() * sum(np.sin(n * phases) / n for n in range(1, 8))).astype(np.float32)
        count = rng.poisson(kind.seconds / kind.loss_every_s) * (node in kind.losers)
        starts, sizes = rng.integers(RATE, len(row) - RATE, count), np.geomspace(*kind.loss_samples, 99).astype(int)
        lost = [sample for start in starts for sample in range(start, start + rng.choice(sizes))]
        starts_s.append(late_s)
        recordings.append(np.delete(row, lost))
        losses.append((np.round(starts + late_s * RATE), lost))
    gone = np.unique(np.array(losses[0][1], int))
    losses_s = [((starts - np.searchsorted(gone, starts)) / RATE).tolist() for starts, _ in losses]
    return Scene(np.delete(field, gone, axis=1), recordings, losses_s, ppm, starts_s)


def _room(kind: Kind, nodes: int, speakers, rng: np.random.Generator) -> np.ndarray:
    """`[node, sample]`, where speech has a power of about 1."""
    size, length = np.array(kind.size_m, float), kind.seconds * RATE

    table_m, chairs_m = ((0.3, 1.0), (1.3, 2.0)) if kind.table else [(0.2 * size[1], 0.5 * size[0])] * 2
    seats, setups = _scatter(kind.talkers, chairs_m, 1.2, size, rng), [_scatter(nodes, table_m, 0.8, size, rng)]
    for node, _ in enumerate(kind.pushes_s):
        setups.append(setups[-1] + np.outer(np.arange(nodes) == node, [0.14, 0.14, 0]))
    voices = rooms.voices(speakers, kind.talkers, kind.seconds, rng)
    poses = [seated_poses(kind.seconds, np.arctan2(*(size / 2 - seat)[1::-1]), rng) for seat in seats]
    turns, start_s = [], 0.0
    while (start_s := start_s + rng.uniform(*GAP_S)) < kind.seconds - 1:
        end_s = min(start_s + rng.uniform(*TURN_S), kind.seconds)
        if end_s < kind.silence_s[0] or start_s >= kind.silence_s[1]:
            turns.append((rng.integers(kind.talkers), int(start_s * POSE_RATE), int(end_s * POSE_RATE)))
        start_s = end_s
    rumbles = signal.lfilter([1, -0.6], [1, -0.95], rng.standard_normal((2, length))).astype(np.float32)

    field, step = np.zeros((nodes, length), np.float32), RATE // POSE_RATE
    for microphones, from_s in zip(setups, (0, *kind.pushes_s), strict=True):
        paths = [Paths(size, kind.t60_s, seat, microphones, seed) for seed, seat in enumerate(seats)]
        level = np.median([np.linalg.norm(one.responses.sum(axis=0), axis=1) for one in paths])
        sound = np.zeros((nodes, length + 2 * RATE), np.float32)
        for talker, first, last in turns:
            dry = voices[talker][first * step : last * step] / level
            wet = (
                paths[talker].moving(dry, poses[talker][first : last + 1]) if kind.people else paths[talker].still(dry)
            )
            sound[:, first * step :][:, : wet.shape[1]] += wet
        if kind.vents_db is not None:
            vents = (Paths(size, kind.t60_s, size * at, microphones, 9) for at in ([0.2, 0.1, 0.93], [0.85, 0.6, 0.93]))
            hum = sum(vent.still(rumble)[:, :length] for vent, rumble in zip(vents, rumbles, strict=True))
            sound[:, :length] += hum * (10 ** (kind.vents_db / 20) / hum.std())
        field += (sound[:, :length] - field) * np.clip(np.arange(length) / RATE - from_s + 1, 0, 1, dtype=np.float32)
    return field


def _scatter(count: int, reach_m: tuple[float, float], height_m: float, size_m: np.ndarray, rng) -> np.ndarray:
    """Places within `reach_m` of the room's middle, clear of the walls and of each other."""
    places: list[np.ndarray] = []
    while len(places) < count:
        place = rng.uniform(1, size_m[:2] - 0.5)
        apart = all(np.linalg.norm(place - other) > reach_m[1] / max(2, count / 3) for other in places)
        places += [place] * int(apart and reach_m[0] < np.linalg.norm(place - size_m[:2] / 2) < reach_m[1])
    return np.c_[places, np.full(count, height_m)]


def _as_a_phone(samples: np.ndarray) -> np.ndarray:
    """A Wiener filter down to −25 dB by minimum statistics, a gain control of up to 15 dB, and Opus at a low rate."""
    cells = signal.stft(samples, nperseg=320)[2]
    power = ndimage.uniform_filter1d(np.abs(cells) ** 2, 5)
    noise = 8 * ndimage.minimum_filter1d(power, 400)
    quiet = signal.istft(cells * np.maximum(1 - noise / power, 0.056))[1][: len(samples)]
    level = np.sqrt(np.abs(ndimage.uniform_filter1d(quiet.astype(float) ** 2, 2 * RATE)))
    levelled = quiet / np.maximum(level, quiet.std() / 5.6)
    with io.BytesIO() as coded:
        with soundfile.SoundFile(coded, "w", RATE, 1, "OPUS", format="OGG", compression_level=0.93) as file:
            for second in np.clip(0.1 * levelled, -1, 1).reshape(-1, RATE):
                file.write(second)
        coded.seek(0)
        return soundfile.read(coded, len(samples), dtype="float32", fill_value=0)[0]
