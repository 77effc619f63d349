"""The stages of Finesse's build at which our matrices and our solvers take the place of its own."""

from typing import Any

from finesse.simulations.sparse.simulation import SparseMatrixSimulation

from romhom.finesse.compat.coincidences import lost_couplings
from romhom.finesse.optics import maps
from romhom.finesse.optics.basis import Basis, beam_parameters
from romhom.finesse.optics.optic import Optic
from romhom.finesse.optics.paths import is_known, map_attribute, map_of
from romhom.finesse.solver.base import Solver
from romhom.finesse.solver.blockwise import BlockSolver, blocks_pay, sharing_pays
from romhom.finesse.solver.settings import Settings


class Stages(SparseMatrixSimulation):  # type: ignore[misc]
    """Finesse calls these methods in turn as it builds."""

    def __init__(self, model: Any, name: str, options: dict[str, Any]) -> None:
        super().__init__(model, name, {"debug_mode": False, **options})
        self.settings: Settings = options["romhom"]
        self.optics: list[Optic] = []
        self.expects_maps = False
        """Whether to be ready for a map on any optic."""
        self.has_memory = False
        self._computed: list[Optic] = []

    def build(self) -> None:
        options, choice = self.simulation_options, self.settings.solver
        nodes = len(self.optical_nodes_to_use) * self.carrier_frequencies_to_use.size
        modes = self.model_settings.num_HOMs
        quicker = blocks_pay(nodes, modes) and not options["debug_mode"]
        blocks = quicker if choice == "auto" else choice == "blocks"
        options["carrier_solver"] = options["signal_solver"] = BlockSolver if blocks else Solver
        self._shares_matrices = blocks and (choice == "blocks" or sharing_pays(nodes, modes))
        super().build()
        self._lost = lost_couplings(self)

    def initialise_workspaces(self) -> None:
        self._left = ""
        elements = self._our_elements() if self.is_modal else []
        # Finesse looks for maps here and nowhere else, so actions and detectors still see them.
        hidden = [(e, str(map_attribute(e)), data) for e in elements if (data := map_of(e))]
        try:
            for element, attribute, _ in hidden:
                setattr(element, attribute, None)
            super().initialise_workspaces()
        finally:
            for element, attribute, data in hidden:
                setattr(element, attribute, data)
        self.changing_maps.clear()
        self.update_all_parameter_values()
        self.optics = []
        # Finesse next takes on the matrices of every workspace in its list. Ours return to it in
        # the call that follows that.
        self._all_workspaces: list[Any] | None = None
        if elements:
            self._basis = Basis(self.model_settings, self.settings.interpolants)
            self.optics = [Optic(self._basis, self.workspace_name_map[e.name]) for e in elements]
            ours = {id(optic.workspace) for optic in self.optics}
            self._all_workspaces = self.workspaces
            self.workspaces: list[Any] = [each for each in self.workspaces if id(each) not in ours]

    def compute_knm_matrices(self) -> None:
        super().compute_knm_matrices()
        if self._all_workspaces:
            self.workspaces, self._all_workspaces = self._all_workspaces, None
            paths = [coupling.path for optic in self.optics for coupling in optic.couplings]
            nodes = {node for path in paths for node in (path.source, path.target)}
            self._basis.beams = {n: beam_parameters(self.initial_trace_sol[n]) for n in nodes}
            self._retraced = [] if self.trace_forest.empty() else list(nodes)
            changes = sum(each.change_count for each in self.model.all_parameters)
            for optic in self.optics:
                optic.load_map()
            self.has_memory |= changes != sum(p.change_count for p in self.model.all_parameters)
            self._computed = [optic for optic in self.optics if optic.is_computed]
            for optic in self.optics:
                optic.update()

    def setup_output_workspaces(self) -> None:
        super().setup_output_workspaces()
        # Finesse forgets the readouts that only locks read, whose linked phases then become NaN.
        for workspace in self.readout_workspaces:
            if not workspace.owner.output_detectors:
                workspace.compile_cy_exprs()

    def unbuild(self) -> None:
        # The simulation can outlive the run, and should not keep our matrices alive.
        self.optics, self._computed = [], []
        super().unbuild()

    def _our_elements(self) -> list[Any]:
        """Return the elements whose matrices we compute, and note the maps that we cannot take.

        Where sharing them does not pay, Finesse's closed forms are the quicker.
        """
        every, ours, left = self.expects_maps or self._shares_matrices, [], []
        for element in self.model.elements.values():
            if obstacle := maps.obstacle(element):
                left.append(f"{element.name}, since {obstacle}")
            elif is_known(element) and (every or map_of(element) or self._overlooks(element)):
                ours.append(element)
        self._left = "; ".join(left)
        return ours

    def _overlooks(self, element: Any) -> bool:
        """Tell whether Finesse would keep a mismatch that the element's own shape changes."""
        if not any(each.is_geometric and each.is_changing for each in element.parameters):
            return False
        forest = self.trace_forest
        return not all(
            any(node in forest or node.opposite in forest for node in ends)
            for ends in element.all_internal_optical_connections.values()
        )
