"""KLU with its error judged. Left alone, it keeps its first pivots however badly they do."""

from functools import cached_property, partial
from typing import Any

import numpy as np
from finesse.cymath.cmatrix import KLUMatrix

from romhom._support.arrays import Complexes, Indices
from romhom._support.checks import warn
from romhom.blocks.judging import Judge, response
from romhom.blocks.refinement import Entries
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
        return response(self.vectors[0], partial(self.solve_in_place, 0), inputs, outputs)


class CheckedMatrix(Matrix):
    """Refines a solution that may have lost digits, with new pivots if need be."""

    def __init__(self, name: str, **klu_options: Any) -> None:
        super().__init__(name, **klu_options)
        self._first: Any = None
        self._is_sound: bool | None = None
        """None until the values have been factored."""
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

    def is_sound(self) -> bool:
        """Tell whether the factors vouch for any solution."""
        return self._is_passive and bool(self.rcond() * self.rgrowth() > _SOUND_PIVOTS)

    def solve_in_place(self, index: int, transposed: bool) -> None:
        if self._is_sound is None:
            _refactor(self)
            self._is_sound = self.is_sound()
        if self._is_sound:
            _solve(self, transposed, False, index)
        else:
            self.solve_with_care(index, transposed)

    def solve_with_care(self, index: int, transposed: bool) -> None:
        """Solve with the present factors, judge the error, and refine it away."""
        vector = self.vectors[index]
        b, solve = vector.copy(), partial(_solve, self, transposed, False, index)
        if self._judge.solve(b, vector, solve, transposed) or self.is_quiet:
            return
        self._doubts += 1
        if self._doubts.bit_count() == 1:  # Ever more seldom: Finesse frees no old factors.
            self.factor()
            del self._judge.weights
        if (error := self._judge.solve_exactly(b, vector, solve, transposed)) > _TOLD_FROM:
            warn(
                f"The {self.name} equations are nearly singular, and their solution may have a "
                f"relative error of {min(error, 1):.0e}. Look for a mechanical resonance, a loop "
                "with a gain of 1, or a cavity with no loss."
            )
