"""The network as a small model sees it: K = V_outᴴ·K·V_in, with V = [its modes, added fields]."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from romhom._support.arrays import Complexes, Indices, Reals
from romhom.finesse.convergence.tables.added import Added
from romhom.finesse.convergence.tables.solver import Fields, Link, TableSolver

# Tables pass through an optic in batches of about this many entries, which stay in the cache.
_BATCH = 2**15
# At each root, so many of the modes that its fields leave out are watched for a resonance.
_WATCHED = 128


class Slots(NamedTuple):
    """The (n, m) by which the small model knows its unknowns. Only the first `own` are modes.

    The others hold added fields. The small model still gives them the Gouy phases and the
    mirroring of their (n, m), so the field in a slot is turned back by as much.
    """

    n: Indices
    m: Indices
    own: int


class Point(NamedTuple):
    """A solution of the small model. Each array has the frequency as its last index but one."""

    amplitudes: Complexes
    """[node, frequency, slot]"""
    entering: Complexes
    """[edge, frequency, slot]: what the edge's matrix multiplies, gain included."""
    gains: Complexes
    """[edge, frequency, 1], without the light that changes its frequency."""
    rounding: float = 0.0
    """The share of the carrier that may be in it by rounding alone."""

    def less(self, other: "Point") -> "Point":
        """Return the change since an`other` point, which is close."""
        amplitudes, entering = self.amplitudes - other.amplitudes, self.entering - other.entering
        return Point(amplitudes, entering, self.gains, 1e-14)


class Projection:
    """The matrices of the edges that lead to roots, for these `added` fields, by root."""

    def __init__(self, solver: TableSolver, slots: Slots, added: Mapping[int, Added]) -> None:
        self.solver, self.network, self.slots = solver, solver.network, slots
        self.added = {r: added.get(r) or Added.none(solver.size) for r in self.network.roots}
        self.matrices: dict[int, Complexes] = {}
        """By edge."""
        most = max(map(len, solver.links.values()))
        self._ways = np.zeros((len(self.added), most), dtype=np.intp)
        self._grams = np.zeros((len(self.added), *[most * slots.n.size] * 2), dtype=np.complex128)
        self._loops = self.network.loops
        self._in_loop = np.zeros((len(self.added), 1, len(self.network.edges)), dtype=bool)
        watched = min(_WATCHED, solver.size**2)
        self._spills = np.zeros((*self._grams.shape[:2], watched), dtype=np.complex128)
        self._trips = np.zeros((len(self.added), 1, watched), dtype=np.complex128)
        for index, (root, links) in enumerate(solver.links.items()):
            if links:
                self._project(index, root, links)

    def table(self, node: int, amplitudes: Complexes, size: int = 0) -> Complexes:
        """Return the tables [..., n, m] that `amplitudes` [..., slot] stand for at a node."""
        size = size or self.solver.size
        if node not in self.network.origins:
            return np.zeros((*amplitudes.shape[:-1], size, size), dtype=np.complex128)
        root, turn = self.network.origins[node]
        return self._at_root(root, amplitudes * self._back(node), size) * turn.table(size)

    def residuals(self, point: Point) -> tuple[Reals, Reals]:
        """Return the norm [root, frequency] of the light that arrives, and that V cannot hold.

        The second array estimates what that light would build up to in the root's shortest loop.
        """
        entering = point.entering[self._ways].swapaxes(1, 2)
        entering = entering.reshape(*entering.shape[:2], -1)
        gains = np.where(self._in_loop, point.gains[..., 0].T, 1).prod(axis=2, keepdims=True)
        built = (entering @ self._spills) / (1 + 1e-12 - gains * self._trips)
        squares = np.vecdot(entering, entering @ self._grams), np.vecdot(built, built)
        return np.sqrt(np.abs(squares[0])), np.sqrt(squares[1].real)

    def corrected(
        self, point: Point, frequency: int, solver: TableSolver, tolerance: float
    ) -> tuple[Fields, bool]:
        """Return the `solver`'s tables at each root, and whether it reached its `tolerance`."""
        size, left = solver.size, Fields()
        for root, links in solver.links.items():
            left[root] = np.zeros((size, size), dtype=np.complex128)
            for link in links:
                entering = point.entering[link.way, frequency]
                turned = entering * self._back(self.network.edges[link.way].source)
                left[root] += link.apply(1, self._at_root(link.root, turned, size))
                left[root] -= self._at_root(root, self.matrices[link.way] @ entering, size)
        fields, reached = solver.solve(point.gains[:, frequency, 0], left, tolerance)
        for root, field in fields.items():
            fields[root] = field + self._at_root(root, point.amplitudes[root, frequency], size)
        return fields, reached

    def _back(self, node: int) -> Complexes:
        """Return the factors that take a node's amplitudes to those at its root."""
        return self.network.origins[node][1].factors(self.slots.n, self.slots.m).conj()

    def _at_root(self, root: int, amplitudes: Complexes, size: int) -> Complexes:
        (n, m, own), added, held = self.slots, self.added[root], self.solver.size
        tables = np.zeros((*amplitudes.shape[:-1], size, size), dtype=np.complex128)
        high = amplitudes[..., own : own + len(added.tables)] @ added.rows
        tables[..., :held, :held] = high.reshape(*high.shape[:-1], held, held)
        tables[..., n[:own], m[:own]] = amplitudes[..., :own]
        return tables

    def _project(self, index: int, root: int, links: list[Link]) -> None:
        (n, m, own), rows = self.slots, self.added[root].rows
        images = [self._images(link) for link in links]
        places = np.concatenate([i * n.size + np.arange(len(v)) for i, v in enumerate(images)])
        back = np.concatenate([self._back(self.network.edges[each.way].source) for each in links])
        high = np.concatenate(images)
        low = high[:, n[:own], m[:own]]
        high[:, n[:own], m[:own]] = 0
        high = high.reshape(len(high), -1)
        held, back = high @ rows.conj().T, back[places, None]
        # The Gram matrix of what is left over gives any point's residual, with no table touched.
        high -= held @ rows
        gram = high @ high.conj().T
        self._grams[index][np.ix_(places, places)] = back * gram * back.conj().T
        if loop := self._loops.get(root):
            trip = self.solver.diagonal(loop).ravel()
            risk = np.linalg.norm(high, axis=0) / np.maximum(1 - abs(trip), 1e-3)
            watched = np.argpartition(risk, -self._trips.shape[2])[-self._trips.shape[2] :]
            self._in_loop[index, 0, loop] = True
            self._spills[index, places], self._trips[index] = back * high[:, watched], trip[watched]
        columns = np.zeros((len(links) * n.size, n.size), dtype=np.complex128)
        columns[places, : own + len(rows)] = back * np.concatenate((low, held), axis=1)
        for place, (link, part) in enumerate(
            zip(links, np.split(columns, len(links)), strict=True)
        ):
            self._ways[index, place], self.matrices[link.way] = link.way, part.T.copy()

    def _images(self, link: Link) -> Complexes:
        """Return what the link makes of each mode and each added field of its root."""
        (n, m, own), added, size = self.slots, self.added[link.root].tables, self.solver.size
        tables = np.zeros((own + len(added), size, size), dtype=np.complex128)
        tables[np.arange(own), n[:own], m[:own]], tables[own:] = 1, added
        step = max(_BATCH // size**2, 1)
        for start in range(0, len(tables), step):
            tables[start : start + step] = link.apply(1, tables[start : start + step])
        return tables
