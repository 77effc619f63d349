"""The one place where Finesse is changed: a model that names no simulation gets ours."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

from finesse.simulations.sparse.KLU import KLUSolver

from romhom.finesse.compat import private, shortcuts
from romhom.finesse.compat.patches import Patch, install, missing
from romhom.finesse.optics import cameras
from romhom.finesse.reuse import readers
from romhom.finesse.reuse.kept import Keeper, KeptSimulation
from romhom.finesse.solver import responses
from romhom.finesse.solver.settings import Settings

_SOLVERS = "carrier_solver", "signal_solver"
_lock = threading.RLock()
_users, _installed = 0, ExitStack()
_switched_on: list[Settings] = []
_of_this_call: ContextVar[Settings | None] = ContextVar("romhom", default=None)


def lacking() -> list[str]:
    """Return the private parts that the plug-in needs, and that this Finesse does not have."""
    return missing([*_NEEDED, *_PATCHES])


@contextmanager
def switched_on(settings: Settings) -> Iterator[None]:
    """Send every model of the process through romhom."""
    with _patched():
        _switched_on.append(settings)
        try:
            yield
        finally:
            with _lock:
                _switched_on[:] = [each for each in _switched_on if each is not settings]


@contextmanager
def using(settings: Settings) -> Iterator[None]:
    """Send the models that this thread builds through romhom, copies made by actions included."""
    token = _of_this_call.set(settings)
    try:
        with _patched():
            yield
    finally:
        _of_this_call.reset(token)


@contextmanager
def _patched() -> Iterator[None]:
    global _users, _installed
    with _lock:
        if not _users:
            _installed = install(_PATCHES)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _installed.close()


def _our_build(finesses: Callable[..., Any]) -> Callable[..., Any]:
    def build(
        model: Any,
        frequencies: Any = None,
        simulation_type: Any = None,
        simulation_options: Any = None,
    ) -> Any:
        settings, options = _of_this_call.get(), simulation_options or {}
        if settings is None and (innermost := _switched_on[-1:]):
            settings = innermost[0].with_new_warnings()
        own_solver = any(options.get(key, KLUSolver) is not KLUSolver for key in _SOLVERS)
        if settings is None or simulation_type is not None or own_solver:
            return finesses(model, frequencies, simulation_type, simulation_options)
        new = finesses(model, frequencies, KeptSimulation, {**options, "romhom": settings})
        try:
            return Keeper.of(model).choose(new)
        except BaseException:
            model.unbuild()  # Finesse does this only for a simulation that it has been given.
            for parameter in model.all_parameters:
                if parameter.is_tunable:
                    parameter.is_tunable = False
            raise

    return build


_PATCHES = [
    Patch(*private.BUILD, _our_build),
    *shortcuts.PATCHES,
    *cameras.PATCHES,
    *responses.PATCHES,
    *readers.PATCHES,
]
_NEEDED = [*private.needed(), *shortcuts.NEEDED]
