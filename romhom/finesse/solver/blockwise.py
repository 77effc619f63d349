"""The solver that hands Finesse's equations to the blocks."""

from functools import cached_property
from typing import Any

import numpy as np
from finesse.knm.matrix import KnmMatrix

from romhom._support.arrays import Complexes
from romhom.blocks import BlockSystem, outlook
from romhom.finesse.compat import refilling
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.solver.base import Solver
from romhom.finesse.solver.matrix import BlockMatrix, ScaledView

_ONE = KnmMatrix(np.zeros((1, 2), dtype=np.intc))


def blocks_pay(nodes: int, modes: int) -> bool:
    """Tell whether blocks beat KLU on `nodes`, counted once for each carrier frequency.

    The limits are where the two break even on sweeps of a lone arm and of Advanced LIGO.
    """
    if modes < (3 if nodes >= 200 else 6) or nodes * modes < 64:
        return False
    match outlook():
        case "ready":
            return True
        case "later":  # Such work soon repays the compiler.
            return modes >= 28 or nodes * modes**3 >= 1e6
        case "never":
            return modes >= 45


def sharing_pays(nodes: int, modes: int) -> bool:
    """Tell whether one matrix for all frequencies repays the Python that keeps it up to date."""
    return nodes * modes**3 >= 1e5


class _ByFrequency(list[ScaledView]):
    ndim = 1  # Finesse asks this of a connection, to tell whether it mixes frequencies.


class BlockSolver(Solver):
    """A `Solver` on a `BlockMatrix`."""

    matrix_type = BlockMatrix

    def initialise(self, simulation: Any) -> None:
        super().initialise(simulation)
        # A moving mirror makes its sidebands from the carrier's blocks, and needs them in full.
        signal = simulation.signal if simulation.signal is not self else None
        scaled = [
            optic
            for optic in simulation.optics
            if not (signal and refilling.follows_carrier(optic.element, signal))
        ]
        self.matrix.couplings += [coupling for optic in scaled for coupling in optic.couplings]
        for index, coupling in enumerate(self.matrix.couplings):
            self.matrix.scaled |= dict.fromkeys(self._places(coupling), index)
        self._stored = self.all & ~self.bits_of(
            optic.element
            for optic in scaled
            if simulation.signal is not self or not refilling.follows_carrier(optic.element, self)
        )
        self._shown: dict[int, list[tuple[Any, str, Any]]] = {}

    def initial_run(self) -> None:
        if self.simulation.carrier is self and self.matrix.couplings:
            tuned = [each for each in self.matrix.couplings if _is_tuned(each.workspace.owner)]
            self.matrix.expect([place for each in tuned for place in self._places(each)])
        super().initial_run()

    @property
    def system(self) -> BlockSystem:
        """The equations A·x = b as last filled, in Finesse's numbering."""
        system: BlockSystem = self.matrix.system
        return system

    def fill(self, elements: int) -> None:
        # Finesse is shown a 1 × 1 identity for each matrix, so that it writes the number alone.
        if (shown := self._shown.get(elements)) is None:
            chosen = set(map(id, self.workspaces_of(elements)))
            shown = self._shown[elements] = [
                (each.workspace, name, getattr(each.workspace, name))
                for each in self.matrix.couplings
                if id(each.workspace) in chosen and (name := each.path.matrix_name)
            ]
        try:
            for workspace, name, _ in shown:
                setattr(workspace, name, _ONE)
            super().fill(elements)
        finally:
            for workspace, name, matrix in shown:
                setattr(workspace, name, matrix)
        self.matrix.only_numbers = not elements & self._stored

    def gains(self, coupling: Coupling) -> Complexes:
        """Return the number that multiplies the coupling's K in G = 1 − A, at each frequency."""
        links = [self.matrix.links[place] for place in self._places(coupling)]
        if coupling in self.matrix.couplings:
            return -np.array([self.matrix.number(link) for link in links])
        matrix = coupling.matrix if coupling.matrix.ndim == 2 else np.diag(coupling.matrix)
        overlaps = [np.vdot(matrix, self.system.block(link)) for link in links]
        return np.asarray(-np.array(overlaps) / (np.vdot(matrix, matrix) or 1))

    @cached_property
    def connections(self) -> dict[Any, Any]:
        """The blocks between each two nodes, by frequency, for the actions that read them."""
        connections = dict(super().connections)
        for coupling in self.matrix.couplings:
            links = (self.matrix.links[place] for place in self._places(coupling))
            views = [ScaledView(self.matrix, link) for link in links]
            connections[coupling.path.source, coupling.path.target] = _ByFrequency(views)
        return connections

    def _places(self, coupling: Coupling) -> list[tuple[int, int]]:
        """Return (target, source) of the coupling's block at each frequency."""
        target, source = (self.findex(n, 0) for n in (coupling.path.target, coupling.path.source))
        return [(target + i, source + i) for i in range(self.optical_frequencies.size)]


def _is_tuned(element: Any) -> bool:
    return hasattr(element, "phi") and element.phi.is_changing
