"""The runs of Finesse in which each knob is turned, and the equations are differentiated."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, Protocol, TypeAlias, TypeVar

from finesse.warnings import CavityUnstableWarning

from romhom._support.arrays import Complexes
from romhom.errors import RomhomError
from romhom.finesse import run
from romhom.finesse.compat.private import Task, refresh_ray_matrices
from romhom.finesse.gradients.adjoint import Adjoint
from romhom.finesse.gradients.differences import Inadmissible, NotSmooth, Slope, Terms, slope
from romhom.finesse.gradients.knobs import Knob, batches
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of

Result_co = TypeVar("Result_co", covariant=True)
Visit: TypeAlias = Callable[[Callable[[Any], Any]], Any]
"""Calls a function with a simulation of the model as it is now."""


class Stages(Protocol[Result_co]):
    """What is done in the runs."""

    def begin(self, simulation: Any) -> None:
        """Solve, in the first simulation."""

    def turn(self, knob: Knob, visit: Visit, in_first: bool) -> None:
        """Differentiate with respect to one knob, in the first simulation or in others."""

    def finish(self, simulation: Any) -> Result_co:
        """Combine the derivatives, in the last simulation."""


def through_runs(
    model: Any, knobs: Sequence[Knob], also: Sequence[Any], stages: Stages[Result_co]
) -> Result_co:
    """Go through the `stages`, in as few runs as can be. They may `also` set some parameters."""
    # A map that is left to Finesse is computed again only for the parameters that it declares.
    unfollowed = model.is_modal and any(
        maps.obstacle(each) and maps.is_function(map_of(each)) for each in model.elements.values()
    )
    frozen = [knob for knob in knobs if unfollowed or knob.is_frozen]
    groups = batches(knob for knob in knobs if knob not in frozen)

    def work(batch: list[Knob], simulation: Any) -> Any:
        if batch is groups[0]:
            stages.begin(simulation)
        for knob in batch:
            stages.turn(knob, lambda read: read(simulation), batch is groups[0])
        simulation.fill_carrier()  # Maps that are functions, and the beams, go back as they were.
        return stages.finish(simulation) if batch is groups[-1] and not frozen else None

    with _probing(model):
        for batch in groups:
            with ExitStack() as stack:
                for knob in batch:
                    stack.enter_context(knob.shifted(0.0))
                changing = dict.fromkeys(each for knob in batch for each in knob.parameters)
                result: Result_co = _run(model, [*changing, *also], partial(work, batch))
        for knob in frozen:
            stages.turn(knob, partial(_run, model, also), in_first=False)
        return _run(model, also, stages.finish) if frozen else result


def knob_slope(
    knob: Knob, adjoint: Adjoint, visit: Visit, terms: Terms, at_rest: Complexes | None = None
) -> Slope:
    """Return the derivative of `terms` with respect to a knob.

    If their values `at_rest` are known, the simulation need not go back there, and does not.
    """

    def shifted(amount: float, read: Callable[[Any], Complexes] = terms.read) -> Complexes:
        try:
            with knob.shifted(amount):
                found: Complexes = visit(read)
                return found
        except (Inadmissible, Warning, MemoryError):
            raise
        except Exception as error:  # Finesse refuses values with exceptions of every class.
            raise Inadmissible(" ".join(str(error).split())) from error

    def vector(amount: float) -> Complexes:
        return shifted(amount) if amount or at_rest is None else at_rest

    value = float(knob.parameters[0].eval())

    def check_return() -> None:
        if not adjoint.is_as_at_first(shifted(0.0, adjoint.terms)):
            raise RomhomError(
                f"The model's equations are not the same once {knob.name} is back at {value:g}. "
                "Make each map's function depend on parameters alone."
            )

    try:
        found = slope(vector, terms.sizes, terms.groups, knob.step, knob.longest_step)
        if at_rest is None:
            check_return()
        return found
    except Inadmissible as reason:
        raise RomhomError(
            f"{knob.name} cannot move either way from {value:g}, so there is no derivative with "
            f"respect to it ({reason!s:.200}). Leave it out of wrt, or give it room."
        ) from reason
    except NotSmooth:
        check_return()
        raise RomhomError(
            f"The model is not smooth in {knob.name} at {value:g}. A field is the root of R, T or "
            "a power, so give those a small value in place of 0, and link the frequencies of "
            "detectors to those that they read."
        ) from None


def _run(model: Any, changing: Sequence[Any], work: Callable[[Any], Any]) -> Any:
    task = Task(work, changing, name="gradient")
    run(model, task, solver="blocks")
    return task.result


@contextmanager
def _probing(model: Any) -> Iterator[None]:
    """A step that goes too far is tried again, and is nothing to warn of or to leave behind."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", CavityUnstableWarning)
            yield
    finally:
        refresh_ray_matrices(model)
