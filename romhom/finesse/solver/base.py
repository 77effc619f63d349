"""The solver that Finesse drives. It fills only the elements whose blocks are stale."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from finesse.components import Modulator
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.solver import SparseSolver

from romhom._support.arrays import Complexes
from romhom.finesse.compat import refilling
from romhom.finesse.solver.checked import CheckedMatrix


class Solver(KLUSolver):  # type: ignore[misc]
    """Takes the place of `KLUSolver`, for the carrier or for the signal.

    A set of elements is a whole number, with one bit for each.
    """

    matrix_type: type = CheckedMatrix

    def __init__(self, name: str, *arguments: Any, **keywords: Any) -> None:
        SparseSolver.__init__(self, self.matrix_type, name, *arguments, **keywords)
        self.matrix = self.M()
        self.stale = 0
        """The elements to fill before the next solve."""

    def initialise(self, simulation: Any) -> None:
        self.simulation = simulation
        self._fillers = list(self.workspaces.to_initial_fill)
        self._bits = {id(each.owner): 1 << index for index, each in enumerate(self._fillers)}
        self._chosen: dict[int, list[Any]] = {}
        self.all = (1 << len(self._fillers)) - 1
        self._modulators = [each for each in self._fillers if isinstance(each.owner, Modulator)]
        # After the noise, Finesse switches on again only those modulators that are not listed here.
        self.workspaces.to_refill.clear()

    def bits(self, parameters: Iterable[Any]) -> int:
        """Return the set of the elements that own these parameters."""
        return self.bits_of(each.owner for each in parameters)

    def bits_of(self, elements: Iterable[Any]) -> int:
        """Return the set of these elements."""
        return sum({self._bits.get(id(each), 0) for each in elements})

    @property
    def elements(self) -> list[Any]:
        """Those that have blocks to fill."""
        return [workspace.owner for workspace in self._fillers]

    @property
    def sources(self) -> Complexes:
        """The right-hand side for the present parameters. The last solution is left alone."""
        shared = np.asarray(self.out_view)
        solution = shared.copy()
        self.clear_rhs()
        self.fill_rhs()
        sources, shared[:] = shared.copy(), solution
        return sources

    def initial_run(self) -> None:
        self.fill(self.all)
        self.matrix.factor()
        self.fill_rhs()
        self.solve()

    def refill(self) -> None:
        self.simulation.follow(self)
        if stale := self.stale:
            self.fill(stale)
            self.stale = 0
            self.matrix.refactor()

    def fill(self, elements: int) -> None:
        """Have Finesse write the blocks of these elements."""
        refilling.fill(self, self._chosen.get(elements) or self.workspaces_of(elements))

    def workspaces_of(self, elements: int) -> list[Any]:
        """Return the workspaces of a set of elements."""
        if elements not in self._chosen:
            self._chosen[elements] = [w for i, w in enumerate(self._fillers) if elements >> i & 1]
        return self._chosen[elements]

    def solve(self) -> None:
        KLUSolver.solve(self)
        if self.matrix.failure:
            self.matrix.raise_failure()

    def solve_noises(self) -> None:
        refilling.showing_only(self, self._modulators, super().solve_noises)
        if self.matrix.failure:
            self.matrix.raise_failure()

    def destruct(self) -> None:
        self.__dict__.clear()  # The simulation can outlive the run, and the matrices should not.
        super().destruct()
