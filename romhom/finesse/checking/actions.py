"""Checks of the actions whose results no detector reads: responses, operators and fields."""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from finesse.analysis import actions

from romhom.finesse.checking.readings import Reading, Readings
from romhom.finesse.compat import private

_RESPONSES = (
    actions.FrequencyResponse,
    actions.FrequencyResponse2,
    actions.FrequencyResponse3,
    actions.FrequencyResponse4,
)


def checked(act: Callable[..., Any]) -> Callable[..., Any]:
    def do(action: Any, state: Any, *arguments: Any, **keywords: Any) -> Any:
        solution = act(action, state, *arguments, **keywords)
        if hasattr(state.sim, "checker"):
            check = next(each for kind, each in _CHECKS.items() if isinstance(action, kind))
            check(state.sim, action, solution)
        return solution

    return do


def _check_response(simulation: Any, action: Any, solution: Any) -> None:
    """Each frequency is a point. A response to a carrier of the user's has no single run."""
    tally, checker = simulation.settings.tally, simulation.checker
    first, tally.points = tally.points, tally.points + len(action.f)
    if simulation.settings.check and action.carrier_solution is None:
        for index in range(len(action.f)):
            if checker.chooses(simulation, first + index):
                single = copy.copy(action)
                single.f = action.f[[index]]
                checker.compare(simulation, _transfers(solution, index), _respond, single)


def _respond(model: Any, action: Any, options: dict[str, type]) -> Readings:
    def ask(model: Any, memo: Any, first: bool = True) -> None:
        getattr(action, private.ASK)(model, memo, first)
        memo["changing_parameters"].clear()  # Or Finesse would evaluate expressions as in a sweep.

    model.fsig.f, fixed = action.f[0], copy.copy(action)
    setattr(fixed, private.ASK, ask)
    return _transfers(model.run(fixed, simulation_options=options), 0)


def _transfers(solution: Any, index: int) -> Readings:
    return {
        f"{_name(output)} from {_name(source)} at {solution.f[index]:.10g} Hz": Reading(
            np.array(solution.out[index, row, column])
        )
        for row, output in enumerate(solution.outputs)
        for column, source in enumerate(solution.inputs)
    }


def _name(place: Any) -> str:
    if isinstance(place, tuple | list):
        return f"{_name(place[0])} ({place[1]})"
    return str(getattr(place, "full_name", getattr(place, "name", place)))


def _check_whole(
    read: Callable[[Any], Readings], simulation: Any, action: Any, solution: Any
) -> None:
    """The action's result is one point."""

    def measure(model: Any, own: Any, options: dict[str, type]) -> Readings:
        return read(model.run(own, simulation_options=options))

    tally = simulation.settings.tally
    tally.points += 1
    if simulation.settings.check and simulation.checker.chooses(simulation, tally.points - 1):
        if isinstance(action, actions.Eigenmodes):  # The other methods take far longer in stock.
            action = actions.Eigenmodes(action.cavity, action.frequency, method="eig")
        simulation.checker.compare(simulation, read(solution), measure, action)


def _round_trip(solution: Any) -> Readings:
    """Eigenvectors have no definite order or phase, so compare the matrix that they belong to."""
    return {"the round trip of eigenmodes": _matrix(solution.roundtrip_matrix)}


def _operator(solution: Any) -> Readings:
    return {"the operator": _matrix(solution.operator)}


def _matrix(matrix: Any) -> Reading:
    dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
    return Reading(np.array(dense, dtype=np.complex128), is_of_light=False)


def _fields(solution: Any) -> Readings:
    fields = solution.fields[:, np.argsort([*map(float, solution.frequencies)])]
    return {
        f"the field at {node}": Reading(each)
        for node, each in zip(solution.nodes, fields, strict=True)
    }


_CHECKS: dict[type, Callable[[Any, Any, Any], None]] = {
    **dict.fromkeys(_RESPONSES, _check_response),
    actions.Eigenmodes: partial(_check_whole, _round_trip),
    actions.Operator: partial(_check_whole, _operator),
    actions.DCFields: partial(_check_whole, _fields),
}
