"""The solver that Finesse drives: it fills a `BlockMatrix`, and tells it what has changed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from finesse.components import Modulator
from finesse.components.node import NodeType
from finesse.knm.matrix import KnmMatrix
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.solver import SparseSolver

from romhom.finesse.blocks import Link
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.solver.matrix import BlockMatrix, Scaled, Stored

_ONE = KnmMatrix(np.zeros((1, 2), dtype=np.intc))


def blocks_pay(nodes: int, modes: int) -> bool:
    """Tell whether blocks beat KLU on `nodes`, counted once for each carrier frequency.

    The limits are where the two break even on sweeps of a lone cavity, a recycled one, a
    Michelson with signals and Advanced LIGO.
    """
    return modes >= 21 and nodes * modes**3 >= 1.2e6


class BlockSolver(KLUSolver):  # type: ignore[misc]
    """Takes the place of `KLUSolver`, for the carrier or for the signal."""

    def __init__(self, name: str, *arguments: Any, **keywords: Any) -> None:
        SparseSolver.__init__(self, BlockMatrix, name, *arguments, **keywords)

    def initialise(self, simulation: Any) -> None:
        super().initialise(simulation)
        # A moving mirror makes its sidebands from the carrier's blocks, and needs them in full.
        moving = simulation.signal.nodes if simulation.signal not in (None, self) else {}
        self._scaled: list[Coupling] = [
            coupling
            for optic in getattr(simulation, "optics", ())
            if not any(
                name in moving and node.type is not NodeType.OPTICAL
                for name, node in optic.element.nodes.items()
            )
            for coupling in optic.couplings
        ]
        for coupling in self._scaled:
            self._M.couplings |= dict.fromkeys(self._links(coupling), coupling)

    def initial_run(self) -> None:
        entries = {id(entry.target): entry for entry in self._M.entries.values()}
        owned: dict[int, list[Stored | Scaled]] = defaultdict(list)
        for (owner, *_), view in self._submatrices.items():
            owned[owner] += [entries[id(view)]] if view is not None else []
        refilled = self.workspaces.to_refill
        modulators = [w for w in self.workspaces.to_initial_fill if isinstance(w.owner, Modulator)]
        self._refilled = [entry for each in refilled for entry in owned[each.owner_id]]
        self._modulated = [entry for each in modulators for entry in owned[each.owner_id]]
        changing = [] if self.forced_refill else [entry.link for entry in self._refilled]
        changing += [entry.link for entry in self._modulated] if self.noise_sources else []
        first = [entry for each in owned.values() for entry in each]
        # Finesse's own elements write only to their own blocks, and never to the diagonal.
        if not all(map(_is_finesses, self.workspaces.to_initial_fill)):
            first = list(entries.values())
        if not all(map(_is_finesses, refilled)):
            stored = [entry for entry in entries.values() if isinstance(entry, Stored)]
            self._refilled = list(dict.fromkeys(self._refilled + stored))
        workspaces = {id(each) for each in refilled}
        self._rescaled = [each for each in self._scaled if id(each.workspace) in workspaces]
        self._written = self._refilled
        with _numbers_only(self._scaled):
            self.initial_fill()
        self._M.start(first, changing)
        self.fill_rhs()
        self.solve()

    def refill(self) -> None:
        with _numbers_only(self._rescaled):
            super().refill()

    def refactor(self) -> None:
        self._M.read(self._written)

    def solve(self) -> None:
        super().solve()
        self._raise_failure()

    def solve_noises(self) -> None:
        # Finesse switches the modulators off for this, and on again.
        self._written = self._modulated
        try:
            super().solve_noises()
        finally:
            self._written = self._refilled
        self._raise_failure()

    def destruct(self) -> None:
        self.__dict__.clear()  # The simulation can outlive the run, and the matrices should not.
        super().destruct()

    @cached_property
    def connections(self) -> dict[Any, Any]:
        """The blocks between each two nodes, by frequency, for the actions that read them."""
        connections = dict(super().connections)
        for coupling in self._scaled:
            blocks = np.array([self._M.entries[link] for link in self._links(coupling)])
            connections[coupling.path.source, coupling.path.target] = blocks
        return connections

    def _links(self, coupling: Coupling) -> list[Link]:
        """Return the place of the coupling's block at each frequency."""
        source, target = coupling.path.source, coupling.path.target
        return [
            (self.findex(target, index), self.findex(source, index))
            for index in range(self.optical_frequencies.size)
        ]

    def _raise_failure(self) -> None:
        failure, self._M.failure = self._M.failure, None
        if failure is not None:
            raise failure


def _is_finesses(workspace: Any) -> bool:
    return type(workspace.owner).__module__.startswith("finesse.")


@contextmanager
def _numbers_only(couplings: Sequence[Coupling]) -> Iterator[None]:
    """Show Finesse a 1 × 1 identity for each matrix, so that it fills in the number alone."""
    places = [(each.workspace, each.path.matrix_name) for each in couplings]
    matrices = [getattr(*place) for place in places]
    try:
        for place in places:
            setattr(*place, _ONE)
        yield
    finally:
        for place, matrix in zip(places, matrices, strict=True):
            setattr(*place, matrix)
