"""A matrix that Finesse fills as it would KLU's, and that solves by blocks."""

from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from finesse.cymath.cmatrix import CCSMatrix

from romhom._support.arrays import Complexes, Indices, read_only
from romhom.blocks import DENSE, DIAGONAL, SCALED, BlockSystem, Layout, Unsolved
from romhom.errors import RomhomError
from romhom.finesse.compat.storage import address, values_of
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.solver.checked import CheckedMatrix, Matrix


class _Link(NamedTuple):
    target: int
    source: int
    kind: int
    view: Any
    """What Finesse writes to."""
    matrix: int = -1


class ScaledView(NamedTuple):
    """Shows a scaled block to the actions that read blocks, as Finesse would have stored it."""

    matrix: "BlockMatrix"
    link: int

    @property
    def view(self) -> Complexes:
        return read_only(self.matrix.system.block(self.link))


class BlockMatrix(Matrix):
    """Whatever the blocks cannot answer goes to a `CheckedMatrix` of the same equations.

    The block of a coupling is a number times its matrix. Finesse writes only the number, since
    filling such blocks in full at every frequency would cost more than the solve.
    """

    def __init__(self, name: str, **klu_options: Any) -> None:
        super().__init__(name)
        self.couplings: list[Coupling] = []
        self.scaled: dict[tuple[int, int], int] = {}
        """By (target, source), the place in `couplings` of each block that is to be scaled."""
        self.links: dict[tuple[int, int], int] = {}
        """By (target, source), each block's number in the `system`."""
        self.only_numbers = False
        """Set while Finesse has written nothing else since the last `refactor`."""
        self._is_read = self._stored_are_read = self._stored_are_known = False
        self._klu_options = klu_options
        self._klu: CheckedMatrix | None = None
        self._links: list[_Link] = []
        self._sizes: list[int] = []
        self._numbers = CCSMatrix(f"{name} numbers")

    def declare_equations(self, size: int, index: int, name: str, *options: bool) -> None:
        assert index == len(self._sizes)
        self._sizes.append(size)
        CCSMatrix.declare_equations(self, size, index, name, True, False)

    def declare_subdiagonal_view(self, source: int, target: int, *rest: Any) -> Any:
        view = CCSMatrix.declare_subdiagonal_view(self, source, target, *rest)
        return self._entered(_Link(target, source, DIAGONAL, view))

    def declare_submatrix_view(self, source: int, target: int, *rest: Any) -> Any:
        if (coupling := self.scaled.get((target, source))) is None:
            view = CCSMatrix.declare_submatrix_view(self, source, target, *rest)
            return self._entered(_Link(target, source, DENSE, view))
        index = self._numbers.num_equations
        self._numbers.declare_equations(1, index, "", True, False)
        view = self._numbers.declare_submatrix_view(index, index, *rest)
        return self._entered(_Link(target, source, SCALED, view, coupling))

    def construct(self, *options: complex) -> None:
        super().construct(*options)
        numbers = [link for link in self._links if link.kind == SCALED]
        stored = [link for link in self._links if link.kind != SCALED]
        if numbers:
            self._numbers.construct()
        self._number_values, self._stored_values = _values(numbers), _values(stored)
        self.storage = [self._number_values, self._stored_values]
        self._stored = slice(len(numbers), len(numbers) + self._stored_values.size)
        start, places = address(self._stored_values) - len(numbers), iter(range(len(numbers)))
        rows, corners, end = [], [], self._stored.stop
        for target, source, kind, view, matrix in self._links:
            offset = next(places) if kind == SCALED else address(view.view) - start
            if kind == DIAGONAL and self._sizes[target] != self._sizes[source]:
                # Such a diagonal has one entry: Finesse lets a space modulate its first mode only.
                corners.append((end, offset))
                rows.append((target, source, DENSE, end, 1, 1, -1, False))
                end += self._sizes[target]
            else:
                conjugated = kind == SCALED and view.conjugate_fill
                strides = view.stride1, view.stride2
                rows.append((target, source, kind, offset, *strides, matrix, conjugated))
        self._values = np.zeros(end, dtype=np.complex128)
        self._corners = np.array(corners, dtype=np.intp).reshape(-1, 2).T
        table = np.array(rows, dtype=np.int64).reshape(-1, 8).T.copy()
        self._system = BlockSystem(Layout(np.array(self._sizes, np.int64), *table), self._values)
        self._given: list[Complexes | None] = [None] * len(self.couplings)

    def expect(self, places: list[tuple[int, int]]) -> None:
        """Name, as (target, source), the blocks that are to change."""
        self._system.expect([self.links[place] for place in places])

    def refactor(self) -> None:
        # The work waits for a solve, since noise changes the matrix twice between two of them.
        if not self.only_numbers:
            self._stored_are_read = self._stored_are_known = False
        self._is_read = self.only_numbers = False

    factor = refactor

    @property
    def system(self) -> BlockSystem:
        """The equations as of the last `refactor`."""
        if not self._is_read:
            self._read()
            if self._system.update(scaled_only=self._stored_are_known):
                self._klu = None
            self._is_read = self._stored_are_known = True
        return self._system

    @property
    def values(self) -> Complexes:
        """The numbers of the `system`, which is not prepared for a solve with them."""
        self._read()
        return self._values

    def _read(self) -> None:
        """Hand what Finesse has written, and the couplings' matrices, to the `system`."""
        self._values[: self._stored.start] = self._number_values
        if not self._stored_are_read:
            self._values[self._stored] = self._stored_values
            self._values[self._corners[0]] = self._values[self._corners[1]]
            self._stored_are_read = True
        for index, coupling in enumerate(self.couplings):
            if coupling.matrix is not self._given[index]:
                self._given[index] = coupling.matrix
                self._system.set_matrix(index, coupling.matrix)

    def number(self, link: int) -> complex:
        """Return the number that Finesse has written for a scaled block."""
        return complex(self._links[link].view.view.item())

    def solve_in_place(self, index: int, transposed: bool) -> None:
        vector, system = self.vectors[index], self.system
        if self._klu is None:
            with suppress(Unsolved):
                vector[:] = system.solve(vector[None], transposed=transposed)
                return
            self._klu = self._factored()
        self._klu.vectors[0], self._klu.is_quiet = vector, self.is_quiet
        self._klu.solve_in_place(0, transposed)
        vector[:] = self._klu.vectors[0]

    def response(self, inputs: Indices, outputs: Indices) -> Complexes:
        with suppress(Unsolved):
            return self.system.response(inputs, outputs)
        return super().response(inputs, outputs)

    def rcond(self) -> float:
        return float(self._factored().rcond())

    def condest(self) -> float:
        return float(self._factored().condest())

    def rgrowth(self) -> float:
        return float(self._factored().rgrowth())

    def get_matrix_elements(self) -> Any:
        return self._written_out().get_matrix_elements()

    def matrix_to_str(self, round_values: bool = False) -> Any:
        return self._written_out().matrix_to_str(round_values)

    def _entered(self, link: _Link) -> Any:
        if self.links.setdefault(link[:2], len(self._links)) != len(self._links):
            raise RomhomError(f"{link.view.name} joins two nodes twice. Remove one connection.")
        self._links.append(link)
        return link.view

    def _factored(self) -> CheckedMatrix:
        klu = self._written_out()
        klu.factor()
        return klu

    def _written_out(self) -> CheckedMatrix:
        klu = CheckedMatrix(self.name, **self._klu_options)
        klu.active = self.active
        views = {
            (index, index): klu.declare_equations(column.size, index, column.name)
            for index, column in self.sub_columns.items()
        }
        blocks = {key: self.system.block(index) for key, index in self.links.items()}
        for (target, source), link in zip(blocks, self._links, strict=True):
            if target != source:
                diagonal = blocks[target, source].ndim == 1
                declare = klu.declare_subdiagonal_view if diagonal else klu.declare_submatrix_view
                views[target, source] = declare(source, target, link.view.name, False)
        klu.construct()
        for key, block in blocks.items():
            values = views[key].view
            values += block.reshape(values.shape)
        return klu


def _values(links: list[_Link]) -> Complexes:
    """Return the array that holds these links, which are all those of one matrix."""
    if not links:
        return np.zeros(0, dtype=np.complex128)
    first = min(links, key=lambda link: link.view.from_idx)
    return values_of(first.view, sum(link.view.view.size for link in links))
