"""Two figures of a cavity that Finesse's detector gets wrong."""

from collections.abc import Callable
from typing import Any

from finesse.detectors import CavityPropertyDetector
from finesse.detectors.compute.gaussian import CavityProperty, CPDetectorWorkspace

# The pole is the storage time unless it is changing, and the resolution follows only the geometry.
_FORMULAS: dict[Any, tuple[list[str], Callable[..., float]]] = {
    CavityProperty.POLE: (["fwhm"], lambda width: width / 2),
    CavityProperty.RESOLUTION: (["finesse", "gouy"], lambda f, g: f * min(g, 360 - g) / 360),
}


class _Derived(CPDetectorWorkspace):  # type: ignore[misc]
    def __init__(self, detector: Any, simulation: Any) -> None:
        super().__init__(detector, simulation)
        names, self._formula = _FORMULAS[detector.detecting]
        self._sources = []
        for name in names:
            source = CavityPropertyDetector(name, detector.cavity, name, detector.direction)
            source._setup_changing_params()
            self._sources.append(CPDetectorWorkspace(source, simulation))

    def get_output(self) -> float:
        return self._formula(*[each.get_output() for each in self._sources])


def derived(workspace: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """Return what takes the place of `CavityPropertyDetector._get_workspace`."""

    def get_workspace(detector: Any, simulation: Any) -> Any:
        corrected = hasattr(simulation, "optics") and detector.detecting in _FORMULAS
        return (_Derived if corrected else workspace)(detector, simulation)

    return get_workspace
