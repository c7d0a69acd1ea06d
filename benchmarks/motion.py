"""A source that moves and turns in a room, at microphones that keep still.

The image method gives every path from the source's resting place. The paths are sorted by the direction in which they
leave it. A step δ shortens all that leave in the direction u by δ·u, so each direction is the dry sound with a delay
and a gain that vary, through a response that does not. That holds for steps that are small against the room.
"""

import numpy as np
import pyroomacoustics as pra
import soxr
from scipy import signal

from benchmarks.rooms import MAX_REFLECTIONS, RATE

SOUND_SPEED_M_S = 343.0
OVERSAMPLING = 8
POSE_RATE = 20  # poses in a second
JITTER_M = 0.08  # of each image, which breaks up a bare box's regular echoes (De Sena et al. 2015)
_GOLDEN = (1 + 5**0.5) / 2
DIRECTIONS = np.array([np.roll([0, a, b * _GOLDEN], n) for n in range(3) for a in (-1, 1) for b in (-1, 1)]) / 1.902


class Paths:
    """`responses[direction, microphone, sample]`. The direct sound to each microphone is a direction of its own."""

    def __init__(self, size_m, t60_s: float, source: np.ndarray, microphones: np.ndarray, seed: int) -> None:
        absorption, order = pra.inverse_sabine(t60_s, size_m)
        room = pra.ShoeBox(size_m, fs=RATE, materials=pra.Material(absorption), max_order=min(order, MAX_REFLECTIONS))
        room.add_source(source).add_microphone_array(microphones.T).image_source_model()
        images, rng = room.sources[0], np.random.default_rng(seed)
        echo = images.orders > 0
        places = images.images.T + JITTER_M * rng.uniform(-1, 1, (len(echo), 3)) * echo[:, None]
        gains = images.damping[0] * np.where(images.orders > 1, rng.choice([-1, 1], len(echo)), 1)
        direct = (microphones - source) / np.linalg.norm(microphones - source, axis=1, keepdims=True)
        self.directions = np.concatenate([DIRECTIONS, direct])
        self.responses = np.zeros((len(self.directions), len(microphones), int(t60_s * RATE)), np.float32)
        for number, microphone in enumerate(microphones):
            rays = microphone - places
            lengths_m = np.linalg.norm(rays, axis=1)
            leaving = rays * (-1.0) ** images.orders_xyz.T
            rows = np.where(echo, (leaving @ DIRECTIONS.T).argmax(axis=1), len(DIRECTIONS) + number)
            taps = np.rint(lengths_m / SOUND_SPEED_M_S * RATE).astype(int)
            kept = taps < self.responses.shape[2]
            np.add.at(self.responses[:, number], (rows[kept], taps[kept]), (gains / lengths_m)[kept])

    def still(self, dry: np.ndarray) -> np.ndarray:
        """`[microphone, sample]`, with the echoes' tail."""
        return signal.oaconvolve(dry[None], self.responses.sum(axis=0), axes=1)

    def moving(self, dry: np.ndarray, poses: np.ndarray) -> np.ndarray:
        """`poses` has a row of x, y, z and the heading for each `1 / POSE_RATE` s. A mouth is loudest to the front."""
        fine, samples = soxr.resample(dry, 1, OVERSAMPLING), np.arange(len(dry))
        times, total = np.arange(len(poses)) * RATE / POSE_RATE, 0
        for direction, response in zip(self.directions, self.responses, strict=True):
            lead = np.interp(samples, times, poses[:, :3] @ direction * (RATE / SOUND_SPEED_M_S))
            ahead = np.cos(poses[:, 3]) * direction[0] + np.sin(poses[:, 3]) * direction[1]
            whole, part = np.divmod((samples + lead) * OVERSAMPLING, 1)
            below, above = (fine.take(whole.astype(int) + step, mode="clip") for step in (0, 1))
            sent = (below + part * (above - below)) * np.interp(samples, times, 0.7 + 0.3 * ahead)
            total = total + signal.oaconvolve(sent[None].astype(np.float32), response, axes=1)
        return total


def seated_poses(seconds: float, heading: float, rng: np.random.Generator) -> np.ndarray:
    """Someone who sways by 1.5 cm, leans by 7 cm about every 20 s, and turns the head about every 5 s."""
    count = int(seconds * POSE_RATE) + 2

    def changes(every_s: float, stds: list[float]) -> np.ndarray:
        which = np.cumsum(rng.random(count) * every_s * POSE_RATE < 1)
        glide = np.hanning(POSE_RATE + 3)[:, None]
        held = np.pad(rng.normal(0, stds, (count + 1, len(stds)))[which], ((len(glide) // 2,) * 2, (0, 0)), "edge")
        return signal.convolve(held, glide / glide.sum(), "valid")

    sway = signal.sosfiltfilt(signal.butter(2, 0.25, fs=POSE_RATE, output="sos"), rng.standard_normal((3, count))).T
    turn = heading + changes(5, [0.5])
    mouth = 0.08 * np.hstack([np.cos(turn), np.sin(turn), 0 * turn])
    return np.hstack([0.015 * sway / sway.std() + changes(20, [0.07, 0.07, 0.03]) + mouth, turn])
