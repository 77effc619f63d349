"""The stages of a gradient: names, the transposed solve, parameters, locks, and maps."""

from typing import Any

import numpy as np

from romhom._support.progress import progress
from romhom.errors import RomhomError
from romhom.finesse.compat.private import refresh_ray_matrices
from romhom.finesse.gradients import locks, names, pixels
from romhom.finesse.gradients.adjoint import Adjoint
from romhom.finesse.gradients.knobs import Knob
from romhom.finesse.gradients.partials import partial_derivatives
from romhom.finesse.gradients.result import Gradient
from romhom.finesse.optics.paths import map_of
from romhom.finesse.relocking.names import find_parameters, mapped_element
from romhom.finesse.solver.simulation import has_memory


def total_derivatives(model: Any, of: Any, wrt: Any, locked: bool, visible: bool) -> Gradient:
    """Do what `gradient` promises."""
    of, wrt, links = names.listed("of", of), names.listed("wrt", wrt), model.symbolic_network
    held = locks.enabled_locks(model) if locked else []
    outputs = [names.detector(model, n) for n in (*of, *(lock.error_signal.name for lock in held))]
    mapped = {name: element for name in wrt if (element := mapped_element(model, name))}
    for name, element in mapped.items():
        pixels.check_map(name, element, model)
    knobs = [Knob.of(n, find_parameters(model, "wrt", n), links) for n in wrt if n not in mapped]
    feedbacks = [Knob.of(lock.feedback.full_name, [lock.feedback], links) for lock in held]
    _check_stable(model, of, wrt)
    _check_no_memory(model)
    offsets = [0.0] * len(of) + [lock.offset for lock in held]
    paths, pixel_count = {}, sum(map_of(element).opd.size for element in mapped.values())

    def linearise(simulation: Any) -> Adjoint:
        adjoint = Adjoint(simulation, outputs, offsets, pixel_count)
        locks.check_errors(held, adjoint.values[len(of) :])
        for name, element in mapped.items():
            paths[name] = pixels.path_gradients(simulation, element, adjoint)
        return adjoint

    with progress("gradient", len(feedbacks + knobs), visible) as advance:
        adjoint, columns = partial_derivatives(model, feedbacks + knobs, linearise, advance)

    locks.warn_if_far(held, adjoint.values[len(of) :])
    rows = len(adjoint.multipliers)
    response = np.zeros((2, rows, len(held)))
    for index, feedback in enumerate(feedbacks):
        response[..., index] = columns[feedback]
    hold = locks.holding(held, *response)
    totals = {knob.name: hold(columns[knob][0]) for knob in knobs}
    for name, element in mapped.items():
        totals[name] = hold(pixels.on_pixels(paths[name], rows, map_of(element)))
    return Gradient(
        of,
        wrt,
        {name: adjoint.values[index][()] for index, name in enumerate(of)},
        {name: (map_of(element).x, map_of(element).y) for name, element in mapped.items()},
        {(y, p): adjoint.shaped(index, totals[p]) for index, y in enumerate(of) for p in wrt},
    )


def _check_stable(model: Any, of: tuple[str, ...], wrt: tuple[str, ...]) -> None:
    refresh_ray_matrices(model)
    unstable = [each for each in model.cavities if model.is_modal and not each.is_stable]
    # Finesse leaves an unstable cavity out, and traces from whatever else sets a beam.
    if unstable and len(unstable) == len(model.cavities) and not model.gausses:
        cavity = unstable[0]
        raise RomhomError(
            f"{cavity.name} is unstable, with g = {cavity.gx:.6g} along x and {cavity.gy:.6g} "
            f"along y, and nothing else sets a beam, so {', '.join(of):.80} cannot be "
            f"differentiated with respect to {', '.join(wrt):.80}. Bring g between 0 and 1."
        )


def _check_no_memory(model: Any) -> None:
    if has_memory(model):
        raise RomhomError(
            "This model sets its own parameters as it runs, by a map's put_focal_length or an "
            "element that relaxes, so its outputs depend on its history and have no derivative. "
            "Set those parameters yourself."
        )
