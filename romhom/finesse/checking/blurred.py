"""Stock Finesse's equations, each disturbed by rounding and then solved in extended precision.

Two such solutions differ in the digits that no solver can have, as at a dark port. They agree, and
are right, where only KLU loses digits, as near a pendulum's resonance.
"""

from typing import Any

import numpy as np
from finesse.cymath.cmatrix import KLUMatrix
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.solver import SparseSolver

from romhom._support.arrays import Complexes

_REFINEMENTS = 4


def blurred_solvers(rounding: float, seed: int) -> dict[str, type]:
    """Return the `simulation_options` of such a run.

    Each equation is off by the share `rounding` of all the terms that meet at its node.
    """
    random = np.random.default_rng(seed)

    class Solver(KLUSolver):  # type: ignore[misc]
        def __init__(self, *arguments: Any, **keywords: Any) -> None:
            SparseSolver.__init__(self, _Matrix, *arguments, **keywords)
            self.M().rounding, self.M().random = rounding, random

    return {"carrier_solver": Solver, "signal_solver": Solver}


class _Matrix(KLUMatrix):  # type: ignore[misc]
    rounding: float
    random: np.random.Generator

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._sizes: list[int] = []
        self._entries: Any = None

    def declare_equations(self, size: int, *arguments: Any, **keywords: Any) -> Any:
        self._sizes.append(size)
        return super().declare_equations(size, *arguments, **keywords)

    def refactor(self) -> None:
        """Leave it to `solve`, which chooses new pivots for each new matrix."""

    def solve(self, transpose: bool = False, conjugate: bool = False, rhs_index: int = 0) -> Any:
        from scipy.sparse.linalg import splu

        matrix = self.to_scipy_csc()
        matrix = matrix.T.tocsc() if transpose else matrix
        matrix = matrix.conj() if conjugate else matrix
        if (entries := (transpose, matrix.data.tobytes())) != self._entries:
            self._entries, self._factors = entries, splu(matrix)
        vector = np.asarray(self.get_rhs_view(rhs_index))
        terms = abs(matrix) @ abs(self._refined(matrix, vector))
        at_nodes = np.add.reduceat(terms, np.cumsum([0, *self._sizes[:-1]]))
        phases = np.exp(2j * np.pi * self.random.random(len(vector)))
        errors = self.rounding * np.repeat(at_nodes, self._sizes) * phases
        vector[:] = self._refined(matrix, vector + errors)
        return vector

    def solve_extra_rhs(self, transpose: bool = False, conjugate: bool = False) -> None:
        for index in range(1, self.num_rhs):
            self.solve(transpose, conjugate, index)

    def _refined(self, matrix: Any, source: Complexes) -> Complexes:
        fields = np.zeros(len(source), np.clongdouble)
        for _ in range(_REFINEMENTS):
            fields += self._factors.solve((source - matrix @ fields).astype(np.complex128))
        return fields.astype(np.complex128)
