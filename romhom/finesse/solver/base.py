"""The solver that Finesse drives. It fills only the elements whose blocks are stale."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from finesse.components import Modulator
from finesse.components.node import NodeType
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.solver import SparseSolver

from romhom._support.arrays import Complexes, Indices
from romhom.finesse.compat import noise, refilling
from romhom.finesse.solver.checked import CheckedMatrix
from romhom.finesse.solver.spectrum import Spectrum


class Solver(KLUSolver):  # type: ignore[misc]
    """Takes the place of `KLUSolver`, for the carrier or for the signal.

    A set of elements is a whole number, with one bit for each.
    """

    matrix_type: type = CheckedMatrix
    num_solves = 0
    spectrum: Spectrum | None = None
    """During a sweep of the signal frequency, what we fill ourselves."""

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
        others = [node for node in self.nodes.values() if node.type != NodeType.OPTICAL]
        self.matrix.active = np.array([self.field(node) for node in others], np.intp)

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

    @cached_property
    def owned(self) -> tuple[list[tuple[Any, str]], Indices]:
        """See `refilling.owned`."""
        return refilling.owned(self, self._fillers)

    def initial_run(self) -> None:
        self.fill(self.all)
        self.matrix.factor()
        self.fill_rhs()
        # Every action solves the signal again, and often not at the model's own frequency.
        self.matrix.is_quiet = self is self.simulation.signal
        self.solve()
        self.matrix.is_quiet = False

    def refill(self) -> None:
        self.simulation.follow(self)
        if stale := self.stale:
            if not (self.spectrum and self.spectrum.fill(stale)):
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
        if self.spectrum:
            self.solve_vector(0, False)
        else:
            self.matrix.solve_in_place(0, False)
        self.num_solves += 1

    def solve_vector(self, index: int, transposed: bool) -> None:
        """Turn one of the right-hand sides into its solution."""
        if not (self.spectrum and self.spectrum.recall(self.matrix.vectors[index], transposed)):
            self.matrix.solve_in_place(index, transposed)

    def fill_noise_inputs(self) -> None:
        if not (self.spectrum and self.spectrum.has_noise()):
            super().fill_noise_inputs()

    def solve_noises(self) -> None:
        noise.solve(self, self._modulators)

    def destruct(self) -> None:
        self.__dict__.clear()  # The simulation can outlive the run, and the matrices should not.
        super().destruct()
