"""An element whose matrices we compute: its paths, and the map on them."""

from collections.abc import Iterable
from typing import Any

from romhom.finesse.optics import maps, recent
from romhom.finesse.optics.basis import Basis
from romhom.finesse.optics.coupling import Coupling
from romhom.finesse.optics.paths import map_of, paths


class Optic:
    """A mirror, beam splitter or lens in a built simulation."""

    def __init__(self, basis: Basis, workspace: Any) -> None:
        self.workspace, self.element = workspace, workspace.owner
        self.couplings = [
            Coupling(basis, workspace, path) for path in paths(self.element, workspace)
        ]
        self.is_computed = False
        """Whether the map's data come from a function."""
        self._follows_beam = False
        self._spot_sizes: list[float] = []
        self._declared: list[Any] = []
        self._declared_values: list[Any] = []
        self._matters: dict[int, bool] = {}

    @property
    def has_function(self) -> bool:
        """Whether the map that is on the element now is given as a function."""
        data = map_of(self.element)
        return data is not None and maps.is_function(data)

    def update(self) -> bool:
        """Bring the matrices up to date. Tell whether any has changed."""
        return sum(coupling.update() for coupling in self.couplings) > 0

    def load_map(self) -> bool:
        """Take the element's present map and its present data. Tell whether they are new."""
        data, scatterer, simulation = map_of(self.element), None, self.workspace.sim
        self.is_computed = self.has_function
        focusing = data is not None and maps.is_focusing(data)
        if self.is_computed:
            self._follows_beam = maps.follows_beam(data)
            self._spot_sizes = [coupling.spot_size for coupling in self.couplings]
            self._declared = list(data.parameter_dependencies)
            self._declared_values = [each.eval() for each in self._declared]
        is_new = False
        for index, coupling in enumerate(self.couplings):
            if self.is_computed:  # Once for each path as in Finesse, which weights it by that beam.
                data.update(simulation.model, self._spot_sizes[index], simulation)
            if self.is_computed or (data is not None and scatterer is None):
                scatterer = recent.scatterer_of(data.x, data.y, data.opd, data.amplitude)
            is_new |= (scatterer, focusing) != (coupling.scatterer, coupling.focusing)
            coupling.scatterer, coupling.focusing = scatterer, focusing
        return is_new

    def follow(self, changed: Iterable[Any]) -> bool:
        """Compute the map again if the beam or the `changed` parameters may have altered it.

        A function need not declare what it reads, so each parameter is tried when it first moves.
        Tell whether the data are new.
        """
        keys = [id(each) for each in changed]
        self._matters |= dict.fromkeys(map(id, self._declared), True)
        if not any(self._matters.get(key, True) for key in keys) and not (
            self._follows_beam and self._spot_sizes != [each.spot_size for each in self.couplings]
        ):
            return False
        is_new = self.load_map()
        self._matters |= {key: is_new for key in keys if not self._matters.get(key)}
        return is_new

    def is_due(self) -> bool:
        """Tell whether a parameter that the map declares has changed since it was computed."""
        return [each.eval() for each in self._declared] != self._declared_values

    def forget_trials(self) -> None:
        """Take it that the map's function may read other parameters from now on."""
        self._matters.clear()
