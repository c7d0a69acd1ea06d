"""The states of a pair's lock, and the one table of their transitions."""

from enum import Enum, auto

from wasn.engine.pair import State


class Finding(Enum):
    SURE = auto()  # common sound confirms the present lag, and the rate is known well enough for a lock
    FAIR = auto()  # the same, but the rate is known only well enough to keep one
    UNSURE = auto()  # no common sound lately, a rough rate, or a slip that may have happened
    REFUTED = auto()  # the sound has long fitted another rate, so nothing that was known holds


TRANSITIONS: dict[State, dict[Finding, State]] = {
    "searching": {Finding.SURE: "locked"},
    "locked": {Finding.UNSURE: "holding", Finding.REFUTED: "searching"},
    "holding": {Finding.SURE: "locked", Finding.REFUTED: "searching"},
}


def next_state(state: State, finding: Finding) -> State:
    return TRANSITIONS[state].get(finding, state)
