"""From the alignments of pairs to each node's place on the timeline, at one instant.

A spanning tree of the surest edges gives a first answer: x[node] is the sum of the edges on its path from the root.
With P the matrix of those paths and e the edges' errors, that answer is off by P·e.

Each further edge closes a loop, around which the delays should add up to 0. With C the matrix of the loops, they add
up to r = C·e instead. If V holds the edges' variances, weighted least squares gives

    e ≈ V·Cᵀ·S⁻¹·r,   S = C·V·Cᵀ,   x ← x − P·e,   var x = diag(P·V·Pᵀ − P·V·Cᵀ·S⁻¹·C·V·Pᵀ)

and the same for the drifts. A loop whose r is too large for its variance is left out, and reported.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from wasn.engine.graph.mapping import extend, invert
from wasn.engine.pair import Alignment, State

Node = TypeVar("Node", bound=Hashable)
Matrix = NDArray[np.float64]

CONTRADICTION_DEVIATIONS = 6.0
LEAST_CONTRADICTION_S = 25e-6  # less than any slip
SHARED_VARIANCE = 0.6  # of a path's, that no loop removes: edges that meet at a microphone share its errors
DELAY_STDS = (1e-3, 1e3)  # keeps S solvable; a sample at any rate
DRIFT_STDS = (1e-9, 1e-3)


class Trust(IntEnum):
    """The tree takes an edge only if no better kind reaches the node."""

    TIED = 0  # its constant bias is known, so it can close a loop
    LOOSE = 1  # its rate is fairly sure, but its bias has yet to be tied to the other edges'
    ROUGH = 2  # a first estimate


@dataclass(frozen=True, slots=True, eq=False)
class Edge(Generic[Node]):
    first: Node
    second: Node
    line: Alignment  # from the first node's counter to the second's, less the edge's bias
    trust: Trust
    state: State
    cost: float = 1.0  # multiplies its variance when the tree is chosen


@dataclass(frozen=True, slots=True)
class Place(Generic[Node]):
    line: Alignment  # from the timeline to the node's counter
    state: State
    root: Node  # the reference, or else the first of a group that shares no sound with it
    parent: Node | None = None
    edge: Edge[Node] | None = None  # to the parent


@dataclass(frozen=True, slots=True)
class Loop(Generic[Node]):
    """`edges[0]` is not in the tree. Its delay is `residual` more than the tree's path between its nodes gives."""

    edges: list[Edge[Node]]
    residual: float
    path_std: float
    contradicts: bool


@dataclass(slots=True)
class Solution(Generic[Node]):
    places: dict[Node, Place[Node]] = field(default_factory=dict)
    loops: list[Loop[Node]] = field(default_factory=list)


def solve(
    nodes: Sequence[Node], edges: Sequence[Edge[Node]], root_line: Callable[[Node], Alignment], at: float, rate: int
) -> Solution[Node]:
    """`nodes[0]` is the reference. `root_line` places it, and the first node of each group that it does not reach."""
    solver = _Solver(edges, at, rate)
    for node in nodes:
        if node not in solver.solution.places:
            solver.grow_tree(node, root_line(node), "locked" if node == nodes[0] else "searching")
    solver.close_loops()
    solver.mark_states(nodes[0])
    return solver.solution


class _Solver(Generic[Node]):
    def __init__(self, edges: Sequence[Edge[Node]], at: float, rate: int) -> None:
        self.solution = Solution[Node]()
        self._edges, self._at, self._rate = edges, at, rate
        self._touching: dict[Node, list[int]] = defaultdict(list)
        for index, edge in enumerate(edges):
            self._touching[edge.first].append(index)
            self._touching[edge.second].append(index)
        self._paths: dict[Node, dict[int, int]] = {}  # each edge on the way from the root, and its direction
        self._steps: dict[int, Alignment] = {}  # each edge at this instant, in the direction in which it was taken

    def grow_tree(self, root: Node, line: Alignment, state: State) -> None:
        """Prim's algorithm for the trust, and Dijkstra's for the variance among edges that are trusted alike."""
        places, at = self.solution.places, self._at
        places[root], self._paths[root] = Place(line, state, root), {}
        queue: list[tuple[Trust, float, int, Node, Node, Alignment]] = []
        node, cost = root, 0.0
        while True:
            for index in self._touching[node]:
                edge = self._edges[index]
                if (other := edge.second if edge.first == node else edge.first) not in places:
                    step = self._step(edge, node)
                    heapq.heappush(queue, (edge.trust, cost + edge.cost * step.delay_std**2, index, node, other, step))
            while queue and queue[0][4] in places:
                heapq.heappop(queue)
            if not queue:
                return
            _, cost, index, parent, node, step = heapq.heappop(queue)
            edge, above = self._edges[index], places[parent]
            line = Alignment(
                at,
                above.line.delay_at(at) + step.delay,
                (1 + above.line.drift) * (1 + step.drift) - 1,
                math.hypot(above.line.delay_std, step.delay_std),
                math.hypot(above.line.drift_std, step.drift_std),
            )
            places[node] = Place(line, "searching", root, parent, edge)
            self._paths[node] = self._paths[parent] | {index: 1 if edge.first == parent else -1}
            self._steps[index] = step

    def close_loops(self) -> None:
        places, rows, residuals = self.solution.places, [], []
        for index, edge in enumerate(self._edges):
            if index in self._steps or edge.trust is Trust.ROUGH:
                continue
            first, second = places[edge.first].line, places[edge.second].line
            step = self._steps[index] = self._step(edge, edge.first)
            there, back = self._paths[edge.first], self._paths[edge.second]
            path = {key: there.get(key, 0) - back.get(key, 0) for key in there.keys() ^ back.keys()}
            residual = first.delay_at(self._at) + step.delay - second.delay_at(self._at)
            path_std = math.hypot(*(self._steps[key].delay_std for key in path))
            reach = CONTRADICTION_DEVIATIONS * math.hypot(path_std, step.delay_std)
            contradicts = abs(residual) > reach + LEAST_CONTRADICTION_S * self._rate
            members = [edge, *(self._edges[key] for key in sorted(path))]
            self.solution.loops.append(Loop(members, residual, path_std, contradicts))
            if not contradicts and all(member.trust is Trust.TIED for member in members):
                rows.append(path | {index: 1})
                residuals.append((residual, (1 + first.drift) * (1 + step.drift) - 1 - second.drift))
        if rows:
            self._adjust(rows, np.array(residuals))

    def mark_states(self, reference: Node) -> None:
        """A node holds if edges lead to it that have had a lock, and is locked if those are, and none is refuted."""
        refuted = {edge for loop in self.solution.loops if loop.contradicts for edge in self._refuted(loop)}
        self._spread(reference, "searching", "holding", lambda edge: edge.state != "searching")
        self._spread(reference, "holding", "locked", lambda edge: edge.state == "locked" and edge not in refuted)

    def _spread(self, reference: Node, old: State, new: State, counts: Callable[[Edge[Node]], bool]) -> None:
        places, reached = self.solution.places, [reference]
        for node in reached:
            for edge in (self._edges[index] for index in self._touching[node]):
                place = places[other := edge.second if edge.first == node else edge.first]
                if place.state == old and (edge.trust is Trust.TIED or edge is place.edge) and counts(edge):
                    places[other] = Place(place.line, new, place.root, place.parent, place.edge)
                    reached.append(other)

    @staticmethod
    def _refuted(loop: Loop[Node]) -> list[Edge[Node]]:
        """Any edge of the loop may be the wrong one, unless the one that closes it claims nothing."""
        closing = loop.edges[0]
        return loop.edges if closing.trust is Trust.TIED and closing.state == "locked" else [closing]

    def _step(self, edge: Edge[Node], start: Node) -> Alignment:
        sample = self._at + self.solution.places[start].line.delay_at(self._at)
        return extend(edge.line if edge.first == start else invert(edge.line), sample, self._rate)

    def _adjust(self, rows: list[dict[int, int]], residuals: Matrix) -> None:
        places = self.solution.places
        columns = {index: column for column, index in enumerate({index for row in rows for index in row})}
        nodes = [node for node, path in self._paths.items() if not columns.keys().isdisjoint(path)]
        loops, paths = _matrix(rows, columns), _matrix([self._paths[node] for node in nodes], columns)
        steps = [self._steps[index] for index in columns]
        variances = [
            [min(max(step.delay_std, DELAY_STDS[0]), DELAY_STDS[1]) ** 2 for step in steps],
            [min(max(step.drift_std, DRIFT_STDS[0]), DRIFT_STDS[1]) ** 2 for step in steps],
        ]
        errors, gains = _least_squares(loops, paths, np.array(variances), residuals.T)
        for node, delay_error, drift_error, delay_gain, drift_gain in zip(nodes, *errors, *gains, strict=True):
            place = places[node]
            line = place.line
            stds = _reduced(line.delay_std, delay_gain), _reduced(line.drift_std, drift_gain)
            line = Alignment(line.at, line.delay - delay_error, line.drift - drift_error, *stds)
            places[node] = Place(line, place.state, place.root, place.parent, place.edge)


def _matrix(rows: Sequence[dict[int, int]], columns: dict[int, int]) -> Matrix:
    matrix = np.zeros((len(rows), len(columns)))
    for number, row in enumerate(rows):
        for index in row.keys() & columns.keys():
            matrix[number, columns[index]] = row[index]
    return matrix


def _least_squares(
    loops: Matrix, paths: Matrix, variances: Matrix, residuals: Matrix
) -> tuple[list[list[float]], list[list[float]]]:
    """Each path's error, and by how much its variance falls. The delay and the drift each have a row in and out."""
    weighted = loops * variances[:, None]
    shared = weighted @ paths.T
    gains = np.linalg.solve(weighted @ loops.T, shared)
    return (residuals[:, None] @ gains)[:, 0].tolist(), np.add.reduce(gains * shared, 1).tolist()


def _reduced(std: float, gain: float) -> float:
    return math.sqrt(max(std**2 - gain, SHARED_VARIANCE * std**2))
