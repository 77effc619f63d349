"""Sending runs of Finesse through romhom: one at a time, or all of them."""

import atexit
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import replace
from numbers import Real
from typing import Any, get_args

from romhom._support.collector import collector_paused
from romhom._support.extras import require
from romhom.errors import RomhomError
from romhom.finesse import reporting
from romhom.finesse.solver.settings import Settings, Solver, launched, switched_on
from romhom.interpolant import Interpolant

TESTED_VERSIONS = ("3.0.2",)

_enabled: list[ExitStack] = []


def run(
    model: Any,
    action: Any = None,
    *,
    interpolants: Iterable[Interpolant] = (),
    solver: Solver = "auto",
    check: float = 0.0,
    return_state: bool = False,
    progress_bar: bool = False,
    simulation_options: Mapping[str, Any] | None = None,
) -> Any:
    """Return what `model.run(action)` returns, with romhom's matrices and solver.

    Each point is what a single stock run of a new model gives for the same parameters. The
    model's next run reuses what is still valid of this one's build.

    The maps stay on the model. Actions that set parameters, such as locks, do so as in Finesse;
    after an exception every parameter is back at its former value.

    Parameters
    ----------
    model : finesse.Model
        The model to run.
    action : Finesse action or str, optional
        What to run, as an action or its KatScript. The default is that of `Model.run`.
    interpolants : iterable of Interpolant, optional
        A map that meets many beams gets the weights of one of these, or else of a shipped one.
    solver : {"auto", "blocks", "klu"}, optional
        romhom's block solver, Finesse's own with its residual checked, or by default the quicker.
    check : float or bool, optional
        The share of the points, from 0 to 1, to compare with stock Finesse. True is all of them.
    return_state, progress_bar, simulation_options : optional
        As for `Model.run`.

    Returns
    -------
    Finesse solution
        The same objects as from `Model.run`.

    Raises
    ------
    RomhomError
        If Finesse is not installed, or an argument is not one of the above.
    """
    check_model(model)
    return run_with(
        settings_of(interpolants, solver, check),
        model,
        action,
        return_state=return_state,
        progress_bar=progress_bar,
        simulation_options=dict(simulation_options or {}),
    )


def enable(
    *, interpolants: Iterable[Interpolant] = (), solver: Solver = "auto", check: float = 0.0
) -> None:
    """Send every `Model.run` of this process through romhom, until `disable` is called.

    Calls nest: each `disable` undoes one `enable`. A run that names its own `simulation_type` or
    its own solver is left alone.

    Parameters
    ----------
    interpolants, solver, check : optional
        As for `run`.

    Raises
    ------
    RomhomError
        If Finesse is not installed, or a keyword's value is not valid.

    Examples
    --------
    >>> import finesse
    >>> model = finesse.Model()
    >>> laser = model.add(finesse.components.Laser("source", P=2))
    >>> meter = model.add(finesse.detectors.PowerDetector("power", laser.p1.o))
    >>> romhom.finesse.enable()
    >>> round(float(model.run()["power"]), 6)
    2.0
    >>> romhom.finesse.disable()
    """
    stack = ExitStack()
    stack.enter_context(enabled(interpolants=interpolants, solver=solver, check=check))
    _enabled.append(stack)


def disable() -> None:
    """Undo the last `enable`, if there is one. After the first is undone, Finesse is as it was."""
    if _enabled:
        _enabled.pop().close()


@atexit.register
def _disable_all() -> None:
    while _enabled:  # Left to the collector, they would close after their modules have gone.
        disable()


@contextmanager
def enabled(
    *, interpolants: Iterable[Interpolant] = (), solver: Solver = "auto", check: float = 0.0
) -> Iterator[None]:
    """Send every `Model.run` through romhom inside a `with` block, in all threads.

    Parameters
    ----------
    interpolants, solver, check : optional
        As for `run`.

    Raises
    ------
    RomhomError
        If Finesse is not installed, or a keyword's value is not valid.
    """
    settings = replace(
        settings_of(interpolants, solver, check), check=max([float(check), *launched])
    )
    if not launched:  # The launcher reports on the whole script.
        reporting.current[0] = reporting.Report()
    with hook.everywhere(settings) if (hook := _hook(settings)) else nullcontext():
        yield


def enabled_with() -> dict[str, Any] | None:
    """Return the keywords of the innermost `enable` that is in force, for another process."""
    for settings in switched_on[-1:]:
        return {name: getattr(settings, name) for name in ("interpolants", "solver", "check")}
    return None


def run_with(settings: Settings, model: Any, action: Any, **keywords: Any) -> Any:
    """Return `model.run(action)`. If that fails, put back what Finesse leaves half changed."""
    from finesse.analysis.actions.base import Action

    if not isinstance(action, str | Action | None):
        raise RomhomError(f"action is {action!r:.80}; give a Finesse action or its KatScript.")
    values = [(parameter, parameter.value) for parameter in model.all_parameters]
    hook = _hook(settings)

    def work() -> Any:
        return model.run(action, **keywords)

    try:
        return hook.using(settings, work) if hook else work()
    except BaseException:
        for parameter, value in values:
            if parameter.value is not value and parameter.value != value:
                parameter.value = value
        raise


def check_model(model: Any) -> None:
    """Refuse what is not a Finesse model."""
    if not isinstance(model, require("finesse", "finesse").Model):
        raise RomhomError(f"model is {model!r:.80}; give a finesse.Model.")


def check_for_study(model: Any) -> None:
    """Refuse as `check_model` does, and a Finesse that romhom cannot look into."""
    check_model(model)
    if lack := lacking():
        raise RomhomError(
            f"Finesse {require('finesse', 'finesse').__version__} lacks what this study needs "
            f"({lack}). Install Finesse {', '.join(TESTED_VERSIONS)}, or a later romhom."
        )


def settings_of(
    interpolants: Iterable[Interpolant], solver: Solver, check: float = 0.0
) -> Settings:
    """Return a user's choices, checked."""
    require("finesse", "finesse")
    given = tuple(interpolants) if isinstance(interpolants, Iterable) else None
    if given is None or not all(isinstance(each, Interpolant) for each in given):
        raise RomhomError(
            f"interpolants is {interpolants!r:.80}; give a list, as in [Interpolant.load(path)]."
        )
    if solver not in get_args(Solver):
        raise RomhomError(f"solver is {solver!r:.80}; choose from {', '.join(get_args(Solver))}.")
    if not (isinstance(check, Real) and 0 <= check <= 1):
        raise RomhomError(
            f"check is {check!r:.80}; give a share from 0 to 1, or True for all points."
        )
    return Settings(given, solver, max([float(check), *(e.check for e in switched_on[-1:])]))


@collector_paused()
def lacking() -> str:
    """Return what the plug-in needs and this Finesse does not have, if there is any such thing."""
    try:
        from romhom.finesse.solver import hook
    except (ImportError, AttributeError) as error:
        return str(error)
    return ", ".join(hook.lacking())


def _hook(settings: Settings) -> Any:
    """Return the module that enters Finesse, or None for a Finesse that has to run as stock."""
    version, tested = require("finesse", "finesse").__version__, ", ".join(TESTED_VERSIONS)
    if lack := lacking():
        settings.tell(
            "version",
            f"Finesse {version} lacks what romhom needs ({lack}), so it runs as stock, at its "
            f"usual speed. Install Finesse {tested}, or a later romhom.",
        )
        return None
    if version not in TESTED_VERSIONS:
        settings.tell(
            "version",
            f"romhom follows the conventions of Finesse {tested} and is untested with {version}. "
            "Compare one result with stock Finesse.",
        )
    from romhom.finesse.solver import hook

    return hook
