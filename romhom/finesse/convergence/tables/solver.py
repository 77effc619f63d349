"""x = G·x + s at one frequency, for tables: GMRES on the nodes that cut every loop."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, gmres

from romhom._support.arrays import Complexes
from romhom.finesse.convergence.tables.network import Network, Stage
from romhom.finesse.convergence.tables.operators import LOW, Operator, Passage, Turn

Fields: TypeAlias = dict[int, Complexes]
"""By root."""

_RESTART, _RESTARTS = 60, 6


class Link(NamedTuple):
    """From one root to the next: the `phases` of the spaces, then an optic's `operator`."""

    way: int
    root: int
    phases: Complexes
    operator: Operator | None

    def apply(self, gain: complex, tables: Complexes) -> Complexes:
        """Return what becomes of `tables`."""
        turned = tables * (gain * self.phases)
        return self.operator(turned) if self.operator else turned

    def apply_roughly(self, gain: complex, table: Complexes) -> Complexes:
        """The same for one table, to the accuracy that a correction needs."""
        turned = table * (gain * self.phases)
        return self.operator.roughly(turned) if self.operator else turned

    def apply_low(self, gain: complex, columns: Complexes) -> Complexes:
        """The same for `columns` of the `LOW` modes, with no others."""
        turned = (gain * self.phases[*LOW])[:, None] * columns
        return np.asarray(self.operator.low @ turned) if self.operator else turned

    def apply_diagonal(self, gain: complex, tables: Complexes) -> Complexes:
        """The same as if no mode were coupled to another."""
        kept = gain * self.phases
        return np.asarray(tables * (kept * self.operator.diagonal if self.operator else kept))


Rule: TypeAlias = Callable[[Link, complex, Complexes], Complexes]


class TableSolver:
    """The `network` on tables of `size` × `size`."""

    def __init__(self, network: Network, size: int) -> None:
        self.network, self.size = network, size
        self.links = {root: list(map(self._link, ways)) for root, ways in network.inflows.items()}
        """By root, those that lead to it."""

    def solve(self, gains: Complexes, sources: Fields, tolerance: float) -> tuple[Fields, bool]:
        """Return the field at each root, and whether its residual fell to that `tolerance`.

        `gains` has one number for each edge, and `sources` a table for each root.
        """
        gains, fields, reached = self.network.gains_from_roots(gains), Fields(), True
        for stage in self.network.stages:
            fed = {
                root: self._inflow(root, fields, gains, Link.apply_roughly) + sources[root]
                for root in stage.cuts + stage.rest
            }
            if stage.cuts:
                fed, success = self._resonate(stage, gains, fed, tolerance)
                reached &= success
            fields |= fed
        return fields, reached

    def diagonal(self, loop: list[int]) -> Complexes:
        """Return what each mode keeps of itself round a `loop` of edges, without their gains."""
        kept = np.ones((self.size, self.size), dtype=np.complex128)
        for way in loop:
            for link in self.links.get(self.network.edges[way].target, ()):
                if link.way == way:
                    kept = link.apply_diagonal(1, kept)
        return kept

    def _link(self, way: int) -> Link:
        source, _, step = self.network.edges[way]
        root, turn = self.network.origins[source]
        if isinstance(step, Passage):
            return Link(way, root, turn.table(self.size), step.operator(self.size))
        assert isinstance(step, Turn)
        return Link(way, root, turn.then(step).table(self.size), None)

    def _inflow(self, root: int, fields: Fields, gains: Complexes, rule: Rule) -> Complexes:
        parts = [
            rule(link, gains[link.way], fields[link.root])
            for link in self.links[root]
            if link.root in fields
        ]
        return sum(parts[1:], parts[0]) if parts else np.zeros((), dtype=np.complex128)

    def _trip(
        self,
        stage: Stage,
        gains: Complexes,
        start: Complexes,
        rule: Rule,
        fed: Fields | None = None,
    ) -> tuple[Complexes, Fields]:
        """Return what comes back to the cuts of the light that `start`s there, and all fields."""
        fields = dict(zip(stage.cuts, start, strict=True))

        def arriving(root: int) -> Complexes:
            inflow = self._inflow(root, fields, gains, rule)
            return inflow + fed[root] if fed else inflow

        for root in stage.rest:
            fields[root] = arriving(root)
        return np.stack([arriving(root) for root in stage.cuts]), fields

    def _resonate(
        self, stage: Stage, gains: Complexes, fed: Fields, tolerance: float
    ) -> tuple[Fields, bool]:
        shape = len(stage.cuts), self.size, self.size
        guess = self._preconditioner(stage, gains)

        last: list[Complexes] = []

        def system(vector: Complexes) -> Complexes:
            if not (last and np.array_equal(vector, last[0])):  # GMRES ends by trying its result.
                start = guess(vector.reshape(shape))
                back = self._trip(stage, gains, start, Link.apply_roughly)[0]
                last[:] = vector.copy(), np.ravel(start - back)
            return last[1].copy()

        drive = self._trip(stage, gains, np.zeros(shape, np.complex128), Link.apply_roughly, fed)[
            0
        ].ravel()
        operator = LinearOperator((drive.size,) * 2, system, dtype=np.complex128)
        found, failed = gmres(operator, drive, rtol=tolerance, restart=_RESTART, maxiter=_RESTARTS)
        # A resonance magnifies what is left in the low modes, so that is solved for once more.
        start = guess((found + drive - system(found)).reshape(shape))
        return self._trip(stage, gains, start, Link.apply_roughly, fed)[1], not failed

    def _preconditioner(self, stage: Stage, gains: Complexes) -> Callable[[Complexes], Complexes]:
        """Return the inverse for the `LOW` modes together, and for each other mode by itself."""
        cuts, (n, m) = len(stage.cuts), LOW
        unit = np.eye(cuts * n.size, dtype=np.complex128)
        trip = self._trip(stage, gains, unit.reshape(cuts, n.size, -1), Link.apply_low)[0]
        factors = lu_factor(unit - trip.reshape(unit.shape), check_finite=False)
        single = np.eye(cuts, dtype=np.complex128)[..., None, None]
        inverse = _inverses(single - self._trip(stage, gains, single, Link.apply_diagonal)[0])

        def guess(tables: Complexes) -> Complexes:
            result: Complexes = (inverse * tables).sum(axis=1)
            low = lu_solve(factors, tables[:, n, m].ravel(), check_finite=False)
            result[:, n, m] = low.reshape(cuts, -1)
            return result

        return guess


def _inverses(matrices: Complexes) -> Complexes:
    """Invert each matrices[:, :, n, m] in place. One less a passive trip needs no pivoting."""
    for k in range(len(matrices)):
        column = matrices[:, k].copy()
        matrices[:, k] = 0
        matrices[k, k] = 1
        row = matrices[k] / column[k]
        matrices -= column[:, None] * row
        matrices[k] = row
    return matrices
