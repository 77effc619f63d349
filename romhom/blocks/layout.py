"""Where the caller keeps the blocks of a system."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from romhom._support.arrays import Complexes, Indices
from romhom.blocks.refinement import Entries
from romhom.blocks.tables import LINK, Table
from romhom.errors import RomhomError

DIAGONAL, DENSE, SCALED = 0, 1, 2


@dataclass(frozen=True, eq=False)
class Layout:
    """The equations A·x = b, with A = 1 + the sum of one block for each link.

    Node i has `sizes[i]` unknowns, and the unknowns follow node by node. The other arrays have an
    entry for each link, whose block lies in the rows of its target and the columns of its source.
    A link may join a node to itself, and links that join the same nodes add. The numbers are in
    one flat array of `values`, in a way that depends on the link's kind:

    - DIAGONAL: entry i is values[offset + i·row_stride].
    - DENSE: entry (i, j) is values[offset + i·row_stride + j·column_stride].
    - SCALED: the block is values[offset] times the shared matrix numbered `matrices[link]`, or
      times that matrix's complex conjugate if `conjugated[link]`.
    """

    sizes: Indices
    targets: Indices
    sources: Indices
    kinds: Indices
    offsets: Indices
    row_strides: Indices
    column_strides: Indices
    matrices: Indices
    conjugated: Indices

    def links(self, values: Complexes) -> Table:
        """Return the links as records, once it is certain that all lie within `values`."""
        if values.dtype != np.complex128 or values.ndim != 1 or not values.flags.c_contiguous:
            raise RomhomError("Give the values as one flat, contiguous array of complex128.")
        if not len(self.sizes) or self.sizes.min() < 1:
            raise RomhomError("A layout needs a node, and each node an unknown. Check the sizes.")
        ends = np.stack((self.targets, self.sources))
        _refuse((ends.min(axis=0) < 0) | (ends.max(axis=0) >= len(self.sizes)), "ends at no node")
        _refuse((self.kinds < DIAGONAL) | (self.kinds > SCALED), "is of no known kind")
        links = np.zeros(len(self.kinds), dtype=LINK)
        links["kind"], links["offset"] = self.kinds, self.offsets
        links["rows"], links["columns"] = rows, columns = self.sizes[ends]
        links["down"] = self.row_strides * (self.kinds != SCALED)
        links["across"] = self.column_strides * (self.kinds == DENSE)
        _refuse((self.kinds == DIAGONAL) & (rows != columns), "is DIAGONAL but not square")
        reach = np.stack(((rows - 1) * links["down"], (columns - 1) * links["across"]))
        lowest = self.offsets + np.minimum(reach, 0).sum(axis=0)
        highest = self.offsets + np.maximum(reach, 0).sum(axis=0)
        _refuse((lowest < 0) | (highest >= len(values)), f"leaves the {len(values)} values")
        return links

    def shared_shapes(self) -> dict[int, tuple[int, ...]]:
        """Return the shape of each shared matrix that is used."""
        scaled = np.flatnonzero(self.kinds == SCALED)
        shapes = self.sizes[np.stack((self.targets[scaled], self.sources[scaled]), axis=1)]
        used, first, alike = np.unique(
            self.matrices[scaled], return_index=True, return_inverse=True
        )
        misfits = np.zeros(len(self.kinds), dtype=np.bool_)
        misfits[scaled] = (shapes != shapes[first][alike]).any(axis=1)
        _refuse(misfits, "shares its matrix with a link of another shape")
        return dict(zip(used.tolist(), map(tuple, shapes[first].tolist()), strict=True))

    def block(self, link: int, values: Complexes, shared: Mapping[int, Complexes]) -> Complexes:
        """Return a copy of the block of `link`: its diagonal if it is DIAGONAL, else a matrix."""
        rows, columns = self.sizes[self.targets[link]], self.sizes[self.sources[link]]
        if self.kinds[link] == SCALED:
            matrix = shared.get(int(self.matrices[link]), np.zeros((rows, columns), np.complex128))
            matrix = matrix if matrix.ndim == 2 else np.diag(matrix)
            number = values[self.offsets[link]]
            return np.asarray(number * (matrix.conj() if self.conjugated[link] else matrix))
        return np.asarray(values[self._places(link)])

    def pattern(self, shared: Mapping[int, Complexes]) -> tuple[Indices, Entries]:
        """Return the entries of A − 1, each of which is to be multiplied by the value at its place.

        Those that the shared matrices make zero are left out.
        """
        starts, none = np.cumsum(self.sizes) - self.sizes, np.empty(0, np.intp)
        parts = [(none, np.empty(0, np.complex128), none, none)]
        ones = np.broadcast_to(np.complex128(1), np.iinfo(np.int32).max)
        for link, (row, column) in enumerate(starts[np.c_[self.targets, self.sources]]):
            block = self.block(link, ones, shared)
            kept = block.nonzero()
            places = np.broadcast_to(self._places(link), block.shape)[kept]
            parts.append((places, block[kept], row + kept[0], column + kept[-1]))
        places, *entries = map(np.concatenate, zip(*parts, strict=True))
        return places, Entries(*entries)

    def _places(self, link: int) -> Indices:
        """Return where the numbers of a link are in the values."""
        places = self.offsets[link]
        if self.kinds[link] != SCALED:
            places = places + self.row_strides[link] * np.arange(self.sizes[self.targets[link]])
        if self.kinds[link] == DENSE:
            across = np.arange(self.sizes[self.sources[link]])
            places = places[:, None] + self.column_strides[link] * across
        return np.asarray(places)


def _refuse(faulty: NDArray[np.bool_], fault: str) -> None:
    if faulty.any():
        raise RomhomError(f"Link {faulty.argmax()} {fault}. Correct the layout.")
