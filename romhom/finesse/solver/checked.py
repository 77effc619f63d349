"""KLU with its error judged. Left alone, it keeps its first pivots however badly they do."""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from finesse.cymath.cmatrix import KLUMatrix

from romhom._support.arrays import Complexes, Indices
from romhom._support.checks import warn
from romhom.blocks.judging import Judge, solved_afresh
from romhom.blocks.refinement import ERROR, Entries, refine
from romhom.finesse.compat.storage import values_of

# In loops of passive optics, the smallest pivot is about the loss of a round trip. The error is
# about rounding over that, times the growth of the entries. Above this, it needs no closer look.
_SOUND_PIVOTS = 1e-5
_TOLD_FROM = 1e-6

_refactor, _solve = KLUMatrix.refactor, KLUMatrix.solve


class Matrix(KLUMatrix):  # type: ignore[misc]
    """Finesse's compiled code ignores what a solve raises, so the solver calls `solve_in_place`."""

    active: Indices = np.empty(0, np.intp)
    """The unknowns that are not light."""
    is_quiet = False
    """Whether the solution is of so little use that a doubt need not be followed up."""

    def solve(self, transpose: int = False, conjugate: bool = False, rhs_index: int = 0) -> Any:
        vector = self.vectors[rhs_index]
        np.conjugate(vector, out=vector, where=bool(transpose and conjugate))
        self.solve_in_place(rhs_index, bool(transpose))
        return np.conjugate(vector, out=vector, where=bool(transpose and conjugate))

    def solve_extra_rhs(self, transpose: int = False, conjugate: bool = False) -> None:
        for index in range(1, len(self.vectors)):
            self.solve(transpose, conjugate, index)

    def solve_in_place(self, index: int, transposed: bool) -> None:
        """Turn this right-hand side into its solution."""
        raise NotImplementedError

    @cached_property
    def vectors(self) -> Complexes:
        """The right-hand sides, in Finesse's memory."""
        return np.asarray(self.rhs_view)

    def response(self, inputs: Indices, outputs: Indices) -> Complexes:
        """Return the entries of A⁻¹ in the rows `outputs` and the columns `inputs`."""
        transposed, vector = len(outputs) < len(inputs), self.vectors[0]
        given, read = (outputs, inputs) if transposed else (inputs, outputs)
        found = np.empty((len(given), len(read)), np.complex128)
        for row, unknown in enumerate(given.tolist()):
            vector.fill(0)
            vector[unknown] = 1
            self.solve_in_place(0, transposed)
            found[row] = vector[read]
        return found if transposed else found.T


class CheckedMatrix(Matrix):
    """Refines a solution that may have lost digits, with new pivots if need be."""

    def __init__(self, name: str, **klu_options: Any) -> None:
        super().__init__(name, **klu_options)
        self._first: Any = None
        self._is_sound: bool | None = None
        """Whether the pivots vouch for any solution. None until the values have been factored."""
        self._doubts = 0

    def declare_equations(self, size: int, index: int, name: str, *options: bool) -> Any:
        view = super().declare_equations(size, index, name, *options)
        if index == 0:
            self._first = view
        return view

    def construct(self, *options: complex) -> None:
        super().construct(*options)
        _, rows, columns = self.get_matrix_elements()
        self.entries = Entries(values_of(self._first, len(rows)), *np.array((rows, columns)))
        self.storage = [self.entries.values]
        self._judge = Judge(self.entries)
        self._is_passive = not (len(self.active) and self._judge.looped[self.active].any())

    def refactor(self) -> None:
        self._is_sound = None  # Noise changes the matrix twice between two solves.

    def solve_in_place(self, index: int, transposed: bool) -> None:
        if self._is_sound is None:
            _refactor(self)
            self._is_sound = self._is_passive and self.rcond() * self.rgrowth() > _SOUND_PIVOTS
        if self._is_sound:
            _solve(self, transposed, False, index)
        else:
            self._solve_with_care(index, transposed)

    def _solve_with_care(self, index: int, transposed: bool) -> None:
        vector = self.vectors[index]
        b = vector.copy()
        _solve(self, transposed, False, index)
        x = vector * self._judge.jitter
        np.subtract(b, self._judge.product(x, transposed), out=vector)
        _solve(self, transposed, False, index)
        if self._judge.is_small(vector, x, transposed):
            vector += x
        elif not self.is_quiet and np.isfinite(b).all() and np.isfinite(self.entries.values).all():
            vector[:] = self._solved_exactly(index, b, transposed)
        else:
            vector[:] = x

    def _solved_exactly(self, index: int, b: Complexes, transposed: bool) -> Complexes:
        def solve(sources: Complexes) -> Complexes:
            self.vectors[index] = sources
            return np.array(_solve(self, transposed, False, index))

        self._doubts += 1
        if self._doubts.bit_count() == 1:  # Ever more seldom: Finesse frees no old factors.
            self.factor()
            del self._judge.weights
        matrix = self.entries.transposed(transposed)
        x, error = refine(matrix, b, solve(b), solve)
        if error > ERROR:  # The pivots of earlier points must not decide whether this fails.
            with suppress(RuntimeError):
                x, error = min((x, error), solved_afresh(matrix, b), key=lambda each: each[1])
        if error > _TOLD_FROM:
            warn(
                f"The {self.name} equations are nearly singular, and their solution may have a "
                f"relative error of {min(float(error), 1):.0e}. Look for a mechanical resonance, "
                "a loop with a gain of 1, or a cavity with no loss."
            )
        return x
