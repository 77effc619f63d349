"""Parsing without Finesse's quadratic searches, and without log lines that nobody reads."""

import logging
from collections.abc import Callable
from contextvars import ContextVar, copy_context
from typing import Any

from finesse.script import parser
from finesse.script.graph import ROOT_NODE_NAME, KatEdgeType, KatNodeType
from finesse.script.spec import KATSPEC
from finesse.symbols import Symbol

from romhom._support.collector import collector_paused

Method = Callable[..., Any]
_ARGUMENT, _FUNCTION = KatEdgeType.ARGUMENT, KatNodeType.FUNCTION
_parse: ContextVar[dict[Any, Any]] = ContextVar("romhom parse")
_angles: ContextVar[dict[Any, Any]] = ContextVar("romhom angles")


def _with_memory(memory: ContextVar[dict[Any, Any]], method: Method) -> Method:
    def call(*arguments: Any, **keywords: Any) -> Any:
        context = copy_context()
        context.run(memory.set, {})
        return context.run(method, *arguments, **keywords)

    return call


def one_parse(compile_file: Method) -> Method:
    """Give each parse an empty dictionary, which nothing after it can see."""
    return collector_paused()(_with_memory(_parse, compile_file))


def one_splitter(symbolise: Method) -> Method:
    """Give one to each making of a beam splitter's ray matrices."""
    return _with_memory(_angles, symbolise)


def if_expressions_differ(_: Method) -> Method:
    """Finesse makes a graph of all expressions after each element, and searches from each node."""

    def update_descendants(model: Any) -> None:
        memory = _parse.get({})
        links = [
            (parameter, value)
            for parameter in model.all_parameters
            if type(value := parameter.value) not in (float, bool) and isinstance(value, Symbol)
        ]
        identities = [(id(parameter), id(value)) for parameter, value in links]
        if identities == memory.get("identities"):
            return
        readers: dict[Any, list[Any]] = {}
        for parameter, value in links:
            if id(value) not in memory:
                memory[id(value)] = value, [each.parameter for each in value.parameters()]
            for source in memory[id(value)][1]:
                readers.setdefault(source, []).append(parameter)
                readers.setdefault(parameter, [])
        for source, nearest in readers.items():
            found = {source}
            for reader in (queue := nearest.copy()):
                if reader not in found:
                    found.add(reader)
                    queue += readers[reader]
            source.set_descendants(found - {source})
        memory.update(identities=identities, links=links)  # The links keep their ids in use.

    return update_descendants


def refracted_once(alpha2: Any) -> property:
    """A beam splitter works out its angle of refraction for each of its 16 ray matrices."""

    def angle(splitter: Any) -> Any:
        if splitter not in (angles := _angles.get({})):
            angles[splitter] = alpha2.fget(splitter)
        return angles[splitter]

    return property(angle, doc=alpha2.__doc__)


def unlogged(expect: Method) -> Method:
    def production(reader: Any, name: str, *arguments: Any, **keywords: Any) -> Any:
        if parser.LOGGER.isEnabledFor(logging.DEBUG):
            return expect(reader, name, *arguments, **keywords)
        return getattr(reader, name)(*arguments, **keywords)

    return production


def _arguments(graph: Any, node: str, data: Any = False) -> list[Any]:
    """Finesse finds these through a filtered view of a filtered view of the graph."""
    found = [name for name, edge in graph._pred[node].items() if edge["type"] is _ARGUMENT]
    if data is False:
        return found
    return [(n, graph._node[n] if data is True else graph._node[n].get(data)) for n in found]


def _edges(graph: Any, pairs: list[tuple[str, str]], data: Any = False) -> list[Any]:
    return [(*pair, graph._succ[pair[0]][pair[1]][data]) for pair in pairs] if data else pairs


def plain_arguments(_: Method) -> Method:
    """Return what takes the place of `dependent_argument_nodes`."""
    return _arguments


def plain_edges(_: Method) -> Method:
    """Return what takes the place of `_out_edge_view`."""
    return _edges


def each_action_once(merge: Method) -> Method:
    """The model keeps the syntax of each action that it has run. `unparse` reads only the first."""

    def directives(graph: Any) -> set[str | None]:
        roots = _arguments(graph, ROOT_NODE_NAME, True) if ROOT_NODE_NAME in graph else []
        return {each["token"].value if each["type"] is _FUNCTION else None for _, each in roots}

    def merge_if_new(graph: Any, other: Any) -> None:
        new = directives(other)
        if not (new and new <= KATSPEC.analyses.keys() and new <= directives(graph)):
            merge(graph, other)

    return merge_if_new
