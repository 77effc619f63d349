"""Running one model again and again without building it again."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from romhom.errors import RomhomError
from romhom.finesse.running import check_model, lacking, run_with, settings_of
from romhom.finesse.solver.settings import Settings, Solver
from romhom.interpolant import Interpolant


class LiveModel:
    """What `keep_built` gives: `model`, with the simulation of its last run.

    Attributes
    ----------
    model : finesse.Model
        The model itself, not a copy. Set its parameters and maps between runs.
    builds : int
        How often the simulation was built. If this grows in a loop, the loop makes a change that
        needs a new build.
    """

    def __init__(self, model: Any, changing: Iterable[Any], settings: Settings) -> None:
        if isinstance(changing, str) or not isinstance(changing, Iterable):
            raise RomhomError(f"changing is {changing!r:.80}; give a list, as in ['ETMX.Rcx'].")
        wanted = [_parameter(model, name) for name in changing]
        self.model = model
        self.builds = 0
        self._settings, self._closed = settings, False
        self._keeper: Any = None
        if not lacking():
            from romhom.finesse.solver.keeper import Keeper

            self._keeper = Keeper.of(model)
            self._keeper.release()
            self._keeper.wanted += wanted
            self._keeper.holds += 1

    def run(self, action: Any = None, *, progress_bar: bool = False) -> Any:
        """Return what `model.run(action)` would return now.

        Parameters
        ----------
        action, progress_bar : optional
            As for `Model.run`.

        Raises
        ------
        RomhomError
            If the `keep_built` block has ended.
        """
        if self._closed:
            raise RomhomError("The keep_built block has ended. Call run inside it.")
        before = self._keeper and self._keeper.builds
        try:
            return run_with(self._settings, self.model, action, progress_bar=progress_bar)
        finally:
            self.builds += self._keeper.builds - before if self._keeper else 1

    def close(self) -> None:
        """Free the simulation. `keep_built` does so at the end of its block."""
        if self._keeper and not self._closed:
            self._keeper.holds -= 1
            self._keeper.release()
        self._closed = True


@contextmanager
def keep_built(
    model: Any,
    changing: Iterable[Any] = (),
    *,
    interpolants: Iterable[Interpolant] = (),
    solver: Solver = "auto",
    check: float = 0.0,
) -> Iterator[LiveModel]:
    """Keep the simulation of `model` built from one `LiveModel.run` to the next.

    `run` does so too, but learns what changes by building a second time. Here the first build
    already allows for it, and the memory is released at the end of the `with` block.

    Parameters
    ----------
    model : finesse.Model
        The model to run.
    changing : iterable of str or Parameter, optional
        The parameters that you will set between runs, such as "ETMX.Rcx". Maps need no mention. Any
        other change to the model is allowed too, but may cost a new build.
    interpolants, solver, check : optional
        As for `run`.

    Yields
    ------
    LiveModel
        Call its `run` in place of the model's.

    Raises
    ------
    RomhomError
        If `changing` holds something that is not a parameter of the model, is an expression, or
        cannot change in a built simulation.
    """
    check_model(model)
    live = LiveModel(model, changing, settings_of(interpolants, solver, check))
    try:
        yield live
    finally:
        live.close()


def _parameter(model: Any, given: Any) -> Any:
    """Return the parameter of `model` that is meant, if Finesse can change it in a simulation."""
    from finesse.analysis.actions.base import convert_str_to_parameter
    from finesse.exceptions import FinesseException
    from finesse.parameter import Parameter

    try:
        parameter = convert_str_to_parameter(model, given)
    except (FinesseException, AttributeError, TypeError, ValueError):
        parameter = None
    if not isinstance(parameter, Parameter):
        raise RomhomError(
            f"changing holds {given!r:.80}, which is no parameter of the model. "
            "Give names such as 'ETMX.Rcx'; maps need no mention."
        )
    if parameter.is_symbolic:
        raise RomhomError(
            f"{parameter.full_name} is the expression {parameter.value}. "
            "Name the parameters in that expression as changing."
        )
    if not parameter.changeable_during_simulation or parameter.name == "alpha":
        raise RomhomError(
            f"Finesse cannot change {parameter.full_name} in a built simulation. Leave it out of "
            "changing: the simulation is then built again whenever it is set."
        )
    return parameter
