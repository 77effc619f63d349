"""What Finesse's objects hold, and which of that a build derives from the rest."""

from collections.abc import Callable, Collection
from functools import cache
from itertools import chain
from operator import attrgetter
from typing import Any

from finesse import Model
from finesse.detectors.workspace import OutputInformation
from finesse.simulations.base import ModelSettings, PhaseConfig
from finesse.tracing.tree import TraceTree
from finesse.utilities.collections import OrderedSet

# Runs and traces write these. No build reads what the last one left in them.
_DERIVED = {
    *("_params_changing", "_params_evald", "_requested_selection_vectors"),
    *("_ABCDx", "_ABCDy", "_Beamsplitter__changing_check"),
    *("_OpticalNode__space", "_SignalNode__frequencies", "_rebuild_trace_forest"),
    *(f"_Model__{name}" for name in ("last_trace", "trace_forest", "opt_net_view", "is_built")),
}
# These belong to the action or to the parser.
_NOT_SIMULATED = {"_Model__analysis", "_Model__lock_model_change", "yaxis", "syntax_graph"}
# These are looked at in other ways, at each run.
_READ_ANEW = {"surface_map", "OPD_map", "used_in_detector_output", "_Model__elements"}
# The entries of these are compared but not searched: names, and arrays that `ray_matrices` reads.
_TABLES = {"_abcd_matrices", "_Connector__connections", "_Connector__interaction_types"}
_UNSEARCHED = _DERIVED | _NOT_SIMULATED | _READ_ANEW | _TABLES
_OF_A_MODEL = set(vars(Model()))

_SETTINGS = "phase_config is_modal lambda0 f0 k0 x_scale EPSILON0_C UNIT_VACUUM max_n max_m"
_settings = attrgetter("num_HOMs", *_SETTINGS.split())
READERS: dict[type, Callable[[Any], Any]] = {
    ModelSettings: lambda each: (*_settings(each), each.homs.tobytes()),
    OrderedSet: tuple,
    OutputInformation: attrgetter("name", "dtype", "dtype_shape"),
    PhaseConfig: attrgetter("zero_k00", "zero_tem00_gouy", "v2_transmission_phase"),
    TraceTree: attrgetter("node", "left", "right"),
}
"""For each class with no plain attributes, the function that lists an object's parts."""


def tables_of(graph: Any) -> list[Collection[Any]]:
    """Return live views of a graph's nodes and edges, which hold only constants and references."""
    nodes, successors = graph._node, graph._succ
    ends = list(successors.values())
    records = chain(nodes.values(), *map(dict.values, ends))
    return [nodes, *ends, *map(dict.values, chain([nodes, successors], ends, records))]


def attributes_of(thing: Any) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the names of the attributes that a build may read, and of the tables of arrays."""
    names = tuple(vars(thing))
    if isinstance(thing, Model):  # Finesse cannot know of what else a user has hung on it.
        names = tuple(
            name
            for name, value in vars(thing).items()
            if name in _OF_A_MODEL or type(value).__module__.startswith("finesse.")
        )
    return _sorted(names)


@cache
def _sorted(names: tuple[str, ...]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    return tuple(n for n in names if n not in _UNSEARCHED), tuple(_TABLES.intersection(names))
