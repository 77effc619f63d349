"""KLU with its residual checked. Left alone, it keeps its first pivots however badly they do."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from finesse.cymath.cmatrix import KLUMatrix

from romhom._support.arrays import Complexes, Indices
from romhom._support.checks import warn
from romhom.finesse.compat.storage import values_of
from romhom.finesse.solver.residuals import Backlog, Batch

# The residual of each equation, relative to the terms that meet in it, that passes.
BACKWARD_ERROR = 1e-12
_REFINEMENTS = 3
# Finesse frees no factors when it chooses new pivots, so we ask for that only so often.
_NEW_PIVOTS = 8
# Checks that wait take at most this many matrix entries.
_WAITING = 2**14


class Patient(KLUMatrix):  # type: ignore[misc]
    """Finesse ignores what a solve raises, so that waits here for the solver."""

    failure: BaseException | None = None

    def raise_failure(self) -> None:
        """Raise what the last solve could not."""
        failure, self.failure = self.failure, None
        assert failure
        raise failure

    def solve(self, transpose: int = False, conjugate: bool = False, rhs_index: int = 0) -> Any:
        self._solve_keeping_failure(rhs_index, rhs_index + 1, transpose, conjugate)
        return self.vectors[rhs_index]

    def solve_extra_rhs(self, transpose: int = False, conjugate: bool = False) -> None:
        self._solve_keeping_failure(1, len(self.vectors), transpose, conjugate)

    def solve_in_place(self, start: int, stop: int, transposed: bool) -> None:
        """Turn these right-hand sides into solutions."""
        raise NotImplementedError

    @cached_property
    def vectors(self) -> Complexes:
        """The right-hand sides, in Finesse's memory."""
        return np.asarray(self.rhs_view)

    def _solve_keeping_failure(self, start: int, stop: int, transpose: int, adjoint: bool) -> None:
        vectors = self.vectors[start:stop]
        try:
            if transpose and adjoint:
                np.conjugate(vectors, out=vectors)
            self.solve_in_place(start, stop, bool(transpose))
            if transpose and adjoint:
                np.conjugate(vectors, out=vectors)
        except BaseException as failure:
            self.failure = failure
            vectors[:] = np.nan


class CheckedMatrix(Patient):
    """Refines a solution whose residual is more than rounding, with new pivots if need be."""

    def __init__(self, name: str, **klu_options: Any) -> None:
        super().__init__(name, **klu_options)
        self.new_pivots = 0
        self._first: Any = None
        self._is_factored = True
        self._backlogs: dict[bool, Backlog] | None = None
        """By whether they are transposed, the solutions whose check is put off."""

    def declare_equations(self, size: int, index: int, name: str, *options: bool) -> Any:
        view = super().declare_equations(size, index, name, *options)
        if index == 0:
            self._first = view
        return view

    def refactor(self) -> None:
        self._is_factored = False  # Noise changes the matrix twice between two solves.

    def solve(self, transpose: int = False, conjugate: bool = False, rhs_index: int = 0) -> Any:
        if self._backlogs is None or transpose or rhs_index:
            return super().solve(transpose, conjugate, rhs_index)
        try:
            self._solve_for_now(self._vector, 0, False)
        except BaseException as failure:
            self.failure = failure
        return self._vector

    @contextmanager
    def checking_together(self) -> Iterator[list[bool]]:
        """Check the block's solutions in batches, and refine none. The list gets the verdict.

        On a small system, NumPy's calls for a single check cost more than the solve.
        """
        verdict: list[bool] = []
        backlogs: dict[bool, Backlog] = {}
        self._backlogs = backlogs if self._values.size < _WAITING // 2 else None
        try:
            yield verdict
            for backlog in backlogs.values():
                backlog.check()
            verdict.append(all(each.worst <= BACKWARD_ERROR for each in backlogs.values()))
        finally:
            self._backlogs = None
        if self.failure:
            self.raise_failure()

    def solve_in_place(self, start: int, stop: int, transposed: bool) -> None:
        if not self._is_factored:
            self._factor_again()
        for index in range(start, stop):
            vector = self.vectors[index]
            if self._backlogs is not None:
                self._solve_for_now(vector, index, transposed)
                continue
            if not vector.any():
                continue
            sources = vector.copy()
            error = self._refined(index, sources, transposed)
            if not error <= BACKWARD_ERROR and np.isfinite(self._values).all():
                error = self._with_new_pivots(index, sources, transposed)
            if error > 1e3 * BACKWARD_ERROR:
                warn(
                    f"The {self.name} equations are nearly singular, and hold only to {error:.0e}. "
                    "Look for a loop with a gain of 1, or a cavity with no loss."
                )

    def _refined(self, index: int, sources: Complexes, transposed: bool) -> float:
        """Solve for `sources` into the vector `index`. Return the backward error."""
        vector, single = self.vectors[index], self._transposed if transposed else self._forward
        single.values[0], single.b[0], single.x[0], residual = self._values, sources, 0, sources
        for _ in range(1 + _REFINEMENTS):
            vector[:] = residual
            KLUMatrix.solve(self, transposed, False, index)
            single.x += vector
            (residual,), (error,) = single.residuals()
            if not error > BACKWARD_ERROR:
                break
        vector[:] = single.x[0]
        return float(error)

    def _with_new_pivots(self, index: int, sources: Complexes, transposed: bool) -> float:
        if self.new_pivots < _NEW_PIVOTS:
            self.new_pivots += 1
            self.factor()
            return self._refined(index, sources, transposed)
        twin = self._twin()
        twin.vectors[0] = sources
        error = twin._refined(0, sources, transposed)
        self.vectors[index] = twin.vectors[0]
        return error

    def _twin(self) -> "CheckedMatrix":
        """Return a copy with its own pivots, whose memory is freed with it."""
        twin = CheckedMatrix(self.name)
        for index, column in self.sub_columns.items():
            twin.declare_equations(column.size, index, column.name)
        for index, column in self.sub_columns.items():
            for block in (each for each in column.submatrices if each.to != index):
                dense = block.type == "m"
                declare = twin.declare_submatrix_view if dense else twin.declare_subdiagonal_view
                declare(index, block.to, block.name, False)
        twin.construct()
        twin._values[:] = self._values
        twin.factor()
        return twin

    def _factor_again(self) -> None:
        KLUMatrix.refactor(self)
        self._is_factored = True

    def _solve_for_now(self, vector: Complexes, index: int, transposed: bool) -> None:
        """Solve for the `vector` of that `index`, and leave the check for later."""
        assert self._backlogs is not None
        if not self._is_factored:
            self._factor_again()
        if (backlog := self._backlogs.get(transposed)) is None:
            room = _WAITING // self._values.size
            backlog = self._backlogs[transposed] = Backlog(*self._places, room, transposed)
        place = backlog.filled
        backlog.values[place], backlog.b[place] = self._values, vector
        KLUMatrix.solve(self, transposed, False, index)
        backlog.x[place], backlog.filled = vector, place + 1
        if backlog.filled == backlog.room:
            backlog.check()

    @cached_property
    def _vector(self) -> Complexes:
        return np.asarray(self.vectors[0])

    @cached_property
    def _places(self) -> tuple[Indices, Indices]:
        """The row and the column of each entry."""
        _, rows, columns = self.get_matrix_elements()
        return np.array(rows), np.array(columns)

    @cached_property
    def _values(self) -> Complexes:
        return values_of(self._first, len(self._places[0]))

    @cached_property
    def _forward(self) -> Batch:
        return Batch(*self._places, 1, transposed=False)

    @cached_property
    def _transposed(self) -> Batch:
        return Batch(*self._places, 1, transposed=True)
