"""All the numbers in one build's equations for the signal, as one vector."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from finesse.components.node import NodeType
from scipy.sparse import csc_array

from romhom._support.arrays import Complexes, Indices
from romhom.blocks import DENSE, SCALED
from romhom.finesse.compat import refilling
from romhom.finesse.compat.noise_matrix import noise_entries
from romhom.maps.grid.sampling import Mask


class Entries:
    """The `blocks` of A, the optics' `matrices` that they share, the `noise` and the `sources`.

    Each of those is a slice of the vector. Two builds may number their frequencies differently,
    and still give this vector in the same order.
    """

    def __init__(self, simulation: Any, with_noise: bool) -> None:
        self.signal = signal = simulation.signal
        self._carrier, self._filled_for = simulation.carrier, np.empty(0)
        self.followers = [e for e in signal.elements if refilling.follows_carrier(e, signal)]
        """The elements whose blocks hold the carrier."""
        self._number_unknowns()
        self._list_blocks(signal.system.layout)
        empty = np.empty(0, np.intp)
        self._noise = noise_entries(signal) if with_noise else (empty + 0j, empty, empty)
        self._noise_order = self._sorted(*self._noise[1:])
        self._noise_rows, self._noise_columns = (e[self._noise_order] for e in self._noise[1:])

        modes, nodes = signal.nhoms, self._nodes
        groups = [
            self._pairs,
            np.repeat(np.arange(len(self._couplings)), modes**2),
            nodes[self._noise_rows],
            nodes,
        ]
        ends = np.cumsum([0, *map(len, groups)])
        self.blocks, self.matrices, self.noise, self.sources = map(slice, ends, ends[1:])
        self.size = int(ends[-1])
        self.firsts: Mask = np.concatenate([np.diff(each, prepend=-1) != 0 for each in groups])
        """Marks the first entry of each group that has one unit: a connection, or a node."""
        self.are_shares: Mask = np.ones(self.size, bool)
        """Marks the entries that are to be compared with 1, however small they are."""
        self.are_shares[self.blocks] = self._is_light[self._rows] & self._is_light[self._columns]
        self.are_shares[self.sources] = False

    def unknowns(self, node: Any) -> Indices:
        """Return the numbers of a node's unknowns, in an order that all builds share."""
        start = self.signal.field(node, 0, 0)
        return self.places[start : self._nodes.searchsorted(self._nodes[start], "right")]

    def of_connections(self, elements: Iterable[Any], optical: bool = False) -> Mask:
        """Mark the entries of these elements' blocks, or only of those from light to light."""
        pairs = [
            self._pair(*(self.signal.field(node, 0, 0) for node in (target, source)))
            for element in elements
            for source, target in element.all_internal_connections.values()
            if source.full_name in self.signal.nodes and target.full_name in self.signal.nodes
        ]
        marked = np.zeros(self.size, bool)
        marked[self.blocks] = np.isin(self._pairs, pairs)
        return marked & self.are_shares if optical else marked

    def at_nodes(self, element: Any) -> Mask:
        """Mark the noise and the sources at the nodes of an element."""
        names = [name for name in element.nodes if name in self.signal.nodes]
        there = np.isin(self._nodes, [self._nodes[self.signal.field(n, 0, 0)] for n in names])
        marked = np.zeros(self.size, bool)
        marked[self.noise], marked[self.sources] = there[self._noise_rows], there
        return marked

    def refill(self) -> None:
        """Bring the blocks up to date with the parameters, and with the carrier as it is held."""
        if not np.array_equal(fields := np.asarray(self._carrier.out_view), self._filled_for):
            self._filled_for = fields.copy()
            self.signal.stale |= self.signal.bits_of(self.followers)
        self._remind_readouts()
        self.signal.refill()

    def refill_only(self, elements: int) -> None:
        """Fill this set of elements. The others stay stale."""
        self.signal.simulation.follow(self.signal)
        self._remind_readouts()
        self.signal.fill(elements)
        self.signal.refactor()

    def read(self, chosen: Indices | None = None) -> Complexes:
        """Return the vector as last filled, or its entries with these ascending numbers."""
        parts = []
        for section, read in (
            (self.blocks, lambda at: self.signal.matrix.values[self._positions[at]]),
            (self.matrices, lambda at: self._shared().ravel()[at]),
            (self.noise, lambda at: self._filled_noise()[self._noise_order[at]]),
            (self.sources, lambda at: self.signal.sources[self.places[at]]),
        ):
            if chosen is None:
                parts.append(read(slice(None)))
            elif (at := chosen[slice(*chosen.searchsorted((section.start, section.stop)))]).size:
                parts.append(read(at - section.start))
        return np.concatenate([np.empty(0, np.complex128), *parts])

    def noise_matrix(self) -> csc_array:
        """Return the covariance of the sources of noise. Finesse stores its transpose."""
        _, rows, columns = self._noise
        size = len(self.places)
        starts = columns.searchsorted(np.arange(size + 1))
        return csc_array((self._filled_noise(), rows, starts), (size, size)).T

    def of_noise(self, left: Complexes, right: Complexes) -> Complexes:
        """Return the weights of the `noise` entries in leftᵀ·N·right."""
        return left[self._noise_columns] * right[self._noise_rows]

    def of_matrix(self, left: Complexes, right: Complexes) -> Complexes:
        """Return the weights of the `blocks` and the `matrices` in Re leftᵀ·dA·right."""
        weights: Complexes = left[self._rows] * right[self._columns]
        if not self._couplings:
            return weights
        # Such a block is a number times K or its conjugate, and Re z = Re z̄.
        places, conjugated = self._scaled, self._conjugated
        modes, numbers = np.arange(self.signal.nhoms), self.signal.matrix.values
        lefts, rights = (
            vector[starts[places][..., None] + modes]
            for vector, starts in ((left, self._rows), (right, self._columns))
        )
        numbers = numbers[self._positions[places]]
        for each in (lefts, rights, numbers):
            each[conjugated] = each[conjugated].conj()
        of_numbers = np.einsum("cfi,cfi->cf", lefts @ self._shared(), rights)
        weights[places] = np.where(conjugated, of_numbers.conj(), of_numbers)
        of_shared = (numbers[..., None] * lefts).transpose(0, 2, 1) @ rights
        return np.concatenate([weights, of_shared.ravel()])

    def _remind_readouts(self) -> None:
        refilling.forget_carrier(self.signal.workspaces_of(self.signal.all))

    def _shared(self) -> Complexes:
        """Return each optic's matrices [coupling, out, in]. Few change at a time."""
        for index, coupling in enumerate(self._couplings):
            if (matrix := coupling.matrix) is not self._taken[index]:
                self._taken[index] = matrix
                self._stack[index] = matrix if matrix.ndim == 2 else np.diag(matrix)
        return self._stack

    def _filled_noise(self) -> Complexes:
        if self._noise[0].size:
            self.signal.fill_noise_inputs()
        return np.asarray(self._noise[0])

    def _number_unknowns(self) -> None:
        signal, carriers = self.signal, self._carrier.optical_frequencies.frequencies
        sidebands = signal.optical_frequencies.frequencies
        keys = [(float(carriers[f.audio_carrier_index].f), f.audio_order) for f in sidebands]
        order = np.array(sorted(range(len(keys)), key=keys.__getitem__))
        within = (order[:, None] * signal.nhoms + np.arange(signal.nhoms)).ravel()
        kinds = {signal.field(node, 0, 0): node.type for node in signal.nodes.values()}
        self.places: Indices = np.arange(len(signal.out_view))
        """The unknowns, with each node's in ascending order of frequency."""
        self._is_light = np.zeros(self.places.size, bool)
        for start in (start for start, kind in kinds.items() if kind == NodeType.OPTICAL):
            self.places[start : start + within.size] = start + within
            self._is_light[start : start + within.size] = True
        self._ranks = self.places.argsort()
        self._nodes = np.searchsorted(sorted(kinds), np.arange(self.places.size), "right") - 1

    def _list_blocks(self, layout: Any) -> None:
        """Find each stored number's row and column. That of a scaled block has the first."""
        starts = np.cumsum(layout.sizes) - layout.sizes
        heights = np.where(layout.kinds == SCALED, 1, layout.sizes[layout.targets])
        widths = np.where(layout.kinds == DENSE, layout.sizes[layout.sources], 1)
        counts = heights * widths
        links = np.repeat(np.arange(counts.size), counts)
        i, j = np.divmod(np.arange(links.size) - (np.cumsum(counts) - counts)[links], widths[links])
        rows = starts[layout.targets[links]] + i
        columns = starts[layout.sources[links]] + np.where(layout.kinds[links] == DENSE, j, i)
        steps = i * layout.row_strides[links] + j * layout.column_strides[links]
        order = self._sorted(rows, columns)
        self._rows, self._columns, links = rows[order], columns[order], links[order]
        self._positions = layout.offsets[links] + steps[order]
        self._pairs = self._pair(self._rows, self._columns)

        count = self.signal.optical_frequencies.size
        scaled = np.flatnonzero(layout.kinds[links] == SCALED).reshape(-1, count)
        self._scaled, self._conjugated = scaled, layout.conjugated[links[scaled]] != 0
        every = self.signal.matrix.couplings
        self._couplings = [every[index] for index in layout.matrices[links[scaled[:, 0]]]]
        self._taken: list[Any] = [None] * len(scaled)
        self._stack = np.zeros((len(scaled), *(self.signal.nhoms,) * 2), np.complex128)

    def _pair(self, rows: Any, columns: Any) -> Any:
        """Return a number for the two nodes that an entry joins."""
        return self._nodes[rows] * self.places.size + self._nodes[columns]

    def _sorted(self, rows: Indices, columns: Indices) -> Indices:
        return np.lexsort((self._ranks[columns], self._ranks[rows], self._pair(rows, columns)))
