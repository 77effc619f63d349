"""All the optics of one simulation whose matrices we compute, in place of Finesse."""

from collections.abc import Callable, Iterable
from typing import Any

from romhom.errors import RomhomWarning
from romhom.finesse.optics import maps
from romhom.finesse.optics.basis import Basis, beam_parameters
from romhom.finesse.optics.optic import Optic
from romhom.finesse.optics.paths import is_known, map_attribute, map_of


class Bench(list[Optic]):
    """Each method that updates matrices returns the elements whose matrices have changed."""

    def __init__(self) -> None:
        self.computed: list[Optic] = []
        """Those whose maps are given as functions."""
        self.left = ""
        """The maps that Finesse integrates itself, each with the reason."""

    def take_over(self, simulation: Any, every: bool, make_workspaces: Callable[[], None]) -> None:
        """Have Finesse make its workspaces as if our optics had no maps.

        Ours are those with maps, or `every` known one. For the rest its closed forms are quicker.
        """
        elements = simulation.model.elements.values() if simulation.is_modal else ()
        obstacles = {each.name: why for each in elements if (why := maps.obstacle(each))}
        self.left = "; ".join(f"{name}, since {why}" for name, why in obstacles.items())
        ours = [
            each
            for each in elements
            if each.name not in obstacles and is_known(each)
            if every or map_of(each) or _is_overlooked(each, simulation.trace_forest)
        ]
        # Finesse looks for maps here and nowhere else, so actions and detectors still see them.
        held = [(each, data) for each in ours if (data := map_of(each))]
        try:
            _put_on([(each, None) for each, _ in held])
            make_workspaces()
            _put_on(held)  # Twice, since Ctrl-C may land in either.
        finally:
            _put_on(held)
        simulation.update_all_parameter_values()
        if ours:
            self.basis = Basis(simulation.model_settings, simulation.settings.interpolants)
            workspaces = (simulation.workspace_name_map[each.name] for each in ours)
            self[:] = (simulation.optic_type(self.basis, each) for each in workspaces)

    def start(self, trace: Any) -> None:
        """Compute every matrix, for the beams of a first `trace`."""
        paths = [coupling.path for optic in self for coupling in optic.couplings]
        nodes = {node for path in paths for node in (path.source, path.target)}
        self.basis.beams = {node: beam_parameters(trace[node]) for node in nodes}
        self.load_maps(self)
        self.update(self)

    def load_maps(self, optics: Iterable[Optic]) -> list[Optic]:
        """Take the maps that are on these optics now. Return those whose data are new."""
        new = [optic for optic in optics if optic.load_map()]
        self.computed = [optic for optic in self if optic.function]
        return new

    def with_functions(self) -> list[Optic]:
        """Return the optics whose present maps are given as functions."""
        return [o for o in self if (data := map_of(o.element)) and maps.is_function(data)]

    def update(self, optics: Iterable[Optic]) -> list[Any]:
        """Update the matrices of these optics."""
        return [optic.element for optic in optics if optic.update()]

    def follow(self, simulation: Any, nodes: list[Any], owners: set[int]) -> list[Any]:
        """Update for new beams at the `nodes`, and for new parameters of their `owners` by id."""
        moved = self.basis.read(simulation, nodes)
        return [
            optic.element
            for optic in self
            if (optic.update() if id(optic.element) in owners else moved and optic.update(moved))
        ]

    def is_ready_for(self, elements: Iterable[Any]) -> bool:
        """Tell whether we can take each map that is on these elements now, with no new build."""
        ours = {id(optic.element) for optic in self}
        return all(
            id(each) in ours and not (maps.obstacle(each) or maps.sets_a_lens(data))
            for each in elements
            if (data := map_of(each)) is not None
        )

    def tell_concerns(self, tell: Callable[[str, str, type[RomhomWarning]], None]) -> None:
        """Warn of maps that are left to Finesse, and of coarse ones."""
        if self.left:
            text = f"Finesse integrates these maps itself, at its usual speed: {self.left}."
            tell(self.left, text, RomhomWarning)
        for optic in self:
            for concern in filter(None, (coupling.concern for coupling in optic.couplings)):
                name, kind = optic.element.name, type(concern)
                tell(f"{kind} of {name}", f"The map of {name}: {concern}", kind)


def _put_on(pairs: list[tuple[Any, Any]]) -> None:
    for element, data in pairs:
        setattr(element, str(map_attribute(element)), data)


def _is_overlooked(element: Any, changing_forest: Any) -> bool:
    """Tell whether Finesse would keep a mismatch that the element's own shape changes."""
    return any(each.is_geometric and each.is_changing for each in element.parameters) and not all(
        any(node in changing_forest or node.opposite in changing_forest for node in ends)
        for ends in element.all_internal_optical_connections.values()
    )
