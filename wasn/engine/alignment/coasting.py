"""What is left of a path to the reference when a node on it is forgotten: a line that nothing corrects."""

import math
from dataclasses import replace

from wasn.engine.pair import Alignment, Holder, Pattern, Slip, State


class Coasting:
    """An `Estimator` that never listens. It lets a new link be tied to where the node has been."""

    state: State = "holding"
    held_by: Holder | None = None
    confirmed_at = -math.inf

    def __init__(self, alignment: Alignment) -> None:
        self.alignment = alignment

    def due(self) -> bool:
        return False

    def step(self) -> Slip | None:
        return None

    def hint(self, guess: Alignment) -> None:
        """It searches nothing, so it needs no hint."""

    def jump(self, samples: float, std: float, after: float) -> None:
        line = self.alignment
        self.alignment = replace(line, delay=line.delay + samples, delay_std=math.hypot(line.delay_std, std))

    def patterns(self) -> list[Pattern]:
        return []
