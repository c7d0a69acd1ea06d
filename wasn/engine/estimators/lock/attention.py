"""Whether the talkers are worth timing. People's timings add little to those of a clear background, and cost more.

They are still heard for a part of the time, so that their landmarks are there if the background stops.
"""

from wasn.engine.estimators.lock.landmarks import Match
from wasn.engine.estimators.lock.tuning import Tuning


class Attention:
    def __init__(self, tuning: Tuning) -> None:
        self._tuning = tuning
        self._blocks = 0
        self._talkers = self._background = 0.0  # fading sums of their precisions, in blocks that had both

    def spares(self, background: Match) -> bool:
        """Whether the talkers can be left out of a block, in which the background has matched like this."""
        tuning = self._tuning
        self._blocks += 1
        clear = background.familiar and background.timing.strength > tuning.faint_strength
        listening = self._blocks % tuning.attention_blocks < tuning.attentive_blocks
        return clear and not listening and self._talkers < tuning.minor_share * self._background

    def compare(self, background: Match, talker: Match, still: bool) -> None:
        kept = 1 - 1 / self._tuning.attentive_blocks
        self._background = kept * self._background + 1 / (background.variance + 1e-12)
        self._talkers = kept * self._talkers + 1 / (talker.variance + (not still) * talker.motion_variance + 1e-12)
