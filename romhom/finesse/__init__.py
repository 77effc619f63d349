"""Run Finesse 3 models faster: maps by reduced quadrature, and the equations by blocks."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, get_args

from romhom._support.extras import require
from romhom.errors import RomhomError
from romhom.finesse.cache import clear_cache
from romhom.finesse.live import LiveModel
from romhom.finesse.running import run_with
from romhom.finesse.solver.settings import Settings, Solver
from romhom.interpolant import Interpolant

__all__ = ["LiveModel", "clear_cache", "disable", "enable", "enabled", "keep_built", "run"]

TESTED_VERSIONS = ("3.0.2",)

_enabled: list[Settings] = []


def run(
    model: Any,
    action: Any = None,
    *,
    interpolants: Iterable[Interpolant] = (),
    solver: Solver = "auto",
    return_state: bool = False,
    progress_bar: bool = False,
    simulation_options: Mapping[str, Any] | None = None,
) -> Any:
    """Return what `model.run(action)` returns, with romhom's matrices and solver.

    A map that meets many beams gets the weights of an interpolant: one of `interpolants`, or else
    one from the shipped library. `solver` is "blocks", "klu" (Finesse's own), or "auto" for the
    quicker; blocks keep more digits of a signal. The other keywords are those of `Model.run`.

    The maps stay on the model. Actions that set parameters, such as locks, do so as in Finesse;
    after an exception every parameter is back at its former value.
    """
    _check_model(model)
    return run_with(
        _settings(interpolants, solver),
        model,
        action,
        return_state=return_state,
        progress_bar=progress_bar,
        simulation_options=dict(simulation_options or {}),
    )


def enable(*, interpolants: Iterable[Interpolant] = (), solver: Solver = "auto") -> None:
    """Send every `Model.run` of this process through romhom, until `disable` is called.

    Calls nest: each `disable` undoes one `enable`. A run that names its own `simulation_type` is
    left alone. The keywords are those of `run`.
    """
    settings = _settings(interpolants, solver)
    from romhom.finesse.reuse import hook

    hook.switch_on(settings)
    _enabled.append(settings)


def disable() -> None:
    """Undo the last `enable`, if there is one. After the first is undone, Finesse is as it was."""
    if _enabled:
        from romhom.finesse.reuse import hook

        hook.switch_off(_enabled.pop())


@contextmanager
def enabled(*, interpolants: Iterable[Interpolant] = (), solver: Solver = "auto") -> Iterator[None]:
    """Send every `Model.run` through romhom inside a `with` block, in all threads."""
    settings = _settings(interpolants, solver)
    from romhom.finesse.reuse import hook

    hook.switch_on(settings)
    try:
        yield
    finally:
        hook.switch_off(settings)


@contextmanager
def keep_built(
    model: Any,
    changing: Iterable[Any] = (),
    *,
    interpolants: Iterable[Interpolant] = (),
    solver: Solver = "auto",
) -> Iterator[LiveModel]:
    """Keep the simulation of `model` built from one `LiveModel.run` to the next.

    Between runs, set the parameters that are `changing` (names such as "ETMX.Rcx", or the
    parameters themselves), and assign or edit maps. Any other change to the model is allowed too,
    and makes the next run build the simulation again.
    """
    _check_model(model)
    live = LiveModel(model, changing, _settings(interpolants, solver))
    try:
        yield live
    finally:
        live.close()


def _check_model(model: Any) -> None:
    if not isinstance(model, require("finesse", "finesse").Model):
        raise RomhomError(f"model is {model!r:.80}; give a finesse.Model.")


def _settings(interpolants: Iterable[Interpolant], solver: Solver) -> Settings:
    finesse = require("finesse", "finesse")
    given = tuple(interpolants) if isinstance(interpolants, Iterable) else None
    if given is None or not all(isinstance(each, Interpolant) for each in given):
        raise RomhomError(
            f"interpolants is {interpolants!r:.80}; give a list, as in [Interpolant.load(path)]."
        )
    if solver not in get_args(Solver):
        raise RomhomError(f"solver is {solver!r:.80}; choose from {', '.join(get_args(Solver))}.")
    settings = Settings(given, solver)
    if finesse.__version__ not in TESTED_VERSIONS:
        settings.tell(
            "version",
            f"romhom follows the conventions of Finesse {', '.join(TESTED_VERSIONS)} and is "
            f"untested with {finesse.__version__}. Compare one result with stock Finesse.",
        )
    return settings
