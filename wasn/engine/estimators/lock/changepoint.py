"""Where a slip lies. Each frame is matched at the delay before it and at the delay after it.

With old(t) and new(t) those strengths, and h the samples that the node lacks, the slip lies at the s that maximizes
Σ old(t < s) + Σ new(t > s + h). In a silence, many do equally well.
"""

import numpy as np

from wasn.engine.estimators.lock.blocks import BlockCutter, CrossBlock
from wasn.engine.estimators.lock.fingerprint import near_strengths
from wasn.engine.estimators.lock.floor import BACKGROUND, TALKER
from wasn.engine.estimators.lock.landmarks import BACKGROUND_SLOT, Landmark
from wasn.engine.estimators.lock.spectra import BLOCK, FRAME_OFFSETS, HOP, Reals

MAX_BLOCKS, MAX_LANDMARKS = 24, 12
GRID = HOP // 16
CHANCE = 2.5  # a frame's best strength over all landmarks and lags, where there is nothing to match
TIE, TIE_GROWTH = 1.0, 1.2  # in strength times frames; and for the root of the frames between, as chance adds up
KINSHIP = 0.18  # of a landmark's usual strength in a block: a frame of another source in the room stays below it
SMALL = 8  # ticks; a smaller slip matches at both delays unless the lag is held fixed


def place_slip(
    cutter: BlockCutter, block: CrossBlock, ticks: float, since: float, landmarks: list[Landmark]
) -> tuple[float, float]:
    """The ticks between which the delay left the line of `block`, by `ticks`. It was still on it at `since`."""
    landmarks = sorted(landmarks, key=lambda landmark: (landmark.slot != BACKGROUND_SLOT, -landmark.seen_at))
    landmarks = [landmark for landmark in landmarks if not landmark.hops][:MAX_LANDMARKS]
    blocks = range(-min(int((block.at - since) / BLOCK) + 1, MAX_BLOCKS), 1)
    if not landmarks:
        return since, block.at
    times = np.concatenate([block.at + number * BLOCK + np.array(FRAME_OFFSETS) for number in blocks])
    old, new = (
        np.concatenate(
            [_strengths(cutter.beside(block, number, lag), landmarks, abs(ticks) < SMALL) for number in blocks]
        )
        for lag in (0.0, ticks)
    )
    grid = np.arange(times[0], times[-1], GRID)
    before, after = np.interp(grid, times, old), np.interp(grid + max(-ticks, 0), times, new)
    scores = np.cumsum(before - after) * (GRID / HOP)
    frames_away = np.abs(grid - grid[scores.argmax()]) / HOP
    tied = grid[scores > scores.max() - TIE - TIE_GROWTH * np.sqrt(frames_away)]
    return min(since, float(tied[0])) if tied[0] == grid[0] else float(tied[0]), float(tied[-1])


def _strengths(block: CrossBlock, landmarks: list[Landmark], fixed_lag: bool) -> Reals:
    """For each frame, by how much the best talker and the background beat chance."""
    best = np.zeros((2, len(FRAME_OFFSETS)), np.float32)
    for landmark in landmarks:
        kind, cross = (BACKGROUND, block.background) if landmark.slot == BACKGROUND_SLOT else (TALKER, block.talker)
        strengths = near_strengths(cross.cells * landmark.fingerprint.matched_filter)
        middle = strengths.shape[1] // 2
        found, chance = (
            (strengths[:, middle], 0.0) if fixed_lag or kind == BACKGROUND else (strengths.max(axis=1), CHANCE)
        )
        best[kind] = np.maximum(best[kind], found - max(chance, KINSHIP * landmark.usual_strength))
    return best.sum(axis=0)
