"""The one place where Finesse is changed: a model that names no simulation gets ours."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from finesse import Model

from romhom.finesse.solver.settings import Settings
from romhom.finesse.solver.simulation import Simulation

_lock = threading.RLock()
_finesses_build = Model._build
_users = 0
_switched_on: list[Settings] = []
_of_this_call: ContextVar[Settings | None] = ContextVar("romhom", default=None)


def switch_on(settings: Settings) -> None:
    """Send every model of the process through romhom, until `switch_off`."""
    with _lock:
        _switched_on.append(settings)
        _count_user(+1)


def switch_off(settings: Settings) -> None:
    """Undo the `switch_on` of these very settings."""
    with _lock:
        _switched_on[:] = [each for each in _switched_on if each is not settings]
        _count_user(-1)


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Send the models that this thread builds through romhom, copies made by actions included."""
    token = _of_this_call.set(settings)
    _count_user(+1)
    try:
        yield
    finally:
        _count_user(-1)
        _of_this_call.reset(token)


def _count_user(change: int) -> None:
    global _users, _finesses_build
    with _lock:
        if not _users:
            _finesses_build = Model._build
        _users += change
        Model._build = _build if _users else _finesses_build


def _build(
    model: Any, frequencies: Any = None, simulation_type: Any = None, simulation_options: Any = None
) -> Any:
    settings = _of_this_call.get()
    if settings is None and (innermost := _switched_on[-1:]):
        settings = innermost[0].with_new_warnings()
    if settings is None or simulation_type is not None:
        return _finesses_build(model, frequencies, simulation_type, simulation_options)
    options = {**(simulation_options or {}), "romhom": settings}
    simulation = _finesses_build(model, frequencies, Simulation, options)
    try:
        return settings.choose(simulation)
    except BaseException:
        model.unbuild()  # Finesse does this only for a simulation that it has been given.
        for parameter in model.all_parameters:
            if parameter.is_tunable:
                parameter.is_tunable = False
        raise
