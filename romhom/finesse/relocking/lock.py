"""Locking a model, telling whether that held, and dividing a step for which it did not."""

import copy
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from finesse.analysis.actions import Noxaxis, RunLocks, Series
from finesse.analysis.actions.base import Action
from finesse.analysis.actions.locks import RunLocksSolution
from finesse.analysis.actions.series import SeriesSolution
from finesse.components import DegreeOfFreedom
from finesse.exceptions import BeamTraceException, InvalidRTLError, LostLock
from finesse.parameter import deref
from finesse.script.exceptions import KatScriptError

from romhom._support.arrays import Reals
from romhom.errors import RomhomError
from romhom.finesse.compat.private import Task
from romhom.finesse.relocking.values import put_back, same, values_of
from romhom.finesse.running import run

Reading = TypeVar("Reading")

HALVINGS = 10
"""A step whose lock fails is halved this often before the lock counts as lost."""
# An error signal also vanishes with the light. A lock that keeps less than this share has slipped.
_KEPT = 0.5
# That limit does not apply to a mirror with less than this share of the light on the brightest.
_DARK = 1e-3


class Lost(Exception):
    """The lock failed. The message says how, as a clause."""


class Lock:
    """An action that brings `model` to its operating point, or none."""

    def __init__(self, model: Any, action: Any) -> None:
        self._model, self.action = model, _as_action(model, action)
        self.firsts = {parameter: parameter.value for parameter in self._requested()}
        """The parameters that the action sets, each with the value that it had before."""

    def held(self) -> list[Any]:
        """Return the locks that the action runs. Refuse one that sets more than those and gains."""
        locks = list(dict.fromkeys(e for loop in _loops(self.action) for e in self._locks_of(loop)))
        feedbacks = [deref(lock.feedback) for lock in locks]
        for parameter in self._requested():
            is_gain = any(parameter.owner is lock for lock in self._model.locks)
            if not is_gain and not any(parameter is each for each in feedbacks):
                raise RomhomError(
                    f"The lock action sets {parameter.full_name}, other than by run_locks, so "
                    "its change cannot be differentiated. Give heated run_locks() alone."
                )
        return locks

    def run(self, read: Callable[[Any], Reading]) -> tuple[Reading, Any]:
        """Lock, by the other of Finesse's methods if need be, or raise and change nothing.

        Return what `read` takes from the simulation, and the solution of `noxaxis`. `read` may
        raise `Lost`.
        """
        try:
            return self._attempt(read, other_method=False)
        except Lost as failure:
            loops = list(_loops(self.action))
            if not loops or not all(map(self._has_other_method, loops)):
                raise
            try:
                return self._attempt(read, other_method=True)
            except Lost:
                raise Lost(f"{failure}, and Finesse's other method fails too") from failure

    def _requested(self) -> list[Any]:
        moved = self.action.get_requests(self._model)["changing_parameters"] if self.action else []
        return list(map(self._model.get, moved))

    def _attempt(self, read: Callable[[Any], Reading], other_method: bool) -> tuple[Reading, Any]:
        def finish(simulation: Any) -> Reading | Lost:
            # A lock that ran out of iterations is to be told first.
            if not np.isfinite(simulation.carrier.out_view).all():
                return Lost("the fields are not finite")
            try:
                return read(simulation)
            except Lost as failure:
                return failure

        task, before = Task(finish, name="locked light"), values_of(self._model)
        actions = [_quiet(self.action, other_method)] if self.action else []
        try:
            solution = run(self._model, Series(*actions, Noxaxis(), task))
        except (LostLock, BeamTraceException, InvalidRTLError, np.linalg.LinAlgError) as failure:
            put_back(before)
            raise Lost(" ".join(str(failure).split())) from failure
        # A lock that is enabled later was not among the action's first requests.
        for parameter, value in before.items():
            if not same(parameter.value, value):
                self.firsts.setdefault(parameter, value)
        if residuals := " and ".join(self._residuals(solution)):
            task.result = Lost(residuals)
        if isinstance(task.result, Lost):
            put_back(before)
            raise task.result
        if isinstance(solution, SeriesSolution):
            solution = solution.children[-1]
            solution.parent = None
        return task.result, solution

    def _residuals(self, solution: Any) -> Iterator[str]:
        """Describe each lock whose iterations ran out."""
        if isinstance(solution, RunLocksSolution):
            errors = solution.error_signals[:, solution.iters]
            for name, error in zip(solution.lock_names, errors, strict=True):
                accuracy = float(self._model.elements[name].accuracy)
                if not abs(error) <= accuracy:
                    yield (
                        f"{name} is still off by {error:.3g} after {solution.iters} iterations, "
                        f"for an accuracy of {accuracy:.3g}"
                    )
        for child in solution.children:
            yield from self._residuals(child)

    def _locks_of(self, loop: Any) -> list[Any]:
        named = [self._model.elements[name] for name in loop.locks]
        return named or [lock for lock in self._model.locks if lock.enabled]

    def _has_other_method(self, loop: Any) -> bool:
        """Newton's method works only from readouts to degrees of freedom."""
        return loop.method == "newton" or all(
            hasattr(lock.error_signal, "readout")
            and isinstance(deref(lock.feedback).owner, DegreeOfFreedom)
            for lock in self._locks_of(loop)
        )


def in_halves(step: Callable[[float, float], None], start: float = 0.0, stop: float = 1.0) -> None:
    """Call `step` from one share of the way to another. If that is `Lost`, take each half."""
    try:
        step(start, stop)
    except Lost:
        if stop - start <= 0.5**HALVINGS:
            raise
    else:
        return
    in_halves(step, start, (start + stop) / 2)
    in_halves(step, (start + stop) / 2, stop)


def kept(before: Reals, after: Reals) -> float:
    """Return the smaller of a mirror's two powers over the larger, for the worst mirror."""
    powers = np.array([before, after])
    lit = powers[:, powers.max(axis=0) > _DARK * powers.max(initial=0)]
    return float((lit.min(axis=0) / lit.max(axis=0)).min(initial=1.0))


def check_kept(before: Reals, after: Reals) -> None:
    """Raise `Lost` if the powers on the mirrors show that a lock has slipped."""
    if kept(before, after) < _KEPT:
        raise Lost("the light on a mirror jumps")


def _loops(action: Any) -> Iterator[Any]:
    """Yield each `run_locks` of an action."""
    if isinstance(action, RunLocks):
        yield action
    for each in action.actions if type(action) is Series else ():
        yield from _loops(each)


def _quiet(action: Any, other_method: bool) -> Any:
    """Return the action with locks that keep their residuals when they fail, and raise nothing."""
    if isinstance(action, RunLocks):
        action = copy.copy(action)
        action.exception_on_fail, action.no_warning = False, True
        if other_method:
            action.method = "proportional" if action.method == "newton" else "newton"
    elif type(action) is Series:
        action = copy.copy(action)
        action.actions = tuple(_quiet(each, other_method) for each in action.actions)
    return action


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
