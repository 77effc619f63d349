"""Lookups that cost Finesse far more than their answers are worth. None remembers anything."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from finesse import Model
from finesse.components import general
from finesse.components.node import NodeDirection, NodeType, OpticalNode

from romhom.finesse.compat.patches import Patch


def _copying(copy: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """An element hands out copies of its tables, and `copy.copy` takes the way of pickling."""
    return lambda table: table.copy() if type(table) is OrderedDict else copy(table)


def _optical_connections(original: Any) -> property:
    def between_optical_nodes(element: Any) -> dict[str, tuple[Any, Any]]:
        if type(element).coupling_type is not general.Connector.coupling_type:
            return dict(original.fget(element))
        nodes = {k: node for k, node in element.nodes.items() if node.type is NodeType.OPTICAL}
        return {
            name: (nodes[source], nodes[target])
            for name, (source, target) in element._registered_connections.items()
            if source in nodes and target in nodes
        }

    return property(between_optical_nodes, doc=original.__doc__)


def _opposite(original: Any) -> property:
    def at_the_same_port(node: Any) -> Any:
        port = node._Node__port()
        return port.o if node._Node__direction is NodeDirection.INPUT else port.i

    return property(at_the_same_port, doc=original.__doc__)


def _namespace_paths(_: Any) -> Callable[[Any], set[str]]:
    """Every `Model.get` asks for these, and sorts them."""
    return lambda model: (
        {path for element in model.elements.values() for path in element._namespace} - {"."}
    )


PATCHES = [
    Patch(general, "copy", _copying),
    Patch(general.Connector, "all_internal_optical_connections", _optical_connections),
    Patch(OpticalNode, "opposite", _opposite),
    Patch(Model, "_get_namespace_paths", _namespace_paths),
]
