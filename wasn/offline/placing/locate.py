"""Finds where one recording lies against another: the contours propose, and the waveforms confirm."""

from dataclasses import dataclass

from wasn.dsp import ml
from wasn.dsp.coherence import Line
from wasn.engine.pair import MAX_DRIFT
from wasn.offline.placing.analysis import RATE, Analysis
from wasn.offline.placing.bang import Bang, lone_bang
from wasn.offline.placing.contours import Candidate, candidates
from wasn.offline.placing.correlation import correlate

SPANS = (ml.FIRST_SPAN, ml.FIRST_SPAN // 4)  # the long one for noise, the short one for a talker who moves
STRONG = 12.0  # contours that match this well need no confirming, unless that is one bang
LEAST_BANG = 5.5
PLAUSIBLE = 6.0  # unrelated recordings stay below 5, but so do a few claps
PLAUSIBLE_OVERLAP = 16 * RATE  # shorter overlaps cannot get that far
DECISIVE = 25.0  # the prominence that an implausible match needs; one sentence played in two rooms stays below it
NEAR, FAR = int(0.15 * RATE), 20 * RATE  # how far the waveforms are searched around a proposal, and without one
CORRELATED, FAR_CORRELATED = 6.5, 10.0  # chance stays below 5 and 7
CONTENDER = 0.6  # of the best strength; a weaker match is a sentence or a tune that comes twice
RIVAL = 0.7  # a second match this strong leaves the offset in doubt
DECOY = RATE // 2


@dataclass(frozen=True, slots=True)
class Location:
    line: Line
    fit: ml.Fit | None  # None where the sound gives no rate, as with a clap or a talker who never keeps still
    rivals: tuple[Line, ...] = ()


def locate(reference: Analysis, node: Analysis, workers: int = 1) -> Location | None:
    """None if the two share no sound."""
    if reference.silent or node.silent:
        return None
    proposed = candidates(reference.contours, node.contours, workers)
    proposed = [one for one in proposed if one.strength > CONTENDER * proposed[0].strength]
    if len(proposed) == 1 and proposed[0].strength > STRONG and (fit := _fit(reference, node, proposed[0].line)):
        return Location(fit.line, fit)
    tried = [(one, correlate(reference, node, one.line, NEAR)) for one in proposed]
    if all(one.strength < STRONG and found.strength < FAR_CORRELATED for one, found in tried):
        far = correlate(
            reference, node, Line(0, 0, 0), FAR
        )  # steady noise has no contour, and lost samples break one up
        tried = [*tried * (far.strength < FAR_CORRELATED), (Candidate(far.line, 0.0), far)]

    matches: list[Location] = []
    best = max(found.strength for _, found in tried)
    for one, found in tried:
        if (best > FAR_CORRELATED and found.strength < CONTENDER * best) or (
            matches and one.strength < RIVAL * proposed[0].strength
        ):
            continue
        plausible = _is_plausible(reference, node, one)
        correlated = found.strength > (CORRELATED if plausible else FAR_CORRELATED)
        if fit := _fit(reference, node, one.line, plausible or correlated):
            matches.append(Location(fit.line, fit))
        elif correlated:
            matches.append(Location(found.line, None))
    if matches:
        return Location(matches[0].line, matches[0].fit, tuple(other.line for other in matches[1:]))
    if bang := best_bang(reference, node, proposed):
        return Location(bang.line, None) if bang.same else None
    return Location(proposed[0].line, None) if proposed and proposed[0].strength > STRONG else None


def best_bang(reference: Analysis, node: Analysis, proposed: list[Candidate]) -> Bang | None:
    """The lone bang that the best proposal rests on, if it does."""
    return lone_bang(reference, node, proposed[0].line) if proposed and proposed[0].strength > LEAST_BANG else None


def confirm(reference: Analysis, node: Analysis, line: Line) -> Location:
    """For a pair whose offset is known from other pairs."""
    fit = _fit(reference, node, line)
    return Location(fit.line if fit else line, fit)


def _is_plausible(reference: Analysis, node: Analysis, candidate: Candidate) -> bool:
    first, last = candidate.line.overlap(len(reference), len(node))
    return candidate.strength > PLAUSIBLE * min(1, max(last - first, 0) / PLAUSIBLE_OVERLAP) ** 0.5


def _fit(reference: Analysis, node: Analysis, line: Line, plausible: bool = True) -> ml.Fit | None:
    """A rate at which the two are coherent. A tone is that at any offset, so a wrong offset must do clearly worse."""
    guess = Line(line.at, line.delay, 0.0)
    first, last = guess.overlap(len(reference), len(node))
    if last - first < ml.MIN_SPAN:
        return None
    needed = ml.PROMINENT if plausible else DECISIVE
    for span in sorted({min(span, last - first) for span in SPANS}, reverse=True):
        if (fit := ml.search(reference, node, guess, span, MAX_DRIFT, tones_out=True)).prominence > needed:
            decoy = Line(guess.at, guess.delay + DECOY, 0.0)
            start, end = decoy.overlap(len(reference), len(node))
            if (
                end - start < ml.MIN_SPAN
                or ml.search(reference, node, decoy, span, MAX_DRIFT, tones_out=True).prominence
                < fit.prominence / 2 + 2
            ):
                return fit
    return None
