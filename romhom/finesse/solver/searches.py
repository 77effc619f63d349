"""Searches for a minimum or a maximum that solve no point twice.

A simplex that has shrunk to rounding visits the same few points until its iterations run out.
"""

import copy
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

from romhom._support.arrays import Reals
from romhom.finesse.compat import private


def searching(finesses: Callable[..., Any]) -> Callable[..., Any]:
    def do(action: Any, state: Any) -> Any:
        if not hasattr(state.sim, "optics") or action.opfunc is not None:
            return finesses(action, state)
        # SciPy hands its objective to a method that is a function, which is our way to reach it.
        ours = copy.copy(action)
        ours.method, ours.kwargs = partial(_minimise, action), {}
        return finesses(ours, state)

    return do


def _minimise(
    action: Any, objective: Callable[..., Any], start: Reals, args: Any, bounds: Any, **_: Any
) -> Any:
    from scipy.optimize import minimize

    parameters, state, detector = args
    if getattr(detector, "needs_modal_update", False):
        # Finesse brings the simulation up to date only for a detector that needs the light.
        needs = {"needs_carrier": True, "needs_signal": detector.needs_signal}
        needs["needs_noise"] = detector.needs_noise
        args = parameters, state, SimpleNamespace(get_output=detector.get_output, **needs)
    options = {"maxiter": action.max_iterations, **action.kwargs}
    search = partial(
        minimize, args=args, method=action.method, bounds=bounds, tol=action.tol, options=options
    )
    if not _depends_on_the_point_alone(action, state.sim):
        return search(objective, start)
    known: dict[bytes, Any] = {}
    skipped: Reals | None = None

    def remembering(point: Reals, *arguments: Any) -> Any:
        nonlocal skipped
        if (key := point.tobytes()) in known:
            skipped = point.copy()
        else:
            known[key], skipped = objective(point, *arguments), None
        return known[key]

    result = search(remembering, start)
    if skipped is not None:  # Finesse leaves the fields of the point that was asked for last.
        objective(skipped, *args)
    return result


def _depends_on_the_point_alone(action: Any, simulation: Any) -> bool:
    """Tell whether nothing can change a value between two visits, or see that one is skipped."""
    return (
        isinstance(action.method, str)
        and not (action.pre_step or action.update_maps or action.verbose or simulation.has_memory)
        and all(map(private.simulated_as, simulation.model.elements.values()))
    )
