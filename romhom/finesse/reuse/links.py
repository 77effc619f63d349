"""Which parameters change with which."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TypeAlias

from finesse.components import Gauss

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
