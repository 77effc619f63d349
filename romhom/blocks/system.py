"""A block system that is solved again and again while some of its blocks change."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from romhom._support.arrays import Complexes, Indices
from romhom.blocks.layout import Layout


class Unsolved(ArithmeticError):
    """The system is singular, or needs pivoting between its blocks."""


class BlockSystem:
    """The equations of a `layout`, whose `values` the caller overwrites in place."""

    def __init__(self, layout: Layout, values: Complexes) -> None:
        self._layout, self._values, self._seen = layout, values, values.copy()
        self._shared: dict[int, Complexes] = {}
        self._new = True
        self._sparse = self._factors = None

    @property
    def nbytes(self) -> int:
        return self._seen.nbytes

    def set_matrix(self, index: int, matrix: Complexes) -> None:
        self._shared[index], self._new = matrix, True

    def update(self) -> bool:
        changed = self._new or not np.array_equal(self._seen, self._values)
        if changed:
            self._seen, self._new = self._values.copy(), False
            self._sparse = self._factors = None
        return changed

    def solve(
        self,
        sources: Complexes,
        *,
        at: Indices | None = None,
        read: Indices | None = None,
        transposed: bool = False,
    ) -> Complexes:
        matrix, trans = self.to_sparse(), "T" if transposed else "N"
        given = np.zeros((matrix.shape[0], len(sources)), dtype=np.complex128)
        np.add.at(given, slice(None) if at is None else at, sources.T)
        try:
            factors = self._factors = self._factors or splu(matrix)
        except RuntimeError as error:
            raise Unsolved(str(error)) from None
        x = factors.solve(given, trans)
        x += factors.solve(given - (matrix.T if transposed else matrix) @ x, trans)
        return np.ascontiguousarray((x if read is None else x[read]).T)

    def response(self, inputs: Indices, outputs: Indices) -> Complexes:
        return self.solve(np.eye(len(inputs), dtype=np.complex128), at=inputs, read=outputs).T

    def responses(
        self, fill: Callable[[int], object], count: int, inputs: Indices, outputs: Indices
    ) -> Complexes:
        out = np.full((count, len(outputs), len(inputs)), np.nan, dtype=np.complex128)
        for point in range(count):
            fill(point)
            self.update()
            try:
                out[point] = self.response(inputs, outputs)
            except Unsolved:
                continue
        return out

    def multiply(self, vectors: Complexes, *, transposed: bool = False) -> Complexes:
        return np.asarray(vectors @ (self.to_sparse() if transposed else self.to_sparse().T))

    def block(self, link: int) -> Complexes:
        return self._layout.block(link, self._values, self._shared)

    def to_sparse(self) -> csc_array:
        if self._sparse is None:
            self._sparse = self._layout.to_sparse(self._seen, self._shared)
        return self._sparse
