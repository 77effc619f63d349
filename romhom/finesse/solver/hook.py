"""Where romhom enters Finesse: a model that names no simulation gets ours."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import partial, wraps
from typing import Any, TypeVar

from finesse.simulations.sparse.KLU import KLUSolver

from romhom.finesse.compat import interrupts, private, shortcuts
from romhom.finesse.compat.patches import Patches, missing, table
from romhom.finesse.solver.keeper import Keeper
from romhom.finesse.solver.settings import Settings, switched_on

Result = TypeVar("Result")

_SOLVERS = "carrier_solver", "signal_solver"
_of_this_call: ContextVar[Settings | None] = ContextVar("romhom")


def lacking() -> list[str]:
    """Return the private parts that the plug-in needs, and that this Finesse does not have."""
    return missing([*_NEEDED, *table()])


@contextmanager
def everywhere(settings: Settings) -> Iterator[None]:
    """Send every model of the process through romhom."""
    try:
        _patches.hold(settings)
        switched_on.append(settings)
        yield
    finally:
        switched_on[:] = [each for each in switched_on if each is not settings]
        _patches.release(settings)


def using(settings: Settings | None, work: Callable[[], Result]) -> Result:
    """Return `work()`. The models that it builds in this thread go through romhom, copies included.

    With no `settings` they run as stock, even under `enable`.
    """
    context, holder = copy_context(), object()
    context.run(_of_this_call.set, settings)
    try:
        _patches.hold(holder)
        result = context.run(work)
        _patches.release(holder)  # Twice, since Ctrl-C may land in either.
        return result
    finally:
        _patches.release(holder)


def _settings() -> Settings | None:
    return _of_this_call.get(next(reversed(switched_on[-1:]), None))


def our_run(finesses: Callable[..., Any]) -> Callable[..., Any]:
    """Return what takes the place of `Model.run`. However that ends, it leaves the model whole."""

    @wraps(finesses)
    def run(model: Any, *arguments: Any, **keywords: Any) -> Any:
        work = partial(finesses, model, *arguments, **keywords)
        if (settings := _settings()) is None or model.is_built:
            return work()
        settings.tally.runs += 1
        repair = interrupts.repairing(model)
        try:
            return interrupts.surviving(partial(copy_context().run, work))
        except BaseException:
            Keeper.of(model).abandon()
            repair()
            raise

    return run


def our_build(finesses: Callable[..., Any]) -> Callable[..., Any]:
    """Return what takes the place of `Model._build`."""

    def build(
        model: Any,
        frequencies: Any = None,
        simulation_type: Any = None,
        simulation_options: Any = None,
    ) -> Any:
        settings, options = _settings(), simulation_options or {}
        own_solver = any(options.get(key, KLUSolver) is not KLUSolver for key in _SOLVERS)
        if settings is None or simulation_type is not None or own_solver:
            if settings is not None:
                settings.tally.left["a run that names its own simulation or solver"] = None
            return finesses(model, frequencies, simulation_type, simulation_options)
        if _of_this_call.get(None) is None:
            settings = settings.with_new_warnings()
        keeper = Keeper.of(model)
        options = {**options, "romhom": settings, "keeper": keeper}
        return keeper.choose(finesses(model, frequencies, keeper.simulation_type, options))

    return build


_NEEDED = [*private.needed(), *shortcuts.NEEDED]
_patches = Patches(table())
