"""The estimators by name."""

from collections.abc import Callable
from functools import partial

from wasn.engine.estimators.lock.estimator import PhaseLock
from wasn.engine.estimators.lock.spectra import ReferenceFrames
from wasn.engine.estimators.rate_follower import RateFollower
from wasn.engine.pair import Estimator, Signal
from wasn.errors import UsageError

EstimatorMaker = Callable[[Signal, int], Callable[[Signal], Estimator]]
"""From a reference and its rate to a function that makes each node's estimator. Those may share its transforms."""


def _phase_locks(reference: Signal, rate: int) -> Callable[[Signal], Estimator]:
    return partial(PhaseLock, ReferenceFrames(reference, rate), rate=rate)


ESTIMATORS: dict[str, EstimatorMaker] = {
    "auto": _phase_locks,
    "dxcp": lambda reference, rate: lambda node: RateFollower(reference, node, rate, "dxcp"),
    "fs-dxcp": lambda reference, rate: lambda node: RateFollower(reference, node, rate, "fs-dxcp"),
}


def estimator_maker(name: str) -> EstimatorMaker:
    if name not in ESTIMATORS:
        raise UsageError(f"the estimator must be one of {', '.join(ESTIMATORS)}, not {name!r}")
    return ESTIMATORS[name]
