"""The error of a solution that another sparse solver has found, judged by its first correction."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from romhom._support.arrays import Complexes, Reals
from romhom.blocks.refinement import ERROR, Entries, refine

# A norm can hide the error of a faint unknown, and one correction is only an estimate.
ALLOWED = ERROR / 10


class Judge:
    """For a matrix whose entries are listed column by column, and are overwritten in place."""

    def __init__(self, matrix: Entries) -> None:
        self._matrix, self._size = matrix, int(matrix.columns[-1]) + 1

    @cached_property
    def looped(self) -> NDArray[np.bool_]:
        """For each unknown, whether it lies on a loop. Only there can a solve lose digits."""
        _, rows, columns = self._matrix
        places = rows.astype(np.int32), columns.astype(np.int32)
        graph = csr_array((np.ones(len(rows)), places), shape=(self._size,) * 2)
        _, labels = connected_components(graph, connection="strong")
        return np.asarray(np.bincount(labels)[labels] > 1)

    @cached_property
    def weights(self) -> list[Complexes]:
        """What each unknown counts for, in A and in Aᵀ, by the scale that its equation has now."""
        values, rows, columns = self._matrix
        largest = np.ones((2, self._size))
        for sizes, equations in zip(largest, (rows, columns), strict=True):
            np.fmax.at(sizes, equations, np.abs(values))
        return list(self.looped / largest + 0j)

    @cached_property
    def jitter(self) -> Complexes:
        """Factors near 1 for a solution, whose residual could otherwise round to zero."""
        return np.asarray(1 + 1e-14 * np.exp(1j * np.arange(self._size) ** 2))

    def product(self, x: Complexes, transposed: bool) -> Complexes:
        """Return A·x, or Aᵀ·x."""
        product: Complexes = self._operators[transposed] @ x
        return product

    def is_small(self, correction: Complexes, x: Complexes, transposed: bool) -> bool:
        """Tell whether a correction of `x` shows its error to be negligible."""
        weights = self.weights[transposed]
        correction, x = weights * correction, weights * x
        return bool(np.vdot(correction, correction).real <= ALLOWED**2 * np.vdot(x, x).real)

    @cached_property
    def _operators(self) -> list[csc_array | csr_array]:
        values, rows, columns = self._matrix
        arrays = values, rows, np.searchsorted(columns, np.arange(self._size + 1))
        operators = [kind(arrays, (self._size,) * 2) for kind in (csc_array, csr_array)]
        for operator in operators:
            operator.data = values
        return operators


def solved_afresh(matrix: Entries, b: Complexes) -> tuple[Complexes, Reals]:
    """Return what `refine` makes of new factors. A singular matrix raises RuntimeError."""
    values, *places = matrix
    solve = splu(coo_array((values, places), shape=(len(b),) * 2).tocsc()).solve
    return refine(matrix, b, solve(b), solve)
