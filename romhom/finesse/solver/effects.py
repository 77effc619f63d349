"""What has to be done again when some parameters have changed."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

from finesse.components import Gauss
from finesse.detectors.general import Detector

from romhom.finesse.compat.coincidences import is_frequency

Links: TypeAlias = dict[int, list[Any]]
"""By a parameter's id, those whose expressions name it."""


def symbolic_links(model: Any) -> Links:
    """Return who depends directly on whom."""
    links: Links = defaultdict(list)
    for parameter in model.all_parameters:
        if parameter.is_symbolic:
            for reference in parameter.value.parameters():
                links[id(reference.parameter)].append(parameter)
    return dict(links)


def with_dependents(parameters: Iterable[Any], links: Links) -> list[Any]:
    """Return the `parameters`, and all that change with them."""
    found, waiting = {}, list(parameters)
    while waiting:
        if id(parameter := waiting.pop()) not in found:
            found[id(parameter)] = parameter
            waiting += links.get(id(parameter), ())
    return list(found.values())


def moves_beams(parameter: Any) -> bool:
    """Tell whether the parameter enters the trace of the beam."""
    return bool(parameter.is_geometric or isinstance(parameter.owner, Gauss))


@dataclass(frozen=True)
class Effect:
    """The reach of a change in some free parameters."""

    roots: list[Any]
    """The free parameters that changed."""
    parameters: list[Any]
    """Those, and their dependents."""
    beams: bool
    tilts: bool
    frequencies: bool
    """Whether a frequency changed that is not the signal's."""
    signal_frequency: bool
    carrier: bool
    """Whether the carrier may have changed."""
    carrier_blocks: int
    signal_blocks: int
    """The elements to fill again, as `Solver.bits` gives them."""

    @staticmethod
    def of(roots: list[Any], links: Links, simulation: Any) -> "Effect":
        """Return what a change of the `roots` does to the `simulation`."""
        parameters, fsig = with_dependents(roots, links), simulation.model.fsig.f
        physical = [p for p in parameters if p is not fsig and not isinstance(p.owner, Detector)]
        modal = simulation.is_modal
        beams = modal and any(map(moves_beams, physical))
        frequencies = any(map(is_frequency, physical))
        carrier_blocks, signal_blocks = (
            solver and (solver.all if beams or frequencies else solver.bits(physical))
            for solver in (simulation.carrier, simulation.signal)
        )
        return Effect(
            roots,
            parameters,
            beams,
            tilts=modal and any(each.name in ("xbeta", "ybeta") for each in physical),
            frequencies=frequencies,
            signal_frequency=any(each is fsig for each in parameters),
            carrier=bool(physical),
            carrier_blocks=carrier_blocks,
            signal_blocks=signal_blocks or 0,
        )
