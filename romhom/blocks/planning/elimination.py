"""Gaussian elimination on the graph of x = b + G·x, with symbols for the blocks."""

import heapq
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from romhom._support.arrays import Indices
from romhom.blocks.tables import CLOSE, PRODUCT, SPLIT, SUM

# What a dense block counts for in choosing pivots, where a diagonal or a thin one counts for 1.
_DENSE = 4
# A node whose removal would add more blocks than this waits for the nodes whose links change.
_GROWTH = 2


class Pattern(NamedTuple):
    """A graph, with nodes numbered from 0. Equal patterns share one elimination."""

    sizes: tuple[int, ...]
    targets: tuple[int, ...]
    sources: tuple[int, ...]
    dense: tuple[bool, ...]
    """For each link."""
    changing: tuple[bool, ...]
    """For each link. Its ends are removed late, so that little depends on it."""
    border: tuple[bool, ...]
    """For each node: whether it is to stay."""
    entered_anywhere: bool
    """Whether the `down` and `up` steps must serve all nodes, and not the cuts alone."""


@dataclass(frozen=True)
class Elimination:
    """How to factor a pattern. Its blocks are numbered: the links, then the operations' results.

    A node that has a loop when its turn comes is a cut, and every cycle has one. Light arrives at
    2·node and departs from 2·node + 1, which are one place unless the node is a cut. To solve:
    take the steps `down`, solve for the `rest` of the graph, and take the steps `up`.
    """

    operations: Indices
    """[operation, (kind, result, left, right)]."""
    shapes: Indices
    """[operation, (rows, columns, dense)] of its result."""
    cuts: Indices
    down: Indices
    """[step, (target, source, block)], as are `up` and `rest`."""
    up: Indices
    rest: Indices


@lru_cache(maxsize=128)
def eliminate(pattern: Pattern) -> Elimination:
    """Remove the nodes of a graph, the cheapest first.

    Removing p joins each of its sources s to each of its targets t by G_tp·(1 − G_pp)⁻¹·G_ps.
    Rows are exchanged only within a block, so scaling a node changes nothing. That is stable for
    passive networks, where ‖G‖ ≤ 1; for others, check the residual.
    """
    graph = _Graph(pattern)
    cuts, down, up = [], [], []
    entered = set(range(len(pattern.sizes)) if pattern.entered_anywhere else ())
    wanted = set(entered)
    while (pivot := graph.cheapest()) is not None:
        sources, loop, targets = graph.remove(pivot)
        if loop is not None:
            closed = graph.blocks.closed(loop)
            sources = {node: graph.blocks.product(closed, gain) for node, gain in sources.items()}
            cuts.append(pivot)
            down.append((2 * pivot + 1, 2 * pivot, closed))
        if loop is not None or pivot in entered:
            entered.update(targets)
            down += [(2 * node, 2 * pivot + 1, gain) for node, gain in targets.items()]
        if loop is not None or pivot in wanted:
            wanted.update(sources)
            up += [(2 * pivot + 1, 2 * node + 1, gain) for node, gain in sources.items()]
        for target, leaving in targets.items():
            for source, arriving in sources.items():
                graph.add(target, source, graph.blocks.product(leaving, arriving))
    return Elimination(
        _table(graph.blocks.operations, 4),
        _table(graph.blocks.shapes[len(pattern.targets) :], 3),
        np.array(cuts, dtype=np.intp),
        *(_table(steps, 3) for steps in (down, up[::-1], graph.links())),
    )


def _table(rows: object, columns: int) -> Indices:
    return np.array(rows, dtype=np.intp).reshape(-1, columns)


class _Blocks:
    """Arithmetic on the numbers of blocks, which records what it is asked to do."""

    def __init__(self, shapes: list[tuple[int, int, bool]]) -> None:
        self.shapes = shapes
        self.operations: list[tuple[int, int, int, int]] = []
        self.weights = [_weight(*shape) for shape in shapes]
        self._split: dict[int, int] = {}

    def product(self, left: int, right: int) -> int:
        (rows, _, dense_left), (_, columns, dense_right) = self.shapes[left], self.shapes[right]
        if self.weights[left] == _DENSE and not dense_right:
            right = self._apart(right)
        elif self.weights[right] == _DENSE and not dense_left:
            left = self._apart(left)
        dense = (dense_left or dense_right) and rows * columns > 1
        return self._record(PRODUCT, left, right, (rows, columns, dense))

    def sum(self, left: int, right: int) -> int:
        left, right = (left, right) if self.shapes[left][2] else (right, left)
        return self._record(SUM, left, right, self.shapes[left])

    def closed(self, loop: int) -> int:
        return self._record(CLOSE, loop, loop, self.shapes[loop])

    def _apart(self, diagonal: int) -> int:
        """Keep a factor common to a diagonal's entries from reaching the matrices that it meets."""
        if diagonal not in self._split:
            self._split[diagonal] = self._record(SPLIT, diagonal, diagonal, self.shapes[diagonal])
        return self._split[diagonal]

    def _record(self, kind: int, left: int, right: int, shape: tuple[int, int, bool]) -> int:
        self.operations.append((kind, len(self.shapes), left, right))
        self.shapes.append(shape)
        self.weights.append(_weight(*shape))
        return len(self.shapes) - 1


def _weight(rows: int, columns: int, dense: bool) -> int:
    return _DENSE if dense and rows > 1 and columns > 1 else 1


class _Graph:
    def __init__(self, pattern: Pattern) -> None:
        sizes, ends = pattern.sizes, list(zip(pattern.targets, pattern.sources, strict=True))
        self.blocks = _Blocks(
            [(sizes[t], sizes[s], dense) for (t, s), dense in zip(ends, pattern.dense, strict=True)]
        )
        self._sources: list[dict[int, int]] = [{} for _ in sizes]
        self._targets: list[dict[int, int]] = [{} for _ in sizes]
        self._loops: dict[int, int] = {}
        self._late: set[int] = set()
        for link, (target, source) in enumerate(ends):
            self.add(target, source, link)
            self._late.update((target, source) if pattern.changing[link] else ())
        self._waiting = {node for node, stays in enumerate(pattern.border) if not stays}
        self._touched = set(self._waiting)
        self._costs: dict[int, tuple[bool, int, int]] = {}
        self._queue: list[tuple[bool, int, int]] = []

    def add(self, target: int, source: int, gain: int) -> None:
        parallel = (
            self._loops.get(target) if target == source else self._sources[target].get(source)
        )
        gain = gain if parallel is None else self.blocks.sum(parallel, gain)
        if target == source:
            self._loops[target] = gain
        else:
            self._sources[target][source] = self._targets[source][target] = gain

    def remove(self, node: int) -> tuple[dict[int, int], int | None, dict[int, int]]:
        """Take `node` out. Return its gains from its sources, to itself and to its targets."""
        sources, targets = self._sources[node], self._targets[node]
        self._sources[node], self._targets[node] = {}, {}
        for source in sources:
            del self._targets[source][node]
        for target in targets:
            del self._sources[target][node]
        self._waiting.remove(node)
        self._touched = {*sources, *targets}
        return sources, self._loops.pop(node, None), targets

    def cheapest(self) -> int | None:
        """Return the node to remove next."""
        for node in self._touched & self._waiting:
            self._costs[node] = self._cost(node)
            heapq.heappush(self._queue, self._costs[node])
        while self._queue:
            *_, node = cost = heapq.heappop(self._queue)
            if node in self._waiting and cost == self._costs[node]:
                return node
        return None

    def links(self) -> list[tuple[int, int, int]]:
        return [(node, node, loop) for node, loop in self._loops.items()] + [
            (target, source, gain)
            for target, sources in enumerate(self._sources)
            for source, gain in sources.items()
        ]

    def _cost(self, node: int) -> tuple[bool, int, int]:
        """Rank a node by Markowitz's count of the products that removing it takes, by weight."""
        sources, targets, weights = self._sources[node], self._targets[node], self.blocks.weights
        arriving = sum([weights[gain] for gain in sources.values()])
        leaving = sum([weights[gain] for gain in targets.values()])
        if node in self._loops and weights[self._loops[node]] == _DENSE:
            arriving, leaving = _DENSE * len(sources), leaving + _DENSE
        growth = (len(sources) - 1) * (len(targets) - 1) - 1
        late = bool(self._late) and (node in self._late or growth > _GROWTH)
        return late, arriving * leaving, node
