"""The graph that the light travels, reduced to the nodes at which its shape can change."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import networkx as nx
import numpy as np

from romhom._support.arrays import Complexes
from romhom.finesse.convergence.tables.operators import Passage, Turn


class Edge(NamedTuple):
    """A way from one node to the next. A gain for each frequency multiplies its operator."""

    source: int
    target: int
    operator: Turn | Passage


class Stage(NamedTuple):
    """Roots that all feed one another, or a single one that is in no loop."""

    cuts: tuple[int, ...]
    """Every loop passes one of these."""
    rest: tuple[int, ...]
    """The others, each after those that feed it."""


class Network:
    """The `edges` that light from the `lasers` can reach. Nodes are numbers.

    A node whose only light comes through a `Turn` holds the field of an earlier one, turned. Every
    other node is a *root*, and only roots need tables of their own.
    """

    def __init__(self, edges: Sequence[Edge], lasers: Iterable[int]) -> None:
        self.edges = edges
        leaving: dict[int, list[int]] = defaultdict(list)
        arriving: dict[int, list[int]] = defaultdict(list)
        for index, edge in enumerate(edges):
            leaving[edge.source].append(index)
        lit = list(lasers)
        for node in lit:  # The list grows, and each node comes after one that feeds it.
            for index in leaving[node]:
                if not arriving[target := edges[index].target]:
                    lit.append(target)
                arriving[target].append(index)
        self.origins: dict[int, tuple[int, Turn]] = {}
        """By lit node, its root and the turn since then."""
        self.inflows: dict[int, list[int]] = {}
        """By root, the edges that lead to it."""
        self._carriers: list[int] = []
        for node in lit:
            ways = arriving[node]
            if len(ways) == 1 and isinstance(step := edges[ways[0]].operator, Turn):
                root, turn = self.origins[edges[ways[0]].source]
                self.origins[node] = root, turn.then(step)
                self._carriers.append(ways[0])
            else:
                self.origins[node], self.inflows[node] = (node, Turn()), ways
        self.roots = list(self.inflows)
        links = [(self.root_of(way), root) for root, ways in self.inflows.items() for way in ways]
        self.stages = _stages(tuple(self.roots), tuple(links))
        """In the order in which the light reaches them."""

    @property
    def loops(self) -> dict[int, list[int]]:
        """By root that is in a loop, the edges of its shortest one."""
        return _loops(tuple(self.roots), tuple(edge[:2] for edge in self.edges))

    def root_of(self, way: int) -> int:
        """Return the root whose light enters that edge."""
        return self.origins[self.edges[way].source][0]

    def gains_from_roots(self, gains: Complexes) -> Complexes:
        """Return each edge's gain times those of the edges between its root and itself."""
        own, since = gains.tolist(), dict.fromkeys(self.roots, 1 + 0j)
        for way in self._carriers:
            since[self.edges[way].target] = since[self.edges[way].source] * own[way]
        return np.asarray(gains * [since.get(edge.source, 0) for edge in self.edges])


@lru_cache(maxsize=8)
def _stages(roots: tuple[int, ...], links: tuple[tuple[int, int], ...]) -> list[Stage]:
    graph = nx.DiGraph(links)
    graph.add_nodes_from(roots)
    groups, stages = nx.condensation(graph), []
    for group in nx.topological_sort(groups):
        part, cuts = graph.subgraph(groups.nodes[group]["members"]).copy(), []
        while (cut := _best_cut(part)) is not None:
            part.remove_node(cut)
            cuts.append(cut)
        stages.append(Stage(tuple(cuts), tuple(nx.topological_sort(part))))
    return stages


@lru_cache(maxsize=8)
def _loops(roots: tuple[int, ...], ends: tuple[tuple[int, int], ...]) -> dict[int, list[int]]:
    graph, ways, loops = nx.DiGraph(ends), {pair: way for way, pair in enumerate(ends)}, {}
    for root in filter(graph.has_node, roots):
        paths = nx.single_source_shortest_path(graph, root)
        if back := [paths[before] for before in graph.predecessors(root) if before in paths]:
            loops[root] = [ways[pair] for pair in pairwise([*min(back, key=len), root])]
    return loops


def _best_cut(graph: nx.DiGraph) -> int | None:
    """Return the busiest node of the shortest loop, or None if there is no loop."""
    loops = []
    for node in sorted(graph):
        ways = nx.single_source_shortest_path_length(graph, node)
        if back := [ways[before] for before in graph.predecessors(node) if before in ways]:
            loops.append((min(back), -graph.in_degree(node) * graph.out_degree(node), node))
    return int(min(loops)[2]) if loops else None
