"""The offline estimators by name, and a pair's course with one paper's method alone."""

import math
from collections.abc import Callable

import numpy as np

from wasn.dsp import ml
from wasn.engine.estimators import factory
from wasn.engine.pair import USEFUL_DRIFT_STD, Alignment, Playback, Slip
from wasn.errors import UsageError
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.course import Course
from wasn.offline.placing.locate import Location

ESTIMATORS = (*factory.ESTIMATORS, "ml")
GUESS_STD = 0.02 * RATE  # a match may rest on an echo
REPLAY_STEP = RATE // 2


def check_estimator(estimator: str, online: bool) -> None:
    if estimator not in ESTIMATORS:
        raise UsageError(f"unknown estimator {estimator!r:.40}: choose one of {', '.join(ESTIMATORS)}")
    if online and estimator not in factory.ESTIMATORS:
        raise UsageError(f"the estimator {estimator} needs the whole recording, so it cannot run online")


def follow_with(
    method: str, reference: Analysis, node: Analysis, match: Location, progress: Callable[[float], None]
) -> Course | None:
    """None if the method finds no rate."""
    if method != "ml":
        return _replayed(method, reference, node, match, progress)
    if (fit := constant_rate(reference, node, match)) is None:
        return None
    return Course.straight(fit.line, *match.line.overlap(len(reference), len(node)), math.nan, fit.drift_std, True)


def constant_rate(reference: Analysis, node: Analysis, match: Location) -> ml.Fit | None:
    """The most likely constant rate over the whole overlap."""
    first, last = match.line.overlap(len(reference), len(node))
    if match.fit is None or last - first <= ml.MIN_SPAN + RATE // 4:  # a better offset might shorten the overlap
        return match.fit
    return ml.estimate(reference, node, match.line, ml.REFINEMENT_REACH)


def _replayed(
    method: str, reference: Analysis, node: Analysis, match: Location, progress: Callable[[float], None]
) -> Course | None:
    """A recursive estimator hears the overlap once. Its first estimate is carried back to the start."""
    first, last = match.line.overlap(len(reference), len(node))
    delay = match.line.delay_at(first)
    ours, theirs = Playback(reference.read, first, last), Playback(node.read, 0, len(node))
    theirs.reveal(round(first + delay))
    estimator = factory.estimator_maker(method)(RATE)(ours, theirs)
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
