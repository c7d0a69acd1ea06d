"""A link as an edge of the graph.

Each pair hears the room's sound with a constant bias of its own, so the delays around a loop do not add up to 0. A new
link is therefore tied to the others first: its bias is taken to be whatever makes it agree with them. That is why
edges can come and go without a step.
"""

import math
from dataclasses import replace

from wasn.engine.alignment.link import Link
from wasn.engine.graph.solver import Edge, Loop, Trust
from wasn.engine.intake.feed import Feed

FAIR_DRIFT_STD = 8e-6
AVERAGED_S = 60.0  # of agreement, after which the bias is final
MOST_BIAS_STD_S = 20e-6  # a tie to nodes that were less sure than this makes a new constant offset
BIAS_SHARE = 0.5  # of the path's deviation, that stays in the mean over a minute
HOLDING_COST, TREE_COST = 4.0, 0.5  # the tree prefers locked edges, and those that it has


class Tie:
    def __init__(self, link: Link, now_s: float) -> None:
        self.link = link
        self.bias = self._bias_std = 0.0
        self.tied = False
        self.in_tree = False
        self.born_s = self.changed_s = now_s  # the second: when its bias was last set, or it last reported a slip
        self.contradicted_s: float | None = None  # since when its loop has spoken against it
        self._averaged_s = 0.0

    @property
    def ready(self) -> bool:
        """Whether the link hears enough just now to be tied. It need not be locked: its neighbours' rates help it."""
        link = self.link
        fair = link.alignment is not None and link.alignment.drift_std < FAIR_DRIFT_STD
        return link.state == "locked" or (link.state == "searching" and fair and link.estimator.held_by is not None)

    def edge(self) -> Edge[Feed] | None:
        link = self.link
        if (line := link.alignment) is None:
            self.tied = False
            return None
        if link.state == "searching" and not (self.ready or (self.tied and line.drift_std < 2 * FAIR_DRIFT_STD)):
            self.tied, trust = False, Trust.ROUGH
        else:
            trust = Trust.TIED if self.tied and self.contradicted_s is None else Trust.LOOSE
        if self.bias or self._bias_std:
            line = replace(line, delay=line.delay - self.bias, delay_std=math.hypot(line.delay_std, self._bias_std))
        state = "holding" if link.state == "locked" and self.contradicted_s is not None else link.state
        cost = (1 if state == "locked" else HOLDING_COST) * (TREE_COST if self.in_tree else 1)
        return Edge(link.first, link.second, line, trust, state, cost)

    def fix(self, bias: float, now_s: float) -> None:
        """Take a bias that needs no averaging: the edge is the only way to a node, or the room's memory gave it."""
        self.bias, self.tied, self.contradicted_s, self.changed_s = bias, True, None, now_s
        self._bias_std, self._averaged_s = 0.0, AVERAGED_S

    def tie_to(self, loop: Loop[Feed], now_s: float) -> None:
        """Agree with the rest of the loop that this edge closes."""
        self.fix(self.bias + loop.residual, now_s)
        self._bias_std = min(BIAS_SHARE * loop.path_std, MOST_BIAS_STD_S * self.link.first.rate)
        self._averaged_s = 0.0

    def average(self, residual: float, seconds: float) -> None:
        """Refine a new bias by `seconds` in which the edge's delay was `residual` above the solution's."""
        if self._averaged_s < AVERAGED_S:
            self._averaged_s += seconds
            self.bias += residual * seconds / (self._averaged_s + 1.0)
