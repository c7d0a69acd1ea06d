"""Plays two recordings to the phase lock, and turns what it went through into courses."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from wasn.engine.estimators.lock import search
from wasn.engine.estimators.lock.blocks import Analyzer, BlockCutter
from wasn.engine.estimators.lock.estimator import PhaseLock
from wasn.engine.estimators.lock.model import DELAY, Array, Step
from wasn.engine.estimators.lock.smoother import Estimates, smooth
from wasn.engine.estimators.lock.spectra import BLOCK, TICKS_PER_S
from wasn.engine.estimators.lock.tracker import Tracker, Update
from wasn.engine.estimators.lock.tuning import TUNING
from wasn.engine.pair import Alignment, Playback, Signal, Slip
from wasn.offline.placing.analysis import RATE
from wasn.offline.placing.course import Course, slipped

assert RATE == TICKS_PER_S  # so a tick is a sample here

MIN_HEARD = 2  # blocks, for a run to count
VAGUE = 3 * RATE  # a slip that is placed no better than this is worth a second run
LEAD = RATE  # the node is played this much ahead, so that a slip can be checked at once


class _Journal:
    """What one tracker went through."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.steps: list[Step] = []
        self.weights: list[Array] = []
        self.rows: list[tuple[float, ...]] = []
        self.slips: list[tuple[int, Slip]] = []  # each with the step whose shift undoes it

    def add(self, update: Update) -> None:
        tracker = self.tracker
        self.steps.append(update.step)
        self.weights.append(tracker.filters.weights)
        confirmed = tracker.slips.confirmed_at == tracker.at
        self.rows.append(
            (tracker.at, tracker.filters.state[DELAY], tracker.drift, tracker.doubt, update.heard, confirmed)
        )


def track(
    reference: Signal, node: Signal, guess: Alignment, seeded: bool, progress: Callable[[float], None]
) -> list[Course]:
    """Listen from `guess.at` to the end, within a few seconds of the guess or, if `seeded`, right on it.

    There are several courses if the lock had to start anew. They need not be locked anywhere.
    """
    runs = _listen(reference, node, guess, reference.end, seeded, progress)
    return [_best_course(reference, node, run, course) for run in runs if (course := _course(run))]


def _best_course(reference: Signal, node: Signal, run: _Journal, course: Course) -> Course:
    """A slip at the start of a new talker shows only when an earlier one returns. A second run knows them all."""
    if not any(slip.latest - slip.earliest > VAGUE for slip in course.slips):
        return course
    first = float(course.at[0])
    line = Alignment(first, float(course.delay_at(first)), float(course.drift[0]), math.inf, float(course.drift_std[0]))
    runs = _listen(reference, node, line, int(course.at[-1]) + BLOCK, True, lambda share: None, run.tracker)
    again = _course(runs[0]) if runs else None
    return again if again and again.locked.sum() > course.locked.sum() else course


def _listen(
    reference: Signal,
    node: Signal,
    guess: Alignment,
    until: int,
    seeded: bool,
    progress: Callable[[float], None],
    earlier: Tracker | None = None,
) -> list[_Journal]:
    runs: list[_Journal] = []

    def journal(tracker: Tracker, update: Update) -> None:
        if not runs or runs[-1].tracker is not tracker:
            runs.append(_Journal(tracker))
        runs[-1].add(update)

    ours, theirs = (Playback(signal.read, signal.start, signal.end) for signal in (reference, node))
    ours.start = max(ours.start, int(guess.at) - BLOCK)
    lock = PhaseLock(BlockCutter(Analyzer(ours, RATE, TUNING), Analyzer(theirs, RATE, TUNING)), journal)
    lock.hint(guess)
    if seeded:
        lock.seed(guess, earlier)
    for at in range(int(guess.at), until + BLOCK, BLOCK):
        ours.reveal(at)
        theirs.reveal(at + max(line.delay_at(at) for line in (guess, lock.alignment or guess)) + LEAD)
        while lock.due():
            if (slip := lock.step()) and runs:
                runs[-1].slips.append((len(runs[-1].steps), slip))
        progress(at / reference.end)
    if runs:
        runs[-1].add(runs[-1].tracker.coast())  # a slip in the last block has yet to be undone
    return runs


def _course(run: _Journal) -> Course | None:
    at, delay, drift, doubt, *flags = np.array(run.rows).T
    heard, confirmed = np.array(flags, bool)
    if heard.sum() < MIN_HEARD:
        return None
    online = Estimates(delay, drift * RATE, doubt, doubt)
    delay, drift, delay_std, drift_std = smooth(run.steps, np.array(run.weights), online, heard, TUNING)
    drift, drift_std = drift / RATE, drift_std / RATE
    jumps = np.diff(delay, prepend=delay[0]) - drift * np.diff(at, prepend=at[0])

    undone = [(index, replace(slip, samples=float(jumps[index]))) for index, slip in run.slips if index < len(at)]
    undone = list(dict(undone).items())
    steady = delay - slipped([replace(slip, at=at[index]) for index, slip in undone], at)
    for index in {index for index, step in enumerate(run.steps) if step.shift} - dict(undone).keys():
        # It was taken for a rate that changed in a silence, so it built up over that silence.
        first = max(np.flatnonzero(confirmed[: max(index - 1, 0)]), default=0)
        steady[first:index] += np.linspace(0, jumps[index], index - first)
        delay_std[first:index] = np.hypot(delay_std[first:index], jumps[index] / 2)
    slips = _merged([slip for _, slip in undone])

    # Doubt lapses once the sound confirms the lag again, unless it was shared at another lag that no slip explains.
    astray = (doubt >= search.REACH) & ~_spanned(at, [(slip.earliest, at[index]) for index, slip in undone])
    doubt *= astray | (at > max(at[confirmed], default=-math.inf))
    for slip in slips:
        doubt[_spanned(at, [(slip.earliest, slip.latest)])] += abs(slip.samples)
    reach = int(TUNING.hold_after_s * RATE / BLOCK / 2) + 1
    near_sound = np.convolve(heard, np.ones(2 * reach + 1))[reach:-reach] > 0
    locked = near_sound & (doubt == 0) & (drift_std < TUNING.unlock_drift_ppm * 1e-6)
    return Course(at, steady, drift, np.hypot(delay_std, doubt), drift_std, locked, tuple(slips))


def _merged(found: list[Slip]) -> list[Slip]:
    """With each remainder added to its jump, and without slips that a later one took back at the same place."""
    slips: list[Slip] = []
    for slip in found:
        if slips and not slip.announced and slip.at <= slips[-1].at and slip.latest > slips[-1].latest + BLOCK:
            slip = replace(slip, at=(slips[-1].latest + slip.latest) / 2)  # it may just as well have come second
        if slips and (slip.announced or slip.at <= slips[-1].at):
            last = slips.pop()
            earliest = last.earliest if slip.announced else min(last.earliest, slip.earliest)
            slip = replace(last, samples=last.samples + slip.samples, std=slip.std, earliest=earliest)
        slips.append(slip)
    return slips


def _spanned(at: Array, spans: list[tuple[float, float]]) -> NDArray[np.bool_]:
    inside = np.zeros(len(at), bool)
    for span in spans:
        inside[slice(*np.searchsorted(at, span))] = True
    return inside
