"""Finesse's private parts, under plain names. The rest of the plug-in uses only these."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from finesse import Model
from finesse.analysis.actions.base import Action
from finesse.components import Gauss, Mirror
from finesse.components.node import OpticalNode
from finesse.knm import Map
from finesse.simulations.simulation import BaseSimulation
from finesse.simulations.sparse.KLU import KLUSolver
from finesse.symbols import Constant

BUILD = Model, "_build"
"""`(model, frequencies, simulation_type, simulation_options)` returns a simulation to enter."""
ACT = "_do"
"""The method `(action, state)` in which any action does its work."""
ASK = "_requests"
"""The method `(action, model, memo, first)` in which it names its parameters and nodes."""

WORKSPACE = "_get_workspace"
"""The method `(element, simulation)` that returns the element's part of a build."""

_TRACE = "_Model__last_trace"


def needed() -> list[tuple[Any, str]]:
    """Return (owner, name) of each private part that this module uses."""
    model, mirror = Model(), Mirror("probe")
    return [
        BUILD,
        (Action, ACT),
        (Action, ASK),
        (Map, "__reduce_cython__"),
        *((KLUSolver, name) for name in ("_submatrices", "_noise_matrices")),
        (Constant(0), "_Constant__value"),
        *((mirror, name) for name in (WORKSPACE, "_params_changing", "_Connector__nodes")),
        (mirror, "_re_eval_abcds"),
        *((model, name) for name in ("_settings", "_toggle_param_locks", _TRACE)),
        (model, "_update_symbolic_abcds"),
        (model, "_update_parameter_descendants"),
    ]


class Task(Action):  # type: ignore[misc]
    """An action that calls `work(simulation)`, and keeps what that returns as its `result`.

    The parameters that are named as `changing` may be set meanwhile.
    """

    def __init__(
        self, work: Callable[[Any], Any], changing: Iterable[Any] = (), name: str = "romhom"
    ) -> None:
        super().__init__(name)
        self.work, self.changing = work, list(changing)
        self.result: Any = None

    def _requests(self, model: Any, memo: Any, first: bool = True) -> None:
        memo["changing_parameters"].extend(self.changing)

    def _do(self, state: Any) -> None:
        self.result = self.work(state.sim)


def lock_parameters(model: Any, locked: bool) -> None:
    """Lock all parameters but the tunable ones, as Finesse does in a run, or unlock all."""
    model._toggle_param_locks(locked)


@contextmanager
def built_with(model: Any, nodes: Iterable[Any]) -> Iterator[Callable[[list[Any]], None]]:
    """Have a build simulate these signal `nodes`, and take other parameters for the tunable ones.

    The block gets the function that names those. After it, all but the former ones are locked.
    """
    before = [each for each in model.all_parameters if each.is_tunable]

    def make_tunable(parameters: list[Any]) -> None:
        ids = set(map(id, parameters))
        for each in model.all_parameters:
            if each.is_tunable != (id(each) in ids):
                each.unlock()
                each.is_tunable = id(each) in ids

    unused = [node.used_in_detector_output for node in nodes if not node.used_in_detector_output]
    try:
        for users in unused:
            users.append(None)
        yield make_tunable
    finally:
        for users in unused:
            users.clear()
        make_tunable(before)
    lock_parameters(model, True)


def free_parameters(simulation: Any) -> None:
    """Let the changing parameters become expressions again, which only unbuilding does."""
    solvers = list(filter(None, (simulation.carrier, simulation.signal)))
    for solver in solvers:
        solver.destruct = lambda: None
    if simulation.changing_parameters is not None:
        BaseSimulation.unbuild(simulation)
    for solver in solvers:
        del solver.destruct


def ignore_expressions_of_beams(simulation: Any) -> None:
    """A new model ignores an expression in a `gauss`. A sweep would apply it when it ends."""
    for each in list(simulation.changing_parameters):
        if each.is_symbolic and isinstance(each.owner, Gauss):
            simulation.changing_parameters.remove(each)


def nodes_on_demand(model: Any) -> list[Any]:
    """Return the signal nodes that are simulated only because an action or a detector uses them."""
    tables = (getattr(each, "_Connector__nodes", {}) for each in model.elements.values())
    used = [node for table in tables for node in table.values() if node.used_in_detector_output]
    before, after = model.network.pred, model.network.succ
    return [
        node
        for node in used
        if not (isinstance(node, OpticalNode) or node.has_signal_injection)
        and not (before.get(node.full_name) and after.get(node.full_name))
    ]


def ray_matrices(model: Any) -> dict[str, tuple[int, list[bytes]]]:
    """Return, by element, how often its shape has been set, and the numbers of its ray matrices."""
    return {
        name: (
            sum([each.change_count for each in element._params if each.is_geometric]),
            [numbers.tobytes() for _, numbers in tables.values() if numbers is not None],
        )
        for name, element in model.elements.items()
        if (tables := getattr(element, "_abcd_matrices", None))
    }


def build_mark(model: Any) -> object:
    """Return an object that each build of the model replaces."""
    return model.fsig._params_changing


def constant(symbol: Any) -> Any:
    """Return what a `Constant` holds, without evaluating it."""
    return symbol._Constant__value


def last_trace(model: Any) -> Any:
    """Return the model's last trace of the beam itself, where `Model.last_trace` copies it."""
    return vars(model)[_TRACE]


def refresh_ray_matrices(model: Any) -> None:
    """Work out again the ray matrices that follow a variable, as only a trace does in Finesse."""
    model._update_symbolic_abcds()


def part_from_original(copy: Any) -> None:
    """Give a model that is being copied its own links between parameters, once it is whole.

    Finesse leaves those of the original, and setting a parameter fails once that has been freed.
    """
    later = copy.after_deepcopy
    later.append(lambda: later.append(copy._update_parameter_descendants))


def simulated_as(element: object) -> type | None:
    """Return the class of Finesse's own that simulates the element, if one does."""
    kind: type = type(element)
    return _simulating(kind)


@cache
def _simulating(kind: type) -> type | None:
    base = next(each for each in kind.__mro__ if each.__module__.startswith("finesse."))
    added = (name for each in kind.__mro__ if each not in base.__mro__ for name in vars(each))
    # A subclass may add to its base, but whatever it overrides could enter the simulation.
    overrides = any(
        "workspace" in name or (hasattr(base, name) and not name.startswith(("__", "_abc_")))
        for name in added
    )
    return None if overrides else base


def map_argument(data: Any, keyword: str) -> Any:
    """Return an argument of `Map` that Finesse shows only in the state which it gives `copy`."""
    return Map.__reduce_cython__(data)[2][_position(keyword)]


@cache
def _position(keyword: str) -> int:
    axis = np.arange(2.0)
    plain, marked = (
        Map(axis, axis, print, **extra).__reduce__()[2] for extra in ({}, {keyword: True})
    )
    (position,) = (i for i, item in enumerate(marked) if item is True and plain[i] is not True)
    return position
