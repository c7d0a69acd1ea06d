"""A count of lost samples that never falls, as Prometheus needs. The fusion's own count falls with back-fill."""

from collections import deque

SETTLE_S = 80.0  # the fusion takes back-fill for 75 s
MAX_STEPS = 1000  # a fusion reports a few hundred times in that time


class FinalLosses:
    """One node's samples that are lost for good. A rise counts once it has lasted `SETTLE_S`."""

    def __init__(self, lost_samples: int) -> None:
        self.total = self._settled = lost_samples
        # Rising steps: the count has been at least `lost` ever since `since_s`. The first one is settled.
        self._steps = deque([(lost_samples, 0.0)], maxlen=MAX_STEPS)

    def take(self, lost_samples: int, now_s: float) -> None:
        steps, since_s = self._steps, now_s
        while steps and steps[-1][0] >= lost_samples:
            since_s = steps.pop()[1]
        steps.append((lost_samples, since_s))
        while len(steps) > 1 and now_s - steps[1][1] >= SETTLE_S:
            steps.popleft()
        self.total += max(0, steps[0][0] - self._settled)  # a fall means that the fusion restarted
        self._settled = steps[0][0]
