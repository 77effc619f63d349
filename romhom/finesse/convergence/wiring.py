"""Between a built simulation and the tables: its edges one way, their matrices the other."""

import math
from typing import Any

import numpy as np
from finesse.components import Laser, Modulator, Space, Squeezer
from finesse.components.node import NodeType

from romhom._support.arrays import Complexes, Reals
from romhom.finesse.compat.shortcuts import building
from romhom.finesse.convergence.tables.network import Edge, Network
from romhom.finesse.convergence.tables.operators import Passage, Surface, Turn
from romhom.finesse.convergence.tables.projection import Point, Projection, Slots
from romhom.finesse.optics.basis import Basis, beam_parameters
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.optics.optic import Optic

# A mismatch that moves no amplitude by this much is the rounding of a trace.
_NIL = 1e-11


class TableCoupling(Coupling):
    """A path whose `operator` follows the model, and whose matrix is given to it."""

    operator: Turn | Passage

    def put(self, matrix: Complexes | None) -> None:
        """Take `matrix` for K, or None for that of a perfect optic."""
        if matrix is None:
            matrix = self.basis.parity if self.path.reflects else self.basis.ones
        if matrix is not self.matrix:
            self.matrix = matrix
            self._finesses[:] = matrix if matrix.ndim == 2 else np.diag(matrix)

    def _write(self) -> None:
        path, closed, surface = self.path, self.closed_form, None
        assert self._mismatch
        differs = closed is not None and (
            any(self._mismatch.tilt) or abs(closed - np.eye(len(closed))).max() > _NIL
        )
        if self.scatterer:
            mirror = self.scatterer.mirror
            surface = Surface(mirror, path.phase_factor, self.beams, self.beams_out, path.from_back)
        self.operator = Turn(math.pi * path.reflects)
        if differs or surface:
            self.operator = Passage(
                self.basis.wavelength,
                self._mismatch if differs else None,
                surface,
                path.reflects,
                not surface or self._element.knm_apply_bayer_helms_first,
                self.basis.zero_k00,
            )
        if not self.matrix.size:
            self.put(None)


class TableOptic(Optic):
    """An `Optic` of such paths."""

    coupling_type = TableCoupling


class Wiring:
    """The optical edges of one build of a `simulation`, whose first `own` slots are modes."""

    def __init__(self, simulation: Any, own: int) -> None:
        self._simulation, settings = simulation, simulation.model_settings
        n, m = np.array(settings.homs, dtype=np.intp).T.copy()
        self.slots = Slots(n, m, own)
        self.nodes = list(simulation.carrier.nodes.values())
        self.names = [node.full_name for node in self.nodes]
        self.numbers = {name: index for index, name in enumerate(self.names)}
        self.basis = Basis(settings, ())
        ours = {id(optic.workspace): optic for optic in simulation.optics}
        # Finesse fills these from their matrices by itself, and the simulation leaves them to it.
        self._others = [
            TableOptic(self.basis, each)
            for each in simulation.workspaces
            if getattr(each, "o2o", None) and id(each) not in ours and _has_matrices(each)
        ]
        optics: list[Any] = [*ours.values(), *self._others]
        self._couplings = [c for optic in optics for c in optic.couplings if not _is_shut(c)]
        self._ends = [(each.path.source, each.path.target) for each in self._couplings]
        self._plain, taken = [], {id(optic.workspace) for optic in optics}
        for workspace in simulation.workspaces:
            if id(workspace) not in taken:
                for ends in workspace.owner.all_internal_optical_connections.values():
                    self._ends.append(tuple(ends))
                    self._plain.append(workspace)
        self._sources, self._targets = (
            np.array([self.numbers[ends[side].full_name] for ends in self._ends], dtype=np.intp)
            for side in (0, 1)
        )
        outputs = [(i, node.component) for i, node in enumerate(self.nodes) if not node.is_input]
        # A squeezer gives no carrier, but it can be a source of a signal's sidebands.
        self._lasers = [i for i, owner in outputs if isinstance(owner, Laser | Squeezer)]
        self._suppliers = [i for i, owner in outputs if isinstance(owner, Laser | Modulator)]
        self._operators: list[Turn | Passage] = []
        self._readers: dict[int, Reader] = {}
        self.is_retraced = True
        """Set when Finesse has traced the beam, and has written matrices of its own."""

    def network(self) -> Network | None:
        """Return the network as it is now, or None if that is the last one."""
        retraced, self.is_retraced = self.is_retraced, False
        if retraced:
            with building(self._simulation.model):
                get_q = self._simulation.get_q
                self.basis.beams = {node: beam_parameters(get_q(node)) for node in self.nodes}
            for coupling in (each for optic in self._others for each in optic.couplings):
                coupling.update()
                coupling.matrix = coupling.matrix.copy()  # So that it is written again.
        operators = [each.operator for each in self._couplings] + list(map(_turn, self._plain))
        if operators == self._operators and not retraced:
            return None
        self._operators = operators
        edges = list(map(Edge, self._sources.tolist(), self._targets.tolist(), operators))
        return Network(edges, self._lasers)

    def install(self, projection: Projection) -> None:
        """Give the simulation the matrices of a `projection`."""
        n, m, _ = self.slots
        self.projection = projection
        for way, coupling in enumerate(self._couplings):
            coupling.put(projection.matrices.get(way))
        corners = [each.matrix.flat[0] for each in self._couplings]
        corners += [_turn(each).factors(n[0], m[0]) for each in self._plain]
        self._corners = np.array(corners)
        for solver in filter(None, (self._simulation.carrier, self._simulation.signal)):
            solver.stale = solver.all

    def amplitudes(self, solver: Any) -> Complexes:
        """Return the light [node, frequency, slot] of the solver's last solution."""
        reader = self._reader(solver)
        amplitudes = np.asarray(solver.out_view)[reader.unknowns]
        return np.asarray(np.conjugate(amplitudes, out=amplitudes, where=reader.lower[:, None]))

    def point(self, solver: Any) -> Point:
        """Return the solver's last solution, with what each edge has done to it."""
        reader, amplitudes = self._reader(solver), self.amplitudes(solver)
        ways, after, before, links, scaled = reader.blocks
        gains = -solver.system.first_values(links)
        np.conjugate(gains, out=gains, where=reader.lower[after])
        gains /= np.where(scaled, 1, self._corners[ways])
        same = after == before
        kept = np.zeros((len(self._ends), amplitudes.shape[1], 1), dtype=np.complex128)
        kept[ways[same], after[same], 0] = gains[same]
        entering = kept * amplitudes[self._sources]
        shifted = gains[~same, None] * amplitudes[self._sources[ways[~same]], before[~same]]
        np.add.at(entering, (ways[~same], after[~same]), shifted)
        if solver is not self._simulation.carrier:
            self._add_motion(solver, entering)
        return Point(amplitudes, entering, kept)

    def supplied(self, carrier: Point) -> Reals:
        """Return the squared amplitude that lasers and modulators give at each frequency."""
        powers = np.square(np.abs(carrier.amplitudes[self._suppliers])).sum(axis=2)
        total = np.square(np.abs(carrier.amplitudes[self._lasers])).sum()
        return np.asarray(np.minimum(powers.max(axis=0, initial=0), total))

    def _add_motion(self, signal: Any, entering: Complexes) -> None:
        """Count the sidebands that a moving mirror makes as light that enters its reflection."""
        carrier = self._simulation.carrier
        for way, coupling in enumerate(self._couplings):
            if not (coupling.path.reflects and coupling.matrix.ndim == 2):
                continue
            motion = coupling.workspace.owner.mech.z
            if motion.full_name not in signal.nodes:
                continue
            for each in signal.optical_frequencies.frequencies:
                place = signal.findex(coupling.path.target, each.index), signal.findex(motion, 0)
                if (link := signal.matrix.links.get(place)) is None:
                    continue
                made = -signal.system.block(link).ravel() * signal.out_view[signal.field(motion)]
                made = made.conj() if each.audio_order < 0 else made
                arriving = carrier.node_field_vector(coupling.path.source, each.audio_carrier_index)
                reflected = coupling.matrix @ arriving
                if power := np.vdot(reflected, reflected):
                    entering[way, each.index] += np.vdot(reflected, made) / power * arriving

    def _reader(self, solver: Any) -> "Reader":
        if id(solver) not in self._readers:
            self._readers[id(solver)] = Reader(solver, self.nodes, self._ends)
        return self._readers[id(solver)]


class Reader:
    """Where a solver keeps the light at `nodes`, and the blocks between their `ends`."""

    def __init__(self, solver: Any, nodes: list[Any], ends: list[tuple[Any, ...]]) -> None:
        frequencies = solver.optical_frequencies.frequencies
        count, size = len(frequencies), solver.nhoms
        self.lower = np.array([each.audio_order < 0 for each in frequencies])
        """Finesse holds the complex conjugates of a signal's lower sidebands."""
        starts = np.array([solver.field(node, 0, 0) for node in nodes])
        self.unknowns = starts[:, None, None] + np.arange(count * size).reshape(count, size)
        places = {
            solver.findex(node, 0) + index: (node, index)
            for node in nodes
            if node.type is NodeType.OPTICAL
            for index in range(count)
        }
        ways, rows = {pair: way for way, pair in enumerate(ends)}, []
        for place, link in solver.matrix.links.items():
            if place[0] in places and place[1] in places:
                (target, after), (source, before) = places[place[0]], places[place[1]]
                if (way := ways.get((source, target))) is not None:
                    rows.append((way, after, before, link, place in solver.matrix.scaled))
        self.blocks = np.array(rows, dtype=np.intp).reshape(-1, 5).T.copy()
        """For each: the edge, its frequencies after and before, the link, whether it is scaled."""


def _has_matrices(workspace: Any) -> bool:
    return getattr(workspace, "K12", None) is not None


def _is_shut(coupling: Coupling) -> bool:
    """Tell whether the path has no light for as long as this build lasts."""
    share = getattr(coupling.workspace.owner, "R" if coupling.path.reflects else "T", None)
    return share is not None and not share.is_changing and share.eval() == 0


def _turn(workspace: Any) -> Turn:
    if not isinstance(workspace.owner, Space):
        return Turn()
    values = workspace.values
    x = values.user_gouy_x if workspace.use_user_gouy_x else values.computed_gouy_x
    y = values.user_gouy_y if workspace.use_user_gouy_y else values.computed_gouy_y
    return Turn(math.radians(x), math.radians(y))
