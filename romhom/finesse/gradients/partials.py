"""The runs of Finesse that give each row's derivative with respect to each knob, without locks."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

from finesse.warnings import CavityUnstableWarning

from romhom._support.arrays import Complexes, Reals
from romhom.errors import RomhomError
from romhom.finesse import run
from romhom.finesse.compat.private import Task, refresh_ray_matrices
from romhom.finesse.gradients.adjoint import Adjoint
from romhom.finesse.gradients.differences import Inadmissible, NotSmooth, slope
from romhom.finesse.gradients.knobs import Knob, batches
from romhom.finesse.optics import maps
from romhom.finesse.optics.paths import map_of


def partial_derivatives(
    model: Any,
    knobs: Sequence[Knob],
    linearise: Callable[[Any], Adjoint],
    advance: Callable[[], None],
) -> tuple[Adjoint, dict[Knob, tuple[Reals, Reals]]]:
    """Return what `linearise` makes of the first simulation, and each knob's `Adjoint.contract`."""
    columns = {}

    def differentiate(knob: Knob, adjoint: Adjoint, terms: Callable[[], Complexes]) -> None:
        columns[knob] = _column(knob, adjoint, terms)
        advance()

    def work(batch: list[Knob], adjoint: Adjoint | None, simulation: Any) -> Adjoint:
        adjoint = adjoint or linearise(simulation)
        for knob in batch:
            differentiate(knob, adjoint, partial(adjoint.terms, simulation))
        simulation.fill_carrier()  # Maps that are functions, and the beams, go back as they were.
        return adjoint

    # A map that is left to Finesse is computed again only for the parameters that it declares.
    unfollowed = model.is_modal and any(
        maps.obstacle(each) and maps.is_function(map_of(each)) for each in model.elements.values()
    )
    frozen = [knob for knob in knobs if unfollowed or knob.is_frozen]
    adjoint: Any = None
    with _probing(model):
        for batch in batches(knob for knob in knobs if knob not in frozen):
            with ExitStack() as stack:
                for knob in batch:
                    stack.enter_context(knob.shifted(0.0))
                changing = dict.fromkeys(each for knob in batch for each in knob.parameters)
                adjoint = _run(model, partial(work, batch, adjoint), list(changing))
        if frozen:
            for knob in frozen:
                differentiate(knob, adjoint, partial(_run, model, adjoint.terms))
            _run(model, adjoint.terms)  # The model keeps the trace of its last run.
    return adjoint, columns


def _column(knob: Knob, adjoint: Adjoint, terms: Callable[[], Complexes]) -> tuple[Reals, Reals]:
    def shifted(amount: float) -> Complexes:
        try:
            with knob.shifted(amount):
                return terms()
        except (Inadmissible, Warning, MemoryError):
            raise
        except Exception as error:  # Finesse refuses values with exceptions of every class.
            raise Inadmissible(" ".join(str(error).split())) from error

    value = float(knob.parameters[0].eval())

    def check_return() -> None:
        if not adjoint.is_as_at_first(shifted(0.0)):
            raise RomhomError(
                f"The model's equations are not the same once {knob.name} is back at {value:g}. "
                "Make each map's function depend on parameters alone."
            )

    try:
        found = slope(shifted, adjoint.sizes, adjoint.groups, knob.step, knob.longest_step)
        check_return()
        return adjoint.contract(found)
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


def _run(model: Any, work: Callable[[Any], Any], changing: Sequence[Any] = ()) -> Any:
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
