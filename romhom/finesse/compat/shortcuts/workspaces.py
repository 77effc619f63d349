"""Work that Finesse does on every build for detectors and signals that the model may not have."""

from collections.abc import Callable
from math import nan
from typing import Any

from finesse.components import Cavity
from finesse.components.modal import laser
from finesse.symbols import Constant

from romhom.finesse.compat.patches import Patch
from romhom.finesse.compat.shortcuts.graph import is_building

_FIGURES = "_optical_length", "_loss", "_finesse", "_FSR", "_FWHM", "_tau", "_pole"


def _figures_if_detected(workspace: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A cavity's workspace compiles seven long expressions, which only its detectors can read."""

    def cavity_workspace(cavity: Any, simulation: Any) -> Any:
        probed = (getattr(each, "cavity", None) for each in simulation.model.detectors)
        names = [getattr(each, "name", each) for each in probed]
        if cavity.name in names or not is_building(simulation.model):
            return workspace(cavity, simulation)
        figures = {name: figure for name, figure in vars(cavity).items() if name in _FIGURES}
        vars(cavity).update(dict.fromkeys(figures, Constant(nan)))
        try:
            return workspace(cavity, simulation)
        finally:
            vars(cavity).update(figures)

    return cavity_workspace


def _tilts_if_signals(workspace: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A laser's workspace visits every pair of modes, for matrices that only signals need."""

    def laser_workspace(element: Any, simulation: Any) -> Any:
        if simulation.signal or not is_building(simulation.model):
            return workspace(element, simulation)
        settings = simulation.model_settings
        modes = settings.homs
        settings.homs_view = modes[:1]
        try:
            return workspace(element, simulation)
        finally:
            settings.homs_view = modes

    return laser_workspace


PATCHES = [
    Patch(Cavity, "_get_workspace", _figures_if_detected),
    Patch(laser, "LaserWorkspace", _tilts_if_signals),
]
