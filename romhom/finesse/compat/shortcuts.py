"""Two lists that Finesse derives from a model's graph thousands of times in one build."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import networkx

_VIEW, _NODES = "_Model__opt_net_view", "_Model__nodes_of"


@contextmanager
def optical_network_copied(model: Any) -> Iterator[None]:
    """Give a built model a plain copy of its optical network, which is a filtered view otherwise.

    Tracing the beam through the view is most of the time that a large model takes to build.
    """
    if (view := vars(model).get(_VIEW)) is None:
        yield
        return
    plain = networkx.DiGraph()
    plain.add_nodes_from(view.nodes(data=True))
    plain.add_edges_from(view.edges(data=True))
    for node in plain:  # The tracer takes a node's predecessors in the order of their making.
        plain._pred[node] = {each: plain._pred[node][each] for each in view.predecessors(node)}
    plain._graph = model.network
    vars(model)[_VIEW] = networkx.freeze(plain)
    try:
        yield
    finally:
        vars(model)[_VIEW] = view


@contextmanager
def nodes_listed_once(model: Any) -> Iterator[None]:
    """Make a built model remember its lists of nodes, which `get_q` asks for at every call."""
    if _NODES in vars(model) or not hasattr(model, _NODES):
        yield
        return
    vars(model)[_NODES] = cache(getattr(model, _NODES))
    try:
        yield
    finally:
        del vars(model)[_NODES]
