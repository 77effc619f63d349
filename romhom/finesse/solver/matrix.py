"""A matrix that Finesse fills as it would KLU's, and that solves by blocks."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from finesse.cymath.cmatrix import CCSMatrix, KLUMatrix

from romhom._support.arrays import Complexes, read_only
from romhom.errors import RomhomError
from romhom.finesse.blocks import Block, BlockSystem, Link, Unsolved
from romhom.finesse.optics.coupling import Coupling


class Stored:
    """A block that Finesse writes in full. It holds A = 1 − G."""

    def __init__(self, link: Link, target: Any) -> None:
        self.link, self.target = link, target
        self._seen: Complexes | None = None

    def copy_to(self, system: BlockSystem) -> None:
        """Hand the block to `system` if it has changed since the last time."""
        values = self.target.view
        if self._seen is None or (values != self._seen).any():
            self._seen = values.copy(order="K")
            system.set(self.link, Block.of((self.link[0] == self.link[1]) - self._seen))


class Scaled:
    """A block that is a number times the matrix of a `coupling`. Finesse writes only the number.

    Storing and refilling such blocks in full, at every frequency, would cost more than the solve.
    """

    def __init__(self, link: Link, target: Any, coupling: Coupling) -> None:
        self.link, self.target, self.coupling = link, target, coupling
        self._seen: tuple[complex, Block] = 0j, coupling.block

    def copy_to(self, system: BlockSystem) -> None:
        """Hand the block to `system` if it has changed since the last time."""
        number = self.target.view.item()
        matrix = self.coupling.conjugate() if self.target.conjugate_fill else self.coupling.block
        if number != self._seen[0] or (number and matrix is not self._seen[1]):
            self._seen = number, matrix
            system.set(self.link, Block(-number) @ matrix if number else None)

    @property
    def view(self) -> Complexes:
        """The block as Finesse would have stored it, to read."""
        number, matrix = self._seen
        return read_only(number * matrix.dense(len(self.coupling.parity)))


class BlockMatrix(KLUMatrix):  # type: ignore[misc]
    """Whatever the blocks cannot answer goes to a true `KLUMatrix` of the same equations."""

    def __init__(self, name: str, **klu_options: Any) -> None:
        super().__init__(name)
        self.couplings: dict[Link, Coupling] = {}
        """The blocks to declare as `Scaled`."""
        self.entries: dict[Link, Stored | Scaled] = {}
        self.failure: BaseException | None = None
        """Finesse ignores what a solve raises, so it waits here for the solver."""
        self.klu_solves = 0
        self._new_klu = partial(KLUMatrix, name, **klu_options)
        self._klu: Any = None
        self._names: list[str] = []
        self._sizes: list[int] = []
        self._numbers = CCSMatrix(f"{name} numbers")

    def declare_equations(self, size: int, index: int, name: str, *options: bool) -> Any:
        assert index == len(self._sizes)
        self._names.append(name)
        self._sizes.append(size)
        view = super().declare_equations(size, index, name, *options)
        return self._entered(Stored((index, index), view))

    def declare_subdiagonal_view(self, source: int, target: int, *rest: Any) -> Any:
        view = super().declare_subdiagonal_view(source, target, *rest)
        return self._entered(Stored((target, source), view))

    def declare_submatrix_view(self, source: int, target: int, *rest: Any) -> Any:
        if (coupling := self.couplings.get((target, source))) is None:
            view = super().declare_submatrix_view(source, target, *rest)
            return self._entered(Stored((target, source), view))
        index = self._numbers.num_equations
        self._numbers.declare_equations(1, index, "", add_view=False)
        view = self._numbers.declare_submatrix_view(index, index, *rest)
        return self._entered(Scaled((target, source), view, coupling))

    def construct(self, *options: complex) -> None:
        super().construct(*options)
        if self._numbers.num_equations:
            self._numbers.construct()

    def start(self, entries: Iterable[Stored | Scaled], changing: Iterable[Link]) -> None:
        """Take the first values of the `entries`. The links `changing` will get others."""
        self.system = BlockSystem(self._sizes, changing)
        self.read(entries)

    def read(self, entries: Iterable[Stored | Scaled]) -> None:
        """Take the values that Finesse has written to `entries`."""
        for entry in entries:
            entry.copy_to(self.system)
        self._klu = None

    def factor(self) -> None:
        self.read(entry for entry in self.entries.values() if isinstance(entry, Stored))

    refactor = factor

    def solve(self, transpose: int = False, conjugate: bool = False, rhs_index: int = 0) -> Any:
        with self._keeping_failure():
            self._solve(np.asarray(self.rhs_view)[rhs_index], bool(transpose), conjugate)
        return self.rhs_view[rhs_index]

    def solve_extra_rhs(self, transpose: int = False, conjugate: bool = False) -> None:
        with self._keeping_failure():
            for vector in np.asarray(self.rhs_view)[1:]:
                self._solve(vector, bool(transpose), conjugate)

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

    def _entered(self, entry: Stored | Scaled) -> Any:
        if self.entries.setdefault(entry.link, entry) is not entry:
            raise RomhomError(f"{entry.target.name} joins two nodes twice. Remove one connection.")
        return entry.target

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as failure:
            self.failure = failure
            np.asarray(self.rhs_view)[:] = np.nan

    def _solve(self, vector: Complexes, transpose: bool, conjugate: bool) -> None:
        if not vector.any():
            return
        if self._klu is None:
            try:
                if transpose and conjugate:
                    vector[:] = self.system.solve(vector.conj(), transposed=True).conj()
                else:
                    vector[:] = self.system.solve(vector, transpose)
                return
            except Unsolved:
                self._klu = self._factored()
        np.asarray(self._klu.rhs_view)[0] = vector
        vector[:] = self._klu.solve(transpose, conjugate)
        self.klu_solves += 1

    def _factored(self) -> Any:
        klu = self._written_out()
        klu.factor()
        return klu

    def _written_out(self) -> Any:
        klu, gains, views = self._new_klu(), self.system.gains, {}
        for index, (size, name) in enumerate(zip(self._sizes, self._names, strict=True)):
            views[index, index] = klu.declare_equations(size, index, name)
        for (target, source), gain in gains.items():
            if target != source:
                diagonal = gain.matrix is None
                declare = klu.declare_subdiagonal_view if diagonal else klu.declare_submatrix_view
                name = self.entries[target, source].target.name
                views[target, source] = declare(source, target, name, False)
        klu.construct()
        for link, gain in gains.items():
            values = views[link].view
            values -= gain.left if gain.matrix is None else gain.dense(len(values))
        return klu
