"""An element whose matrices we compute: its paths, and the map on them."""

from collections.abc import Callable
from typing import Any

from romhom.finesse.optics import maps, recent
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.optics.mismatch import Q
from romhom.finesse.optics.paths import map_of, paths


class Optic:
    """A mirror, beam splitter or lens in a built simulation."""

    def __init__(self, simulation: Any, workspace: Any) -> None:
        self.workspace, self.element = workspace, workspace.owner
        self.couplings = [
            Coupling(simulation, workspace, path) for path in paths(self.element, workspace)
        ]
        self.dependencies: list[Any] = []
        """The changing parameters from which the map's data are computed."""
        self._changes_seen = 0

    @property
    def can_tilt(self) -> bool:
        """Whether the element's angles can change in this run."""
        return any(p.is_changing for p in self.element.parameters if p.name in ("xbeta", "ybeta"))

    def load_map(self, simulation: Any, beam_at: Callable[[Any], Q]) -> None:
        """Take the element's present map and its present data."""
        data, scatterer = map_of(self.element), None
        computed = data is not None and maps.is_function(data)
        focusing = data is not None and maps.is_focusing(data)
        self.dependencies = maps.changing_dependencies(data) if computed else []
        self._changes_seen = self._changes()
        for coupling in self.couplings:
            if computed:  # Once for each path as in Finesse, which weights it by that beam.
                spot_size = coupling.spot_size(beam_at(coupling.path.source))
                data.update(simulation.model, spot_size, simulation)
            if computed or (data is not None and scatterer is None):
                scatterer = recent.scatterer_of(data.x, data.y, data.opd, data.amplitude)
            coupling.put_map(simulation, scatterer, focusing)

    def follow_dependencies(self, simulation: Any, beam_at: Callable[[Any], Q]) -> None:
        """Compute the map again if a parameter on which it depends has been set."""
        if self._changes() != self._changes_seen:
            self.load_map(simulation, beam_at)

    def _changes(self) -> int:
        return sum(parameter.change_count for parameter in self.dependencies)
