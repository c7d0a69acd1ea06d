"""Measures pairs of recordings: those that `wasn.engine.graph.choice` asks for, on the channels that share sound."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import product

import numpy as np

from wasn.dsp.coherence import Line
from wasn.offline.placing.analysis import RATE, Analysis, InputRecording
from wasn.offline.placing.course import Course
from wasn.offline.placing.following import follow
from wasn.offline.placing.locate import Location, confirm, locate
from wasn.offline.placing.methods import follow_with
from wasn.offline.recording import Progress

MAX_CHANNEL_PAIRS = 12
COVERED = 0.7  # of the overlap; a lock that covers less leaves room for another channel
SAME_SOUND = 0.6  # two channels whose contours are this alike have nothing to add to each other


@dataclass(frozen=True, slots=True, eq=False)
class Pair:
    """Two recordings, by their place among the inputs. `first` is the reference of the match and the course."""

    first: int
    second: int
    match: Location
    course: Course | None  # None if a paper's method found no rate


def measure(
    sources: list[InputRecording],
    first: int,
    second: int,
    estimator: str,
    progress: Progress,
    known: Course | None = None,
    workers: int = 1,
) -> list[Pair]:
    """Empty if the two share no sound. There are several if different channels do at different times.

    `known` is their course by way of other recordings, which saves the search.
    """
    report = partial(progress, f"Aligning {sources[second].label} with {sources[first].label}")
    report(0)
    if estimator == "auto" and sources[second].order > sources[first].order:  # the result is the same either way round
        first, second, known = second, first, known and known.inverted()
    pairs: list[Pair] = []
    used: list[tuple[Analysis, Analysis]] = []
    for sides in _channel_pairs(sources[first], sources[second], progress):
        if any(all(map(_alike, sides, other)) for other in used):
            continue
        if match := _expected(*sides, known) if known else locate(*sides, workers):
            if estimator == "auto":
                course: Course | None = follow(*sides, match, report, workers)
            else:
                course = follow_with(estimator, *sides, match, report)
            used.append(sides)
            pairs.append(Pair(first, second, match, course))
            start, end = match.line.overlap(*map(len, sides))
            if known or estimator != "auto" or _locked_share(pairs, start, end) > COVERED:
                break
    return [pair for pair in pairs if pair.course and pair.course.locked.any()] or pairs[:1]


def _expected(reference: Analysis, node: Analysis, known: Course) -> Location:
    at = float(np.median(known.at[known.locked]))
    return confirm(reference, node, Line(at, float(known.delay_at(at)), float(np.median(known.drift))))


def _channel_pairs(
    first: InputRecording, second: InputRecording, progress: Progress
) -> Iterator[tuple[Analysis, Analysis]]:
    ranks = sorted(
        product(range(len(first.channels)), range(len(second.channels))), key=lambda pair: (sum(pair), max(pair))
    )
    for ours, theirs in ranks[:MAX_CHANNEL_PAIRS]:
        yield first.analysis(ours, progress), second.analysis(theirs, progress)


def _alike(one: Analysis, other: Analysis) -> bool:
    ours, theirs = one.contours.ravel(), other.contours.ravel()
    return one is other or float(ours @ theirs) > SAME_SOUND * float(np.linalg.norm(ours) * np.linalg.norm(theirs))


def _locked_share(pairs: list[Pair], start: int, end: int) -> float:
    seconds = np.arange(start, max(end, start + 1), RATE, dtype=float)
    return float(np.mean(np.any([pair.course.resampled(seconds).locked for pair in pairs if pair.course], axis=0)))
