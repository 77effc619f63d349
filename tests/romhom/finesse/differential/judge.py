"""Stock Finesse's equations, solved in extended precision, for where KLU loses digits."""

import numpy as np
from finesse.cymath.cmatrix import KLUMatrix
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.solver import SparseSolver
from scipy.sparse.linalg import splu

# How far the terms of an equation may be off, as a share of all that meet at its node.
ROUNDING = 1e-13


class NoEquations(Exception):
    """Finesse has put NaN into a block, which spoils KLU's solution even where it is not needed."""


def exact(seed=None):
    """Return the keywords of `Model.run` for such a solve.

    With a `seed`, each equation is disturbed by `ROUNDING`. That shows which digits of an output no
    solver can have, as where it is zero by symmetry.
    """
    rng = np.random.default_rng(seed)

    class Matrix(KLUMatrix):
        def __init__(self, name):
            super().__init__(name)
            self.sizes = []

        def declare_equations(self, size, *arguments, **keywords):
            self.sizes.append(size)
            return super().declare_equations(size, *arguments, **keywords)

        def refactor(self):
            pass

        def solve(self, transpose=False, conjugate=False, rhs_index=0):
            matrix = self.to_scipy_csc()
            matrix = matrix.T.tocsc() if transpose else matrix
            matrix = matrix.conj() if conjugate else matrix
            view = np.asarray(self.get_rhs_view(rhs_index))
            fields = _refined(matrix, view)
            if seed is not None:
                terms = np.add.reduceat(abs(matrix) @ abs(fields), np.cumsum([0, *self.sizes[:-1]]))
                errors = np.repeat(terms, self.sizes) * np.exp(2j * np.pi * rng.random(len(view)))
                fields = _refined(matrix, view + ROUNDING * errors)
            view[:] = fields
            return view

        def solve_extra_rhs(self, transpose=False, conjugate=False):
            for index in range(1, self.num_rhs):
                self.solve(transpose, conjugate, index)

    class Solver(KLUSolver):
        def __init__(self, *arguments, **keywords):
            SparseSolver.__init__(self, Matrix, *arguments, **keywords)

    return {"simulation_options": {"carrier_solver": Solver, "signal_solver": Solver}}


def _refined(matrix, source):
    if not np.isfinite(matrix.data).all():
        raise NoEquations
    factors, fields = splu(matrix), np.zeros(len(source), np.clongdouble)
    for _ in range(6):
        fields += factors.solve((source - matrix @ fields).astype(complex))
    return fields.astype(complex)
