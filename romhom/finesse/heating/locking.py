"""Locking a model, and reading the light on its mirrors in the same run."""

from collections.abc import Callable
from typing import Any

import numpy as np
from finesse.analysis.actions import Noxaxis, Series
from finesse.analysis.actions.base import Action
from finesse.analysis.actions.locks import RunLocksSolution
from finesse.analysis.actions.series import SeriesSolution
from finesse.exceptions import BeamTraceException, LostLock
from finesse.script.exceptions import KatScriptError

from romhom.errors import RomhomError
from romhom.finesse.compat.private import Task
from romhom.finesse.heating.values import same, values_of
from romhom.finesse.optics.faces import Lighting
from romhom.finesse.running import run


class Lost(Exception):
    """The lock failed. The message says how, as a clause."""


class Lock:
    """An action that brings `model` to its operating point, or none."""

    def __init__(self, model: Any, action: Any) -> None:
        self._model, self.action = model, _as_action(model, action)
        moved = self.action.get_requests(model)["changing_parameters"] if self.action else []
        self.firsts = {parameter: parameter.value for parameter in map(model.get, moved)}
        """The parameters that the action sets, each with the value that it had before."""

    def run(self, read: Callable[[Any], list[Lighting]]) -> tuple[list[Lighting], Any]:
        """Lock. Return what `read` takes from the simulation, and the solution of `noxaxis`."""
        task = Task(read, name="light on the heated mirrors")
        actions, before = [self.action] if self.action else [], values_of(self._model)
        try:
            solution = run(self._model, Series(*actions, Noxaxis(), task))
        except (LostLock, BeamTraceException) as failure:
            raise Lost(" ".join(str(failure).split())) from failure
        # A lock that is enabled later was not among the action's first requests.
        for parameter, value in before.items():
            if not same(parameter.value, value):
                self.firsts.setdefault(parameter, value)
        if _gave_up(solution):
            raise Lost("its iterations ran out")
        if not all(np.isfinite(light.amplitudes).all() for each in task.result for light in each):
            raise Lost("the fields are not finite")
        if isinstance(solution, SeriesSolution):
            solution = solution.children[-1]
            solution.parent = None
        return task.result, solution


def _gave_up(solution: Any) -> bool:
    """Tell whether locks failed that were told to raise nothing."""
    if isinstance(solution, RunLocksSolution):
        return bool(solution.control_signals[:, solution.iters].any())
    return any(map(_gave_up, solution.children))


def _as_action(model: Any, given: Any) -> Any:
    if isinstance(given, Action | None):
        return given
    remedy = "give a Finesse action, its KatScript such as 'run_locks()', or None."
    if not isinstance(given, str):
        raise RomhomError(f"lock is {given!r:.80}; {remedy}")
    analysis, model.analysis = model.analysis, None
    try:
        model.parse(given)
        action = model.analysis
    except KatScriptError as error:
        raise RomhomError(f"lock is {given!r:.80}; {remedy}\n{error}") from error
    finally:
        model.analysis = analysis
    if action is None:
        raise RomhomError(f"lock is {given!r:.80}; {remedy}")
    return action
