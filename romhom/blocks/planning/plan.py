"""The program for a whole system: the order of its links, and the elimination of its loops."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from romhom._support.arrays import Indices
from romhom.blocks.planning.elimination import Pattern, eliminate
from romhom.blocks.tables import ABSENT, FULL, STAGE, Table

Flags: TypeAlias = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Graph:
    """What a plan depends on. The `forms` of the links are ABSENT, NARROW or FULL."""

    sizes: Indices
    targets: Indices
    sources: Indices
    forms: Indices
    changing: Flags

    def __hash__(self) -> int:
        return hash(self.forms.tobytes())

    def __eq__(self, other: object) -> bool:
        return all(map(np.array_equal, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class EliminationPlan:
    """The tables of a replay. Blocks are numbered: the links, then the operations' results."""

    places: Indices
    """[node, (arrival, departure)]."""
    components: Indices
    """[node]. Links lead from lower numbers to higher."""
    operations: Indices
    shapes: Indices
    """[block, (rows, columns, dense)]."""
    steps: Indices
    stages: Table


Plan = EliminationPlan  # Its name in earlier releases.


@lru_cache(maxsize=8)
def plan(graph: Graph) -> EliminationPlan:
    """Order the links so that each comes after those that feed it, but across the cuts."""
    links = np.flatnonzero(graph.forms != ABSENT)
    links = links[np.lexsort((graph.sources[links], graph.targets[links]))]
    targets, sources, count = graph.targets[links], graph.sources[links], len(graph.sizes)
    components = _components(targets, sources, count)
    inside = components[targets] == components[sources]
    loops = _Loops(graph, links[inside], components)

    # Each cut becomes two nodes, which leaves no cycle. The arrivals come after all other nodes.
    arrivals = np.arange(count)
    arrivals[loops.cuts] = count + np.arange(len(loops.cuts))
    owners = np.concatenate((np.arange(count), loops.cuts))
    ranks = _components(arrivals[targets], sources, len(owners))
    ranks[loops.cuts], ranks[count:] = -1, len(owners)
    order = np.lexsort((owners, ranks, components[owners]))
    numbers = np.empty_like(order)
    numbers[order] = np.arange(len(order))
    places = np.stack((numbers[arrivals], numbers[:count]), axis=1)

    steps = np.stack((places[targets, 0], places[sources, 1], links), axis=1)
    parts = 2 * components[targets] + inside
    in_turn = np.lexsort((steps[:, 0], parts))
    corrections = loops.corrections
    corrections[:, :2] = places.ravel()[corrections[:, :2]]

    stages = np.zeros(2 * len(loops.components) + 1, dtype=STAGE)
    bounds = np.searchsorted(parts[in_turn], (2 * loops.components[:, None] + (1, 2)).ravel())
    stages["first_link"][1:], stages["end_link"] = bounds, np.append(bounds, len(links))
    closed, ordered = stages[1::2], components[owners[order]]
    closed["first_node"] = np.searchsorted(ordered, loops.components)
    closed["end_node"] = np.searchsorted(ordered, loops.components, side="right")
    closed["cuts"] = np.bincount(components[loops.cuts], minlength=count)[loops.components]
    ends = loops.ends + np.array((0, len(links)))
    closed["first_operation"], closed["first_correction"] = ends[:-1].T
    closed["end_operation"], closed["end_correction"] = ends[1:].T
    steps = np.concatenate((steps[in_turn], corrections))
    return EliminationPlan(places, components, loops.operations, loops.shapes, steps, stages)


class _Loops:
    """The eliminations of all strongly connected components, in the numbers of the whole graph.

    Mechanical and electrical nodes, of size 1, join the sidebands into one component. They are
    removed last, so that it falls into pieces again, and equal pieces share one elimination.
    """

    def __init__(self, graph: Graph, links: Indices, components: Indices) -> None:
        self._graph, self._blocks = graph, len(graph.forms)
        sizes, count = graph.sizes, len(graph.sizes)
        shapes = np.stack((sizes[graph.targets], sizes[graph.sources], graph.forms == FULL), axis=1)
        self._shapes, self._operations = [shapes], [np.empty((0, 4), dtype=np.intp)]
        self._cuts = [np.empty(0, dtype=np.intp)]
        self._border = (sizes == 1) & (sizes.max() > 1)

        rows = np.stack((graph.targets[links], graph.sources[links], links), axis=1)
        targets, sources, _ = rows.T
        inner = ~(self._border[targets] | self._border[sources])
        _, pieces = connected_components(_matrix(targets[inner], sources[inner], count))
        pieces[self._border] = -1
        piece_of = np.maximum(pieces[targets], pieces[sources])

        corrections, ends, steps = [np.empty((0, 3), dtype=np.intp)], [(0, 0)], 0
        for component in _groups(components[targets]):
            down: list[Indices] = []
            up: list[Indices] = []
            rest: list[Indices] = []
            for piece in _groups(piece_of[component]):
                if piece_of[component[piece[0]]] < 0:
                    rest.append(rows[component[piece]])
                    continue
                parts = self._eliminate(rows[component[piece]], last=False)
                for collected, part in zip((down, up, rest), parts, strict=True):
                    collected.append(part)
            if len(border := np.concatenate(rest)):
                down += self._eliminate(border, last=True)
            corrections += down + up
            steps += sum(map(len, down + up))
            ends.append((self._blocks - len(graph.forms), steps))

        self.components, self.ends = np.unique(components[targets]), np.array(ends)
        self.operations, self.shapes = (
            np.concatenate(self._operations),
            np.concatenate(self._shapes),
        )
        self.cuts, self.corrections = np.concatenate(self._cuts), np.concatenate(corrections)

    def _eliminate(self, links: Indices, last: bool) -> tuple[Indices, Indices, Indices]:
        """Remove the nodes of `links`, but for the border unless this is the `last` round."""
        graph, given = self._graph, links[:, 2]
        nodes = np.unique(links[:, :2])
        targets, sources = np.searchsorted(nodes, links[:, :2].T)
        unmarked = np.zeros(len(links), dtype=np.bool_)
        flags = (unmarked,) * 2 if last else (graph.forms[given] == FULL, graph.changing[given])
        parts = graph.sizes[nodes], targets, sources, *flags, self._border[nodes] & (not last)
        found = eliminate(Pattern._make((*(tuple(part.tolist()) for part in parts), last)))

        blocks = np.concatenate((given, self._blocks + np.arange(len(found.operations))))
        self._blocks += len(found.operations)
        self._operations.append(
            np.hstack((found.operations[:, :1], blocks[found.operations[:, 1:]]))
        )
        self._shapes.append(found.shapes)
        self._cuts.append(nodes[found.cuts])
        sides = (2 * nodes[:, None] + (0, 1)).ravel()

        def renamed(steps: Indices, names: Indices) -> Indices:
            return np.concatenate((names[steps[:, :2]], blocks[steps[:, 2:]]), axis=1)

        return renamed(found.down, sides), renamed(found.up, sides), renamed(found.rest, nodes)


def _components(targets: Indices, sources: Indices, count: int) -> Indices:
    """Number the strongly connected components so that links lead from lower numbers to higher."""
    _, labels = connected_components(_matrix(targets, sources, count), connection="strong")
    # SciPy's labels are in this order already, but it does not promise that.
    between = labels[targets] != labels[sources]
    after, before = labels[targets[between]], labels[sources[between]]
    depths = np.arange(count)
    while (depths[after] <= depths[before]).any():
        np.maximum.at(depths, after, depths[before] + 1)
    return np.asarray(np.argsort(np.argsort(depths))[labels])


def _matrix(targets: Indices, sources: Indices, count: int) -> csr_array:
    places = targets.astype(np.int32), sources.astype(np.int32)
    return csr_array((np.ones(len(targets)), places), shape=(count, count))


def _groups(labels: Indices) -> Iterator[Indices]:
    """Yield the positions of each label, from the lowest."""
    order = np.argsort(labels, kind="stable")
    if len(order):
        yield from np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
