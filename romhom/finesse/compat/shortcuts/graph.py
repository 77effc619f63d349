"""What Finesse derives from a model's graph thousands of times in one build.

A built model's graph is frozen, so these hold for as long as `building` lasts.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import SimpleNamespace
from typing import Any

import networkx
from finesse import Model
from finesse.components.general import CouplingType
from finesse.components.node import NodeType, OpticalNode
from finesse.tracing import tree

from romhom.finesse.compat.patches import Patch

_NODES_OF = "_Model__nodes_of"


class _Build:
    """The answers for one frozen graph, each found when it is first asked for."""

    def __init__(self, model: Any) -> None:
        self.model = model
        self.forget()

    def forget(self) -> None:
        self.nodes_of: dict[tuple[Any, ...], list[Any]] = {}
        self.open_nodes: set[Any] = set()
        self.optical_network: Any = None
        self.tracing_graph: Any = None
        self.successors: dict[str, list[str]] = {}


_build: ContextVar[_Build | None] = ContextVar("romhom build", default=None)


@contextmanager
def building(model: Any) -> Iterator[None]:
    """Remember, in this thread and this block, what follows from the graph of a built model."""
    token = _build.set(_build_of(model) or _Build(model))
    try:
        yield
    finally:
        _build.reset(token)


def is_building(model: Any) -> bool:
    """Tell whether this thread is inside `building(model)`, with the graph frozen."""
    return _build_of(model) is not None


def _build_of(model: Any) -> _Build | None:
    build = _build.get()
    return build if build and build.model is model and model.is_built else None


def _listed_once(nodes_of: Callable[..., list[Any]]) -> Callable[..., list[Any]]:
    def listed(model: Any, *kinds: Any) -> list[Any]:
        if (build := _build_of(model)) is None:
            return nodes_of(model, *kinds)
        if kinds not in build.nodes_of:
            build.nodes_of[kinds] = nodes_of(model, *kinds)
        return build.nodes_of[kinds].copy()

    return listed


def _open_once(space: Any) -> property:
    """A node remembers its space, but one that has none searches the graph each time."""

    def known(node: Any) -> Any:
        build = _build.get()
        if build and node in build.open_nodes:
            return None
        found = space.fget(node)
        if build and found is None and node.component.has_model and is_building(node._model):
            build.open_nodes.add(node)
        return found

    return property(known, doc=space.__doc__)


def _copied_once(optical_network: Any) -> property:
    """Finesse's optical network is a view, which filters the whole graph at each look."""

    def plain(model: Any) -> Any:
        if (build := _build_of(model)) is None:
            return optical_network.fget(model)
        if build.optical_network is None:
            build.optical_network = _optical_part(model.network)
        return build.optical_network

    return property(plain, doc=optical_network.__doc__)


def _optical_part(network: Any) -> Any:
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


def _filtered_once(tracing_graph: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """Finesse filters a filtered view of the graph anew for each tree that it plants."""

    def filtered(optics: Any) -> Any:
        build = _build.get()
        if build is None or optics is not build.optical_network:
            return tracing_graph(optics)
        if build.tracing_graph is None:
            view = build.tracing_graph = tracing_graph(optics)
            build.successors = {node: list(view.successors(node)) for node in view}
        return build.tracing_graph

    return filtered


def _searching_lists(library: Any) -> Any:
    """Give the tracer a `networkx` whose search does not go through the filters again."""

    def bfs_tree(graph: Any, root: str) -> Any:
        build = _build.get()
        if build is None or graph is not build.tracing_graph:
            return library.bfs_tree(graph, root)
        children: dict[str, dict[str, None]] = {root: {}}
        for node in (queue := [root]):
            for successor in build.successors[node]:
                if successor not in children:
                    children[successor], children[node][successor] = {}, None
                    queue.append(successor)
        return SimpleNamespace(adjacency=children.items)

    return SimpleNamespace(**{**vars(library), "bfs_tree": bfs_tree})


def _thawing(unbuild: Callable[[Any], None]) -> Callable[[Any], None]:
    """Finesse copies the whole graph to undo `networkx.freeze`, which only shadows methods."""
    shadowed = vars(networkx.freeze(networkx.DiGraph())).keys() - vars(networkx.DiGraph()).keys()

    def thaw(model: Any) -> None:
        if not model.is_built:
            return unbuild(model)
        if build := _build_of(model):
            build.forget()
        for name in shadowed:
            vars(model.network).pop(name, None)
        model._toggle_param_locks(False)
        model._Model__is_built = False

    return thaw


PATCHES = [
    Patch(Model, _NODES_OF, _listed_once),
    Patch(OpticalNode, "space", _open_once),
    Patch(Model, "optical_network", _copied_once),
    Patch(tree, "get_tracing_tree", _filtered_once),
    Patch(tree, "networkx", _searching_lists),
    Patch(Model, "unbuild", _thawing),
]
