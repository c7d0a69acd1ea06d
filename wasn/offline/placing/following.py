"""Turns a match into a course over the whole overlap, by the estimator that the user chose."""

import math
from collections.abc import Callable

import numpy as np

from wasn.dsp import mixture, ml
from wasn.engine.estimators import factory
from wasn.engine.estimators.lock import smoother
from wasn.engine.pair import USEFUL_DRIFT_STD, Alignment, Playback, Slip
from wasn.errors import UsageError
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.course import Course, slipped
from wasn.offline.placing.locate import Match

ESTIMATORS = (*factory.ESTIMATORS, "ml")
GUESS_STD = 0.02 * RATE  # a match may rest on an echo
GUESS_DRIFT_STD = 5e-6  # the rate where the match was found need not be the rate at the start
REPLAY_STEP = RATE // 2


def check_estimator(estimator: str, online: bool) -> None:
    if estimator not in ESTIMATORS:
        raise UsageError(f"unknown estimator {estimator!r:.40}: choose one of {', '.join(ESTIMATORS)}")
    if online and estimator not in factory.ESTIMATORS:
        raise UsageError(f"the estimator {estimator} needs the whole recording, so it cannot run online")


def follow(
    reference: Analysis, node: Analysis, match: Match, estimator: str, progress: Callable[[float], None]
) -> Course | None:
    """None if the estimator finds no rate."""
    first, last = match.line.overlap(len(reference), len(node))
    if estimator == "auto":
        return _smoothed(reference, node, match, progress) or _matched_span(match, first, last)
    if estimator != "ml":
        return _replayed(reference, node, match, estimator, progress)
    if fit := constant_rate(reference, node, match):
        return Course.straight(fit.line, first, last, fit.drift_std)
    return None


def constant_rate(reference: Analysis, node: Analysis, match: Match) -> ml.Fit | None:
    """The most likely constant rate over the whole overlap."""
    first, last = match.line.overlap(len(reference), len(node))
    if match.fit is None or last - first <= ml.MIN_SPAN + RATE // 4:  # a better offset might shorten the overlap
        return match.fit
    return ml.estimate(reference, node, match.line, ml.REFINEMENT_REACH)


def _smoothed(reference: Analysis, node: Analysis, match: Match, progress: Callable[[float], None]) -> Course | None:
    first, _ = match.line.overlap(len(reference), len(node))
    drift_std = math.hypot(match.fit.drift_std, GUESS_DRIFT_STD) if match.fit else math.inf
    guess = Alignment(first, match.line.delay_at(first), match.line.drift, GUESS_STD, drift_std)
    if (path := smoother.follow(reference, node, guess, RATE, progress)) is None:
        return None
    steady = path.delay - slipped(path.slips, path.at)
    locked = np.asarray(path.state) == "locked"
    drift = path.drift
    if not path.slips and (line := mixture.better_line(reference, node, path.at, steady)):
        steady, drift = line.delay + line.drift * (path.at - line.at), np.full_like(drift, line.drift)
    return Course(path.at, steady, drift, path.delay_std, path.drift_std, locked, tuple(path.slips))


def _matched_span(match: Match, first: int, last: int) -> Course | None:
    """What the match itself measured: a few seconds are enough for the likelihood, but not for the phase lock."""
    if match.fit is None:
        return None
    half = match.fit.span / 2
    return Course.straight(
        match.line, max(first, match.line.at - half), min(last, match.line.at + half), match.fit.drift_std
    )


def _replayed(
    reference: Analysis, node: Analysis, match: Match, kind: str, progress: Callable[[float], None]
) -> Course | None:
    """A recursive estimator hears the overlap once. Its first estimate is carried back to the start."""
    first, last = match.line.overlap(len(reference), len(node))
    delay = match.line.delay_at(first)
    ours, theirs = Playback(reference.read, first, last), Playback(node.read, 0, len(node))
    theirs.reveal(round(first + delay))
    estimator = factory.estimator_maker(kind)(ours, RATE)(theirs)
    estimator.hint(Alignment(first, delay, 0.0, GUESS_STD, math.inf))
    points: list[tuple[float, ...]] = []
    slips: list[Slip] = []
    for end in range(first, last, REPLAY_STEP):
        ours.reveal(end)
        theirs.reveal(round(end + match.line.delay_at(end)))
        while estimator.due():
            if slip := estimator.step():
                slips.append(slip)
        line, state = estimator.alignment, estimator.state
        if line and line.drift_std < USEFUL_DRIFT_STD and (not points or line.at > points[-1][0]):
            steady = line.delay - sum(slip.samples for slip in slips)
            points.append((line.at, steady, line.drift, line.delay_std, line.drift_std, state == "locked"))
        progress((ours.end - first) / (last - first))
    if not points:
        return None
    at, steadies, drift, delay_std, drift_std, locked = np.array(points).T.copy()
    return Course(at, steadies, drift, delay_std, drift_std, locked > 0, tuple(slips))
