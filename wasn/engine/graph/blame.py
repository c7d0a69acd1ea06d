"""Whose slip it was. A pair only sees that its delay jumped, which either side may have caused."""

from collections.abc import Callable

from wasn.engine.graph.solver import Node


def blame(first: Node, second: Node, samples: float, cleared: Callable[[Node], bool]) -> tuple[Node, float] | None:
    """The node that moved the pair's delay by `samples`, and by how much its own counter moved.

    Devices lose samples far more often than they repeat them, so the sign names the likely one. A node is `cleared`
    if another of its pairs heard nothing of the slip. None if both are.
    """
    suspects = [(second, samples), (first, -samples)]
    return next((suspect for suspect in sorted(suspects, key=lambda one: one[1]) if not cleared(suspect[0])), None)
