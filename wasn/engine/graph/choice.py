"""Which pairs to measure. Every node gets a way to the reference, and a few more edges close loops."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Generic

from wasn.engine.graph.solver import Node

LEAST_LOOPS = 6  # so that every node of a small array is in one
POOR_S = 6e-6  # a node that is less sure than this, a tenth of a sample at 16 kHz, earns the array one more loop


@dataclass(frozen=True, slots=True)
class Standing(Generic[Node]):
    group: Node  # nodes that working edges connect have the same one; the reference's is the reference
    std_s: float


def loop_budget(standings: Mapping[Node, Standing[Node]]) -> int:
    """With the tree's, that makes at most twice as many edges as nodes."""
    poor = sum(standing.std_s > POOR_S for standing in standings.values())
    return min(LEAST_LOOPS + poor, len(standings) + 1)


def bridges(
    reference: Node,
    standings: Mapping[Node, Standing[Node]],
    seekers: Collection[Node],
    affinity: Callable[[Node], Mapping[Node, float]],
    is_open: Callable[[Node, Node], bool],
) -> Iterator[tuple[Node, Node]]:
    """For each of the `seekers`, the open pair with another group that is most likely to share sound."""
    for node in seekers:
        alike, group = affinity(node), standings[node].group
        others = [other for other in standings if standings[other].group != group and is_open(other, node)]
        if others:
            yield max(others, key=lambda other: (alike[other], standings[other].group == reference)), node


def next_loop(
    reference: Node,
    standings: Mapping[Node, Standing[Node]],
    pairs: Collection[tuple[Node, Node]],
    affinity: Callable[[Node], Mapping[Node, float]],
    is_open: Callable[[Node, Node], bool],
) -> tuple[Node, Node] | None:
    """An open pair within the reference's group: the node with the fewest edges, and its most alike neighbour."""
    degrees = Counter(node for pair in pairs for node in pair)
    aligned = [node for node, standing in standings.items() if standing.group == reference]
    for node in sorted(aligned, key=lambda node: (degrees[node], -standings[node].std_s)):
        if others := [other for other in aligned if other != node and is_open(other, node)]:
            return max(others, key=affinity(node).__getitem__), node
    return None
