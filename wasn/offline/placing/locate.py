"""Finds where one recording lies against another: the contours propose, and the waveforms' coherence confirms."""

from dataclasses import dataclass

from wasn.dsp import ml
from wasn.dsp.coherence import Line
from wasn.engine.pair import MAX_DRIFT
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.contours import Candidate, candidates

SPANS = (ml.FIRST_SPAN, ml.FIRST_SPAN // 4)  # the long one for noise, the short one for a talker who moves
STRONG = 10.0  # contours that match this well need no confirming
PLAUSIBLE = 6.0  # unrelated recordings stay below 5, but so do a few claps
PLAUSIBLE_OVERLAP = 16 * RATE  # shorter overlaps cannot get that far
DECISIVE = 25.0  # the prominence that an implausible match needs; one sentence played in two rooms stays below it
CONTENDER = 0.7  # of the best strength; a weaker match is a sentence or a tune that comes twice
RIVAL = 0.9  # a second match this strong leaves the offset in doubt


@dataclass(frozen=True, slots=True)
class Match:
    line: Line
    fit: ml.Fit | None  # None where only the contours agree, as when the talker never keeps still
    rival: Line | None = None


def locate(reference: Analysis, node: Analysis) -> Match | None:
    """None if the two share no sound."""
    if reference.silent or node.silent:
        return None
    proposed = candidates(reference.contours, node.contours)
    proposed = [one for one in proposed if one.strength > CONTENDER * proposed[0].strength]
    for place, candidate in enumerate(proposed):
        if fit := _confirm(reference, node, candidate):
            close = (other for other in proposed[place + 1 :] if other.strength > RIVAL * candidate.strength)
            return Match(fit.line, fit, next((other.line for other in close if _confirm(reference, node, other)), None))
    if proposed and proposed[0].strength > STRONG:
        return Match(proposed[0].line, None)
    return None


def _confirm(reference: Analysis, node: Analysis, candidate: Candidate) -> ml.Fit | None:
    guess = Line(candidate.line.at, candidate.line.delay, 0.0)
    first, last = guess.overlap(len(reference), len(node))
    if last - first < ml.MIN_SPAN:
        return None
    plausible = candidate.strength > PLAUSIBLE * min(1, (last - first) / PLAUSIBLE_OVERLAP) ** 0.5
    spans = sorted({min(span, last - first) for span in SPANS}, reverse=True)
    fits = (ml.search(reference, node, guess, span, MAX_DRIFT) for span in spans)
    return next((fit for fit in fits if fit.prominence > (ml.PROMINENT if plausible else DECISIVE)), None)
