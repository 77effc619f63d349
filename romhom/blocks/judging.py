"""The error of a solution that another sparse solver has found, judged by its first correction."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from romhom._support.arrays import Complexes, Indices
from romhom.blocks.refinement import ERROR, Entries, refine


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

    def solve(
        self, b: Complexes, vector: Complexes, solve: Callable[[], object], transposed: bool
    ) -> bool:
        """Turn `vector`, which holds `b`, into its solution, as `solve` does roughly.

        Tell whether a correction showed that no more can be gained. Poor pivots need two.
        """
        solve()
        operator, weights = self._operators[transposed], self.weights[transposed]
        for _ in range(2):
            x = vector * self.jitter
            np.subtract(b, operator @ x, out=vector)
            solve()
            error, size = weights * vector, weights * x
            vector += x
            if np.vdot(error, error).real <= ERROR**2 * np.vdot(size, size).real:
                return True
        return not (np.isfinite(b).all() and np.isfinite(self._matrix.values).all())

    def solve_exactly(
        self, b: Complexes, vector: Complexes, solve: Callable[[], object], transposed: bool
    ) -> float:
        """Write the solution to `vector`, refined with exact residuals. Return its error."""

        def solved(sources: Complexes) -> Complexes:
            vector[:] = sources
            solve()
            return vector.copy()

        values, *places = matrix = self._matrix.transposed(transposed)
        found = [refine(matrix, b, solved(b), solved)]
        if found[0][1] > ERROR:  # The pivots of earlier points must not decide whether this fails.
            with suppress(RuntimeError):
                afresh = splu(coo_array((values, places), shape=(len(b),) * 2).tocsc()).solve
                found.append(refine(matrix, b, afresh(b), afresh))
        vector[:], error = min(found, key=lambda each: float(each[1]))
        return float(error)

    @cached_property
    def _operators(self) -> list[csc_array | csr_array]:
        values, rows, columns = self._matrix
        arrays = values, rows, np.searchsorted(columns, np.arange(self._size + 1))
        operators = [kind(arrays, (self._size,) * 2) for kind in (csc_array, csr_array)]
        for operator in operators:
            operator.data = values
        return operators


def response(
    vector: Complexes, solve: Callable[[bool], object], inputs: Indices, outputs: Indices
) -> Complexes:
    """Return A⁻¹[outputs, inputs], where `solve(transposed)` turns `vector` into its solution."""
    transposed = len(outputs) < len(inputs)
    given, read = (outputs, inputs) if transposed else (inputs, outputs)
    found = np.empty((len(given), len(read)), np.complex128)
    for row, unknown in enumerate(given.tolist()):
        vector.fill(0)
        vector[unknown] = 1
        solve(transposed)
        found[row] = vector[read]
    return found if transposed else found.T
