"""Finesse's private parts, under plain names. The rest of the plug-in uses only these."""

from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numpy as np
from finesse import Model
from finesse.analysis.actions import Sweep
from finesse.analysis.actions.base import Action
from finesse.components import Mirror
from finesse.knm import Map

BUILD = Model, "_build"
"""`(model, frequencies, simulation_type, simulation_options)` returns a simulation to enter."""
SWEEP = Sweep, "_run_sweep"
"""`(sweep, state, parameters, changing_parameters)` returns the solution of all points."""
ACT = "_do"
"""The method `(action, state)` in which any action does its work."""
ASK = "_requests"
"""The method `(action, model, memo, first)` in which it names its parameters and nodes."""

STRUCTURE = frozenset(
    {
        *(
            f"_Connector__{name}"
            for name in ("connections", "enabled_checks", "ports", "interaction_types", "nodes")
        ),
        *("_params", "_info_params", "_params_changing", "_params_evald", "_abcd_matrices"),
        *("_ABCDx", "_ABCDy", "_Cavity__path", "_Beamsplitter__changing_check", "dofs"),
    }
)
"""An element's attributes whose contents follow from the network and the parameters.

Each build gives every element a new `_params_changing`, which tells of a build by someone else.
"""

_SETTINGS = "is_modal", "lambda0", "x_scale", "EPSILON0_C", "UNIT_VACUUM"
_PHASES = "zero_k00", "zero_tem00_gouy", "v2_transmission_phase"
_TRACE = "_Model__last_trace"


def needed() -> list[tuple[Any, str]]:
    """Return (owner, name) of each private part that this module uses."""
    model, mirror = Model(), Mirror("probe")
    return [
        BUILD,
        SWEEP,
        (Action, ACT),
        (Action, ASK),
        (Map, "__reduce_cython__"),
        (mirror, "_get_workspace"),
        (mirror, "_params_changing"),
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


def model_settings(model: Any) -> list[Any]:
    """Return the values of the settings that a simulation reads."""
    settings = model._settings
    return [
        settings.homs.tobytes(),
        *(getattr(settings, name) for name in _SETTINGS),
        *(getattr(settings.phase_config, name) for name in _PHASES),
    ]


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
