"""An element whose matrices we compute: its paths, and the map on them."""

from collections.abc import Container, Iterable
from typing import Any

from romhom.finesse.optics import maps, recent
from romhom.finesse.optics.basis import Basis
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.optics.functions import MapFunction
from romhom.finesse.optics.paths import map_of, paths


class Optic:
    """A mirror, beam splitter or lens in a built simulation."""

    coupling_type = Coupling

    def __init__(self, basis: Basis, workspace: Any) -> None:
        self.workspace, self.element = workspace, workspace.owner
        self.couplings = [
            self.coupling_type(basis, workspace, path) for path in paths(self.element, workspace)
        ]
        self.function: MapFunction | None = None
        """Watches the map, if its data come from a function."""
        self._spot_sizes: list[float] = []

    def update(self, moved: Container[Any] | None = None) -> bool:
        """Bring the matrices up to date, or those at the `moved` nodes. Tell if any has changed."""
        changed = False
        for each in self.couplings:
            if moved is None or each.path.source in moved or each.path.target in moved:
                changed |= each.update()
        return changed

    def load_map(self) -> bool:
        """Take the element's present map and its present data. Tell whether they are new."""
        data = map_of(self.element)
        computed = data is not None and maps.is_function(data)
        self.function = MapFunction(data, self.workspace.sim.model) if computed else None
        return self._read(data)

    def follow(self, changed: Iterable[Any], beams: bool) -> bool:
        """Compute the map again if the `changed` parameters, or new `beams`, may have altered it.

        Tell whether the data are new.
        """
        assert self.function
        data = self.function.data
        is_due = self.function.has_changed(changed, self.workspace.sim)
        if beams and not is_due and maps.follows_beam(data):
            is_due = self._spot_sizes != self._present_spot_sizes()
        return is_due and self._read(data)

    def _read(self, data: Any) -> bool:
        simulation, scatterer, is_new = self.workspace.sim, None, False
        focusing = data is not None and maps.is_focusing(data)
        if self.function:
            self.function.note()
            self._spot_sizes = self._present_spot_sizes()
        for index, coupling in enumerate(self.couplings):
            if self.function:  # Once for each path as in Finesse, which weights it by that beam.
                data.update(simulation.model, self._spot_sizes[index], simulation)
            if self.function or (data is not None and scatterer is None):
                scatterer = recent.scatterer_of(data.x, data.y, data.opd, data.amplitude)
            is_new |= (scatterer, focusing) != (coupling.scatterer, coupling.focusing)
            coupling.scatterer, coupling.focusing = scatterer, focusing
        return is_new

    def _present_spot_sizes(self) -> list[float]:
        return [coupling.spot_size for coupling in self.couplings]
