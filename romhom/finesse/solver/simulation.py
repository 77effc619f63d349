"""Finesse's simulation, with our matrices for its optics and our solver for its equations."""

from functools import cache, cached_property
from typing import Any

import numpy as np
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom.finesse.compat.shortcuts import nodes_listed_once, optical_network_copied
from romhom.finesse.optics import maps
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.optics.mismatch import Q
from romhom.finesse.optics.optic import Optic
from romhom.finesse.optics.paths import is_known, map_attribute, map_of
from romhom.finesse.solver.blockwise import BlockSolver, blocks_pay
from romhom.finesse.solver.settings import Settings


class Simulation(SparseMatrixSimulation):  # type: ignore[misc]
    """Built by Finesse, with `Settings` as the option "romhom"."""

    scalar_solver = KLUSolver

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(model, name, {"debug_mode": False, **options})
        self.settings: Settings = options["romhom"]
        self.optics: list[Optic] = []
        self.moving: list[Coupling] = []
        self._dependent: list[Optic] = []

    def __enter__(self) -> None:
        with optical_network_copied(self.model), nodes_listed_once(self.model):
            super().__enter__()

    def build(self) -> None:
        options, choice = self.simulation_options, self.settings.solver
        nodes = len(self.optical_nodes_to_use) * self.carrier_frequencies_to_use.size
        quicker = blocks_pay(nodes, self.model_settings.num_HOMs) and not options["debug_mode"]
        blocks = quicker if choice == "auto" else choice == "blocks"
        for key in ("carrier_solver", "signal_solver"):
            options.setdefault(key, BlockSolver if blocks else self.scalar_solver)
        super().build()

    def initialise_workspaces(self) -> None:
        elements = self._our_elements() if self.is_modal else []
        # Finesse looks for maps here and nowhere else, so actions and detectors still see them.
        # It must see one that can change, or it would not refill the element.
        hidden = [
            (element, str(map_attribute(element)), data)
            for element in elements
            if (data := map_of(element)) is not None and not maps.changing_dependencies(data)
        ]
        try:
            for element, attribute, _ in hidden:
                setattr(element, attribute, None)
            super().initialise_workspaces()
        finally:
            for element, attribute, data in hidden:
                setattr(element, attribute, data)
        self.update_all_parameter_values()
        self.optics = [Optic(self, self.workspace_name_map[each.name]) for each in elements]
        # Finesse next takes on the matrices of every workspace in its list. Ours return to it in
        # the call that follows that.
        self._all_workspaces: list[Any] | None = None
        if self.optics:
            ours = {id(optic.workspace) for optic in self.optics}
            self._all_workspaces = self.workspaces
            self.workspaces: list[Any] = [each for each in self.workspaces if id(each) not in ours]

    def compute_knm_matrices(self) -> None:
        super().compute_knm_matrices()
        if self._all_workspaces:
            self.workspaces, self._all_workspaces = self._all_workspaces, None
            self._beams = {
                node: beam_parameters(self.initial_trace_sol[node])
                for node in self.trace_node_index
            }
            self.load_maps()
            for optic in self.optics:
                for coupling in optic.couplings:
                    coupling.update(self._beams.__getitem__, first=True)
        elif self.moving:
            self.read_beams()
            for coupling in self.moving:
                coupling.update(self._beams.__getitem__, first=False)

    def modal_update(self) -> bool:
        for optic in self._dependent:
            optic.follow_dependencies(self, self._beams.__getitem__)
        return bool(super().modal_update())

    def unbuild(self) -> None:
        # The simulation can outlive the run, and should not keep our matrices alive.
        self.optics, self.moving, self._dependent = [], [], []
        super().unbuild()

    def load_maps(self) -> None:
        """Take the maps that are on the model now, and note which paths can change."""
        for optic in self.optics:
            optic.load_map(self, self._beams.__getitem__)
        self._dependent = [optic for optic in self.optics if optic.dependencies]
        everything = self.settings.live or not self.trace_forest.empty()
        self.moving = [
            coupling
            for optic in self.optics
            if everything or optic.can_tilt or optic.dependencies
            for coupling in optic.couplings
        ]

    def retraces(self, node: Any) -> bool:
        """Tell whether Finesse traces the beam at `node` again at each point."""
        return bool(self._retraced(node))

    def rematches(self, source: Any, target: Any) -> bool:
        """Tell whether Finesse computes the mismatch on this path again at each point."""
        edge = self.trace_node_index[source], self.trace_node_index[target]
        return (
            self.retraces(source) or self.retraces(target) or edge in self.changing_mismatch_edges
        )

    @cached_property
    def modes(self) -> tuple[tuple[int, int], ...]:
        """The modes (n, m), in the model's order."""
        return tuple(map(tuple, self.model_settings.homs.tolist()))

    @cached_property
    def parity(self) -> Any:
        """The sign that each mode takes on when x is mirrored."""
        return (1 - 2 * (self.model_settings.homs[:, 0] % 2)).astype(np.complex128)

    @cached_property
    def _retraced(self) -> Any:
        forest = self.trace_forest
        return cache(lambda node: node in forest or node.opposite in forest)

    def read_beams(self) -> None:
        """Take the beams of Finesse's last trace."""
        if not self.trace_forest.empty():
            nodes = {node for each in self.moving for node in (each.path.source, each.path.target)}
            with nodes_listed_once(self.model):
                self._beams.update((node, beam_parameters(self.get_q(node))) for node in nodes)

    def _our_elements(self) -> list[Any]:
        """Return the elements whose matrices we compute, and tell the user of other maps.

        Without the block solver there are few modes, and Finesse's closed forms are the quicker.
        """
        unmapped_too = self.settings.live or isinstance(self.carrier, BlockSolver)
        ours, left = [], []
        for element in self.model.elements.values():
            if obstacle := maps.obstacle(element):
                left.append(f"{element.name}, since {obstacle}")
            elif is_known(element) and (unmapped_too or map_of(element) is not None):
                ours.append(element)
        if left:
            text = f"Finesse integrates these maps itself, at its usual speed: {'; '.join(left)}."
            self.settings.tell(text, text)
        return ours


def beam_parameters(beams: Any) -> Q:
    """Return the complex q of Finesse's two `BeamParam`s."""
    along_x, along_y = beams
    return complex(along_x.q), complex(along_y.q)
