"""The phase lock for recordings: the same timings, smoothed with the knowledge of what came later.

The backward pass is the modified Bryson-Frazier form (Bierman, 1973), which stores a few vectors for each block
where the Rauch-Tung-Striebel form stores a matrix.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from wasn.engine.estimators.lock import model
from wasn.engine.estimators.lock.estimator import HOLD_AFTER_S, UNLOCK_DRIFT_STD, PhaseLock
from wasn.engine.estimators.lock.model import DELAY, DRIFT, SWAY, SWAY_SPEED, TREND, Array, Step
from wasn.engine.estimators.lock.spectra import BLOCK, TICKS_PER_S, ReferenceFrames
from wasn.engine.estimators.lock.tracker import Tracker
from wasn.engine.pair import Alignment, Playback, Signal, Slip, State

FREE_DELAY, FREE_DRIFT = 30.0, 100e-6 * TICKS_PER_S  # priors so wide that only the timings count
PINNED = 1e-3  # ticks


@dataclass(frozen=True, slots=True)
class Trajectory:
    """A node's delay at the reference's samples `at`. It steps between two of them where a slip lies."""

    at: Array
    delay: Array
    drift: Array
    delay_std: Array
    drift_std: Array
    state: list[State]
    slips: list[Slip]


@dataclass(slots=True)
class _Run:
    """What one tracker went through."""

    tracker: Tracker
    steps: list[Step] = field(default_factory=list)
    weights: list[Array] = field(default_factory=list)
    rows: list[tuple[float, float, float, bool]] = field(default_factory=list)  # at, delay, drift, heard
    locked: bool = False


def follow(
    reference: Signal, node: Signal, guess: Alignment, rate: int, progress: Callable[[float], None] | None = None
) -> Trajectory | None:
    """Align a whole recording, from within a few seconds of `guess`. None if it never locks."""
    runs: list[_Run] = []

    def journal(tracker: Tracker, step: Step) -> None:
        if not runs or runs[-1].tracker is not tracker:
            runs[:] = [*(run for run in runs if run.locked), _Run(tracker)]
        run = runs[-1]
        run.steps.append(step)
        run.weights.append(tracker.filters.weights)
        run.rows.append((tracker.at, tracker.filters.state[DELAY], tracker.drift, tracker.heard_at == tracker.at))
        run.locked |= lock.state == "locked"

    revealed = [Playback(signal.read, signal.start, signal.end) for signal in (reference, node)]
    frames = ReferenceFrames(revealed[0], rate)
    tick = frames.samples_per_tick
    lock = PhaseLock(frames, revealed[1], rate, journal)
    lock.hint(replace(guess, delay_std=np.inf))
    slips = []
    at = first = max(reference.start, node.start - guess.delay_at(guess.at))
    while revealed[0].end < reference.end or revealed[1].end < node.end:
        at += BLOCK * tick
        revealed[0].reveal(at)
        revealed[1].reveal(at + max(line.delay_at(at) for line in (guess, lock.alignment or guess)))
        while lock.due():
            if slip := lock.step():
                slips.append(slip)
        if progress is not None:
            progress(min(1.0, (at - first) / max(reference.end - first, 1)))
    parts = [_smooth(run) for run in runs if run.locked or run is runs[-1]]
    return _join(parts, slips, tick) if parts else None


def _join(parts: list[Array], slips: list[Slip], tick: float) -> Trajectory | None:
    # A later run began by hearing again what the one before had failed on.
    parts = [part[:, part[0] < later[0, 0]] for part, later in pairwise(parts)] + parts[-1:]
    at, delay, drift, delay_std, drift_std, heard, shifts = np.concatenate(parts, axis=1)
    for slip in reversed(slips):  # the filters learned of each a few blocks after it happened
        first = max(int(np.searchsorted(at * tick, slip.at)), 1)
        for known in first + np.flatnonzero(np.isclose(shifts[first:] * tick, slip.samples))[:1]:
            delay[first:known] += delay[known] - delay[known - 1] - drift[known] * (at[known] - at[known - 1])
    reach = int(HOLD_AFTER_S * TICKS_PER_S / BLOCK / 2) + 1
    near_sound = np.convolve(heard, np.ones(2 * reach + 1))[reach:-reach] > 0
    locked = near_sound & (drift_std < UNLOCK_DRIFT_STD)
    if not locked.any():
        return None
    first = int(locked.argmax())
    states: list[State] = ["locked" if yes else "holding" if i > first else "searching" for i, yes in enumerate(locked)]
    return Trajectory(at * tick, delay * tick, drift, delay_std * tick, drift_std, states, slips)


def _restlessness(run: _Run) -> Array:
    """Each step's variance of the clock's walk and of the sway, by the models' weights in hindsight (Kim, 1994)."""
    bank, weights = run.tracker.filters, np.array(run.weights)
    for index in range(len(weights) - 2, -1, -1):
        weights[index] *= bank.changes @ (weights[index + 1] / (weights[index] @ bank.changes))
    return (weights @ np.sqrt(bank.restlessness)) ** 2


def _smooth(run: _Run) -> Array:
    """Rows of at, delay, drift, their standard deviations, whether sound was heard, and the slips."""
    at, delays, drifts, heard = np.array(run.rows).T
    size, count = len(run.tracker.filters.state), len(at)
    noises = _restlessness(run)
    # Only changes of the delay are measured. Pin it where it is well known, so that its uncertainty means something.
    timed = np.flatnonzero(heard)
    pin = timed[min(len(timed) // 2, 60)] if len(timed) else 0

    state, covariance = np.zeros(size), np.zeros((size, size))
    state[DRIFT] = drifts[pin] * TICKS_PER_S
    state[DELAY] = delays[0] - state[DRIFT] * run.steps[0].seconds
    covariance[DELAY, DELAY], covariance[DRIFT, DRIFT] = FREE_DELAY**2, FREE_DRIFT**2
    covariance[TREND, TREND] = model.FIRST_TREND**2 * noises[0, 0]
    covariance[SWAY, SWAY] = covariance[SWAY_SPEED, SWAY_SPEED] = noises[0, 1]
    clocks, clock_rows = np.zeros((count, TREND)), np.zeros((count, TREND, size))
    gains, surprises, precisions = np.zeros((count, size)), np.zeros(count), np.zeros(count)

    def row_of(index: int) -> Array:
        return np.eye(size)[DELAY] if index == pin else model.view(size, run.steps[index].slot)

    for index, (step, noise) in enumerate(zip(run.steps, noises, strict=True)):
        state, covariance = model.predict(state, covariance, step, noise)
        covariance = (covariance + covariance.T) / 2
        clocks[index], clock_rows[index] = state[:TREND], covariance[:TREND]
        seen, spread = step.seen, step.variance + model.SWAY_JITTER**2 * noise[1]
        if index == pin:
            seen, spread = delays[pin], PINNED**2
        if np.isfinite(spread):
            row = row_of(index)
            leverage, surprises[index] = covariance @ row, seen - row @ state
            precisions[index] = 1 / max(leverage @ row + spread, (surprises[index] / model.BELIEVABLE) ** 2, spread)
            gains[index] = leverage * precisions[index]
            state, covariance = state + gains[index] * surprises[index], covariance - np.outer(gains[index], leverage)

    adjoint, information, variances = np.zeros(size), np.zeros((size, size)), np.zeros((count, TREND))
    for index in range(count - 1, -1, -1):
        if precisions[index]:
            row = row_of(index)
            kept = np.eye(size) - np.outer(gains[index], row)
            adjoint = adjoint @ kept + row * (surprises[index] * precisions[index])
            information = kept.T @ information @ kept + np.outer(row, row * precisions[index])
        rows = clock_rows[index]
        clocks[index] += rows @ adjoint
        variances[index] = (rows[:, :TREND] - rows @ information @ rows.T).diagonal()
        matrix = model.motion(size, run.steps[index])[0]
        adjoint, information = adjoint @ matrix, matrix.T @ information @ matrix
    stds = np.sqrt(np.maximum(variances, 1e-12)).T
    shifts = [step.shift for step in run.steps]
    return np.array(
        [at, clocks[:, DELAY], clocks[:, DRIFT] / TICKS_PER_S, stds[DELAY], stds[DRIFT] / TICKS_PER_S, heard, shifts]
    )
