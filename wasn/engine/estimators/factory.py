"""The estimators by name."""

from collections.abc import Callable
from weakref import WeakValueDictionary

from wasn.engine.estimators.lock.blocks import Analyzer, BlockCutter
from wasn.engine.estimators.lock.estimator import PhaseLock
from wasn.engine.estimators.lock.tuning import TUNING, Tuning
from wasn.engine.estimators.rate_follower import RateFollower
from wasn.engine.pair import Estimator, Signal
from wasn.errors import UsageError

EstimatorMaker = Callable[[int], Callable[[Signal, Signal], Estimator]]
"""From a rate to a function that makes the estimator of each pair. Those may share a signal's transforms."""


def phase_locks(rate: int, tuning: Tuning = TUNING) -> Callable[[Signal, Signal], Estimator]:
    analyzers = WeakValueDictionary[int, Analyzer]()

    def analyzer(signal: Signal) -> Analyzer:
        return analyzers.get(id(signal)) or analyzers.setdefault(id(signal), Analyzer(signal, rate, tuning))

    return lambda first, second: PhaseLock(BlockCutter(analyzer(first), analyzer(second)))


ESTIMATORS: dict[str, EstimatorMaker] = {
    "auto": phase_locks,
    "dxcp": lambda rate: lambda first, second: RateFollower(first, second, rate, "dxcp"),
    "fs-dxcp": lambda rate: lambda first, second: RateFollower(first, second, rate, "fs-dxcp"),
}


def estimator_maker(name: str) -> EstimatorMaker:
    if name not in ESTIMATORS:
        raise UsageError(f"the estimator must be one of {', '.join(ESTIMATORS)}, not {name!r}")
    return ESTIMATORS[name]
