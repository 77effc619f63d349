"""Running one model again and again without building it again."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from romhom.errors import RomhomError
from romhom.finesse.running import run_with
from romhom.finesse.solver.settings import Settings


class LiveModel:
    """What `keep_built` gives: `model`, with the simulation of its last run."""

    def __init__(self, model: Any, changing: Iterable[Any], settings: Settings) -> None:
        if isinstance(changing, str) or not isinstance(changing, Iterable):
            raise RomhomError(f"changing is {changing!r:.80}; give a list, as in ['ETMX.Rcx'].")
        self.model = model
        self.builds = 0
        """How often the simulation was built. If this grows in a loop, name more as `changing`."""
        self._free = {id(each): each for each in (_parameter(model, name) for name in changing)}
        self._settings = replace(settings, choose=self._choose)
        self._kept: Any = None
        self._network: Any = None
        self._closed = False

    def run(self, action: Any = None, *, progress_bar: bool = False) -> Any:
        """Return what `model.run(action)` would return now."""
        if self._closed:
            raise RomhomError("The keep_built block has ended. Call run inside it.")
        # Each run leaves the model a new copy of its network: someone else has run it.
        if self.model.network is not self._network:
            self._discard()
        try:
            solution = run_with(self._settings, self.model, action, progress_bar=progress_bar)
        except BaseException:
            self._discard()
            raise
        self._network = self.model.network
        return solution

    def close(self) -> None:
        """Free the simulation. `keep_built` does so at the end of its block."""
        self._closed = True
        self._discard()

    def _discard(self) -> None:
        if self._kept is not None:
            self._kept, kept = None, self._kept
            if kept.changing_parameters is not None:
                kept.unbuild()

    def _choose(self, new: Any) -> Any:
        """Return the kept simulation, or another, where Finesse is about to build the `new` one."""
        from romhom.finesse.reuse.kept import KeptSimulation, can_be_kept

        if new.model is not self.model:
            return new
        parameters = list(self.model.all_parameters)
        tuned = [each for each in parameters if each.is_tunable]
        keepable = can_be_kept(self.model)
        if keepable and self._kept and self._kept.serves(new.simulation_options, tuned):
            return self._kept
        self._discard()
        self.builds += 1
        if keepable:
            # What one action sweeps stays free, so that two actions can take turns.
            self._free |= {id(each): each for each in tuned}
            free = [
                each
                for each in parameters
                if each.is_tunable or (id(each) in self._free and _is_number(each))
            ]
            options = {**new.simulation_options, "romhom": replace(new.settings, live=True)}
            self._kept = KeptSimulation(self.model, options, free)
            if not self._kept.start():
                self._discard()
        return self._kept or new


def _is_number(parameter: Any) -> bool:
    return isinstance(parameter.value, int | float)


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
