"""What Finesse derives from a model's graph thousands of times in one build.

A built model's graph is frozen, so these hold for as long as `building` lasts.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import networkx
from finesse.components.general import Connector, CouplingType
from finesse.components.node import NodeType

_build: ContextVar[tuple[Any, dict[Any, Any]]] = ContextVar("romhom build")


@contextmanager
def building(model: Any) -> Iterator[None]:
    """Remember, in this thread and this block, what follows from the graph of a built model."""
    built, answers = _build.get((None, {}))
    token = _build.set((model, answers if built is model else {}))
    try:
        yield
    finally:
        _build.reset(token)


def _answers(model: Any) -> dict[Any, Any] | None:
    built, answers = _build.get((None, {}))
    return answers if model.is_built and built is model else None


def listed_once(nodes_of: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    def listed(model: Any, *kinds: Any) -> list[Any]:
        if (answers := _answers(model)) is None:
            return nodes_of(model, *kinds)
        if kinds not in answers:
            answers[kinds] = nodes_of(model, *kinds)
        return list(answers[kinds])

    return listed


def _optical_part(network: Any) -> Any:
    """Return a plain graph, where Finesse has a view that filters the whole at each look."""
    part, optical = networkx.DiGraph(), CouplingType.OPTICAL_TO_OPTICAL
    part.add_nodes_from(
        each for each in network.nodes.items() if each[1]["type"] is NodeType.OPTICAL
    )
    # The tracer takes successors and predecessors alike in the order of their making.
    for ours, theirs in ((part._succ, network._succ), (part._pred, network._pred)):
        for node, edges in ours.items():
            edges.update(
                each for each in theirs[node].items() if each[1]["coupling_type"] is optical
            )
    return networkx.freeze(part)


def copied_once(optical_network: Any) -> property:
    def optics(model: Any) -> Any:
        if (answers := _answers(model)) is None:
            return optical_network.fget(model)
        if "optics" not in answers:
            answers["optics"] = _optical_part(model.network)
        return answers["optics"]

    return property(optics, doc=optical_network.__doc__)


def filtered_once(tracing_graph: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Finesse filters the optical network anew for each tree that it plants."""

    def filtered(optics: Any) -> Any:
        _, answers = _build.get((None, {}))
        if optics is not answers.get("optics"):
            return tracing_graph(optics)
        if "traced" not in answers:
            answers["traced"] = _optical_part(tracing_graph(optics))
        return answers["traced"]

    return filtered


def optical_connections(original: Any) -> property:
    """Finesse copies an element's table of nodes four times for each connection."""

    def between_optical_nodes(element: Any) -> dict[str, tuple[Any, Any]]:
        if type(element).coupling_type is not Connector.coupling_type:
            return dict(original.fget(element))
        nodes = {k: node for k, node in element.nodes.items() if node.type is NodeType.OPTICAL}
        return {
            name: (nodes[source], nodes[target])
            for name, (source, target) in element._registered_connections.items()
            if source in nodes and target in nodes
        }

    return property(between_optical_nodes, doc=original.__doc__)


def thawing(unbuild: Callable[[Any], None]) -> Callable[[Any], None]:
    """Finesse copies the whole graph to undo `networkx.freeze`, which only shadows methods."""
    shadowed = vars(networkx.freeze(networkx.DiGraph())).keys() - vars(networkx.DiGraph()).keys()

    def thaw(model: Any) -> None:
        if not model.is_built:
            return unbuild(model)
        (_answers(model) or {}).clear()
        for name in shadowed:
            vars(model.network).pop(name, None)
        model._toggle_param_locks(False)
        model._Model__is_built = False

    return thaw
