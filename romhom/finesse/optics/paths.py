"""The kinds of optic whose matrices we compute, and Finesse's conventions on their paths."""

import math
from dataclasses import dataclass
from typing import Any

from finesse.components import AstigmaticLens, Beamsplitter, DirectionalBeamsplitter, Lens, Mirror
from finesse.utilities import refractive_index

from romhom.finesse.compat.private import simulated_as

# Each of these fills the system with a number times the matrix of a path, and nothing else.
_MAP_ATTRIBUTES = {
    Mirror: "surface_map",
    Beamsplitter: "surface_map",
    Lens: "OPD_map",
    AstigmaticLens: "OPD_map",
    DirectionalBeamsplitter: None,
}


@dataclass(frozen=True)
class Path:
    """One way through an element, from the node `source` to the node `target`."""

    matrix_name: str
    source: Any
    target: Any
    indices: tuple[float, float]
    """The refractive indices before and after."""
    from_back: bool
    reflects: bool = False
    phase_factor: float = 1.0
    """The f of A = amplitude·exp(−ik·f·opd)."""
    leverage: tuple[float, float] = (0.0, 0.0)
    """The beam's tilt in x and y, for each radian of the element's xbeta and ybeta."""


def is_known(element: Any) -> bool:
    """Tell whether this is one of Finesse's optics, or of a subclass that is simulated alike."""
    kind = simulated_as(element)
    if kind is Beamsplitter:  # Finesse lets an edit give one face two media, and then mixes them.
        return all(_index(element, port) == _index(element, port + 1) for port in (1, 3))
    return kind in _MAP_ATTRIBUTES


def map_attribute(element: Any) -> str | None:
    """Return the name under which the element holds a map, if it can."""
    bases = type(element).__mro__
    return next((name for base, name in _MAP_ATTRIBUTES.items() if base in bases), None)


def map_of(element: Any) -> Any:
    """Return the Finesse map on any element of a model, or None."""
    attribute = map_attribute(element)
    return getattr(element, attribute) if attribute else None


def paths(element: Any, workspace: Any) -> list[Path]:
    """Return the element's paths, in Finesse's order."""
    return [_path(element, source, target) for source, target in workspace.o2o.values()]


def _path(element: Any, source: Any, target: Any) -> Path:
    start, end = (int(node.port.name.removeprefix("p")) for node in (source, target))
    name = f"K{start}{end}"
    front_ports = 2 if isinstance(element, Beamsplitter) else 1
    from_back = start > front_ports
    if not isinstance(element, Mirror | Beamsplitter):
        return Path(name, source, target, (_index(element, start), _index(element, end)), from_back)

    n1, n2 = _index(element, 1), _index(element, front_ports + 1)
    n_from, n_beyond, side = (n2, n1, 1) if from_back else (n1, n2, -1)
    if from_back != (end > front_ports):
        refraction = n_from / n_beyond - 1
        leverage = refraction, side * refraction
        return Path(name, source, target, (n_from, n_beyond), from_back, False, n2 - n1, leverage)
    incidence = math.radians(float(element.alpha.value)) if front_ports == 2 else 0.0
    cosine = math.cos(math.asin(n1 / n_from * math.sin(incidence)))
    leverage = 2.0, 2 * side * cosine
    return Path(
        name, source, target, (n_from, n_from), from_back, True, 2 * side * n_from, leverage
    )


def _index(element: Any, port: int) -> float:
    return float(refractive_index(getattr(element, f"p{port}")))
