"""The estimators by name."""

from collections.abc import Callable

from wasn.errors import UsageError
from wasn.sync.lock.estimator import PhaseLock
from wasn.sync.lock.spectra import ReferenceFrames
from wasn.sync.pair import Estimator, Signal
from wasn.sync.rate_follower import RateFollower

ESTIMATORS = ("auto", "dxcp", "fs-dxcp")


def estimator_factory(kind: str, reference: Signal, rate: int) -> Callable[[Signal], Estimator]:
    """Makes estimators for one reference, which share its transforms."""
    if kind == "auto":
        frames = ReferenceFrames(reference, rate)
        return lambda node: PhaseLock(frames, node, rate)
    if kind == "dxcp":
        return lambda node: RateFollower(reference, node, rate, "dxcp")
    if kind == "fs-dxcp":
        return lambda node: RateFollower(reference, node, rate, "fs-dxcp")
    raise UsageError(f"unknown estimator {kind!r}: choose one of {', '.join(ESTIMATORS)}")
